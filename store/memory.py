"""Refusing a job that needs more memory than it may have, alike in the service and without one."""

from core.errors import LimitError
from core.formats.limits import in_bytes
from core.pipeline import IDLE_MEMORY

SMALLER_IMAGE = "use preparation.binning or fewer pixels"
LESS_TRAINING = "use fewer images, slices or atoms"


def require_memory(needed: int, limit: int, field: str, fix: str) -> None:
    """`needed` leaves out what an idle process holds."""
    if (needed := needed + IDLE_MEMORY) > limit:
        raise LimitError(
            f"the job needs about {in_bytes(needed)} of memory, and the limit is {in_bytes(limit)}; "
            f"{fix}, or raise TOMOLEX_JOB_MEMORY",
            field,
        )
