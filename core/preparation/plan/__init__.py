"""Checking a request against descriptions of its files. Nothing here opens a file."""
