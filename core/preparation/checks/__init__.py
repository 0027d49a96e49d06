"""Checks look at a scan, change nothing, and give notices. `registry` gives their order."""
