"""Volumes and cone beams: `python -m benchmarks.volumes [TABLE ...]`."""
