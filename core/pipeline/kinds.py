"""The kinds of step. Queued jobs hold these names, so they must never change."""

FIRST = "reconstruct"
COARSE = "coarse"
ERRAND = "errand"
CHOICE = "choice"
FIRST_SWEEP = "first sweep"  # which costs far less than the others, and must not set their pace
SWEEP = "sweep"
SLAB = "slab"
JOIN = "join"
