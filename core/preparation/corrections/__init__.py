"""One module for each fault that can be put right. `registry` gives their order."""
