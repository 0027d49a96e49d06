"""The kinds of step. Queued jobs hold these names, so they must never change."""

FIRST = "reconstruct"
COARSE = "coarse"
ERRAND = "errand"
CHOICE = "choice"
SWEEP = "sweep"
SLAB = "slab"
JOIN = "join"
