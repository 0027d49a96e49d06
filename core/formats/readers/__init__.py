"""From bytes to named arrays: one module for each file format."""
