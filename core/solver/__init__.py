"""The posed problem, and the loop that solves it. No prior is known here by name."""
