"""A reconstruction as steps: choose the parameters on a sample, solve the slabs, and join them.

Workers run the steps through a queue, and the library runs them in turn. Both give the same bytes.
"""

from core.pipeline.cutting import IDLE_MEMORY, least_memory
from core.pipeline.job import Attempt, EarlierOutput, Job, StepOutput, Volume
from core.pipeline.joining import self_trained_provenance
from core.pipeline.running import FIRST, STEPS, run_in_turn

__all__ = [
    "FIRST",
    "IDLE_MEMORY",
    "STEPS",
    "Attempt",
    "EarlierOutput",
    "Job",
    "StepOutput",
    "Volume",
    "least_memory",
    "run_in_turn",
    "self_trained_provenance",
]
