"""The release number, in the one place that every package may read."""

VERSION = "0.2.0"
