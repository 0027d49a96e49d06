"""How many iterations a mixture makes, and at which of its four levels of noise."""

from dataclasses import dataclass

from core.projection import Layout
from core.projection.coverage import is_all_round
from core.projection.density import view_density

# From so many directions for each pixel, the data alone fix the large shapes, which high levels are for.
_DENSE = 0.5
# A volume takes so many turns through its three axes at this stiffness, and more at a lower one.
_USUAL_TURNS, _USUAL_STIFFNESS = 7, 0.2
_FEWEST_TURNS, _FEWEST_ON_AN_ARC, _MOST_TURNS = 4, 7, 18
# A scan that needs more has so little noise that thin walls gain from a fine start and further data steps.
_MOST_LEAN_TURNS = 12


@dataclass(frozen=True)
class Schedule:
    """Each iteration's level. The result is the mean of the last `averaged` images.

    A `lean` schedule makes one data step in each iteration.
    """

    levels: tuple[int, ...]
    averaged: int
    lean: bool = False

    @classmethod
    def of(cls, *counts: int, averaged: int = 0, lean: bool = False) -> "Schedule":
        """So many iterations at each level. By default, those at the last are averaged."""
        levels = tuple(level for level, count in enumerate(counts) for _ in range(count))
        return cls(levels, averaged or counts[-1], lean)


TRIAL, WARM_TRIAL = Schedule.of(3, 2, 2, 2), Schedule.of(0, 0, 2, 4)
_SLICE, _DENSE_SCAN = Schedule.of(4, 4, 6, 16), Schedule.of(0, 0, 3, 6)
_FIRST_RELEASED_VOLUME = Schedule.of(4, 4, 4, 8)


def is_dense(layout: Layout) -> bool:
    """Whether the scan has so many views that a few iterations at low levels of noise are enough."""
    return view_density(layout) >= _DENSE


def full_schedule(layout: Layout, linked: bool, revision: int, penalty: float, strength: float) -> Schedule:
    """Give the schedule of a whole reconstruction. `penalty` is the data step's, at the last level."""
    if revision == 1:
        return _FIRST_RELEASED_VOLUME if linked else _SLICE
    if not linked:
        return _DENSE_SCAN if is_dense(layout) else _SLICE
    return volume_schedule(layout, penalty, strength)


def volume_schedule(layout: Layout, penalty: float, strength: float, more_turns: int = 0) -> Schedule:
    """Fit the number of iterations to the scan.

    The less the penalty is beside a ray's length, the more of each iteration the data undo, and the longer
    the prior takes to fill in what no view shows. A strength above 1 marks errors that the model lacks, and
    those outweigh what late iterations would gain.
    """
    stiffness = penalty / max(layout.shape)
    turns = round(_USUAL_TURNS * (_USUAL_STIFFNESS / stiffness / max(strength, 1)) ** 0.25)
    turns = _FEWEST_TURNS if is_dense(layout) else min(turns, _MOST_TURNS)
    turns = max(turns, _FEWEST_TURNS if is_all_round(layout) else _FEWEST_ON_AN_ARC) + more_turns
    lean = is_all_round(layout) and turns <= _MOST_LEAN_TURNS
    first, second, third = (round(3 * turns * share) for share in (0.3, 0.23, 0.17))
    last = 3 * turns - first - second - third
    return Schedule.of(first, second, third, last, averaged=3 if last < 6 else 6, lean=lean)
