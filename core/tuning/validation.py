"""Cross-validation: judging an image by how well it predicts views that it was not fitted to.

Opposite views are left out together, and so are both ends of a limited arc. The residual on them is filtered
so that each frequency counts about as it does in the image.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from core.arrays import Array
from core.compute import dot
from core.projection.coverage import arc
from core.solver.noise import measured
from core.solver.problem import Problem
from core.tuning import thresholds
from core.tuning.journal import Journal

# Every sixth direction is left out, up to so many, and this share at each end of a limited arc.
_EVERY = 6
_MOST_DIRECTIONS = 24
_END_SHARE = 0.04


@dataclass(frozen=True, eq=False)
class ValidationSplit:
    """A problem split in two: `fitted` has most of the views, and `left_out` the rest."""

    fitted: Problem
    left_out: Problem
    journal: Journal
    name: str
    is_strict: bool = False  # whether a comparison counts the finest details too, noisy as they are
    cut_off: float = thresholds.NOISE_FREQUENCY

    def rescaled(self, gain: float, offset: float) -> "ValidationSplit":
        """Put both parts on the grey scale `gain` × attenuation + `offset`."""
        return replace(
            self, fitted=self.fitted.rescaled(gain, offset), left_out=self.left_out.rescaled(gain, offset)
        )

    def for_comparison(self) -> "ValidationSplit":
        """Give the split on which methods are compared. If strict, its errors count all frequencies."""
        return replace(self, cut_off=math.inf) if self.is_strict else self

    def error(self, image: Array) -> float:
        """Measure how badly a (slice, y, x) image of `fitted` predicts the left-out views.

        The error is a sum of squares in the scan's units, to which noise adds `noise_floor`.
        """
        left_out = self.left_out
        return self._energy(left_out.residual(left_out.confine(image)))

    @property
    def noise_floor(self) -> float:
        """What `error` would be for the true image."""
        left_out = self.left_out
        return (left_out.noise / left_out.gain) ** 2 * self.rays * float(np.mean(self._filter() ** 2))

    def relative(self, error: float) -> float:
        """Express an `error` as a share of the left-out data, in amplitude."""
        empty = np.full(self.left_out.shape, self.left_out.offset, np.float32)
        return math.sqrt(error / max(self.error(empty), self.noise_floor))

    def unexplained_share(self, image: Array) -> float:
        """Measure the share of the left-out views' large shapes that an image misses, noise aside."""
        coarse = replace(self, cut_off=thresholds.COARSE_FREQUENCY)
        error = coarse.error(image)
        return coarse.relative(error - min(coarse.noise_floor, thresholds.MOST_NOISE * error))

    @property
    def rays(self) -> int:
        return self.left_out.rays

    def _energy(self, residual: Array) -> float:
        weights = self.left_out.weights
        assert weights is not None
        spectrum = fft.dct(residual * np.sqrt(weights), norm="ortho") * self._filter()
        return dot(spectrum, spectrum) / self.left_out.gain**2

    def _filter(self) -> Array:
        """A view's share of the error in the image grows with frequency, so this weighs like the image."""
        layout = self.left_out.layout
        frequency = (np.arange(layout.rays) + 1) / (2 * layout.rays)
        if self.cut_off == math.inf:  # a pixel's own width hides some of those details from the rays
            return np.asarray(np.sqrt(frequency * (1 + 6 * frequency**2)))
        return np.asarray(np.sqrt(frequency / (1 + (frequency / self.cut_off) ** 4)))


def split_views(
    problem: Problem, second: bool = False, journal: Journal | None = None
) -> ValidationSplit | None:
    """Leave out evenly spread directions, and the ends of a limited arc. None if too few would remain.

    The `second` split of a problem leaves out directions between those of the first.
    """
    layout = problem.layout
    start, length = arc(layout.angles, np.pi)
    # Views along one direction, such as opposite ones, predict each other trivially: they go together.
    along = (layout.angles - start + 1e-4) % np.pi
    order = np.argsort(along, kind="stable")
    direction = np.empty(layout.views, int)
    direction[order] = np.cumsum(np.diff(along[order], prepend=along[order[0]]) > length / layout.views / 4)
    if (count := int(direction.max()) + 1) < thresholds.FEWEST_DIRECTIONS:
        return None
    spread = min(max(1, round(count / _EVERY)), _MOST_DIRECTIONS)
    limited = length < np.pi and count >= 2 * thresholds.FEWEST_DIRECTIONS
    if limited and not second:
        ends = np.arange(max(1, round(_END_SHARE * count)))
        inner = np.arange(1, spread - 1) * count // (spread - 1) if spread > 2 else ends
        chosen = np.concatenate([ends, inner, count - 1 - ends])
    else:
        chosen = (2 * np.arange(spread) + (limited or not second)) * count // (2 * spread)
    out = np.isin(direction, chosen)
    fitted, left_out = problem.with_views(~out), problem.with_views(out)
    weights = np.ones_like(left_out.data) if left_out.weights is None else left_out.weights
    weights = weights * measured(weights) * (left_out.chords > 0)
    if not weights.any() or not fitted.rays:
        return None
    return ValidationSplit(
        fitted, replace(left_out, weights=weights), journal or Journal(None), "second" if second else "first"
    )
