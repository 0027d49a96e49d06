"""Choices made from the scan itself. Priors are known here only by their interface."""
