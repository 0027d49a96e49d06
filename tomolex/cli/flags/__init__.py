"""Flags that are derived from the requests' models, and the requests that they spell."""
