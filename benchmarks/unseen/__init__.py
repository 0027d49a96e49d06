"""Measured scans, judged by views that the reconstruction never saw."""
