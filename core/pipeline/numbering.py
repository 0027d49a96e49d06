"""Saying which slices of a result a warning is about."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Array

_LISTED_RUNS = 8


def about_slices(warning: str, slices: Sequence[int], wanted: Array, lead: str = "In") -> str:
    """Begin a message with the slices that it is about, as the result numbers them.

    Args:
        slices: They count in the whole volume.
        wanted: Those of the whole volume that the result has.
    """
    if len(wanted) == 1:
        return warning
    if not len(own := np.flatnonzero(np.isin(wanted, slices))):
        own, lead = np.array([np.abs(wanted - slices[0]).argmin()]), "Near"
    runs = np.split(own, np.flatnonzero(np.diff(own) > 1) + 1)
    named = ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_LISTED_RUNS]
    )
    if others := sum(map(len, runs[_LISTED_RUNS:])):
        named += f" and {others} more"
    return f"{lead} slice{'s' * (len(own) > 1)} {named}, counted from 0: {warning}"
