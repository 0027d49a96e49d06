"""Judging an image without the truth: by how well it predicts views that it was not fitted to.

Opposite views are left out together, and so are both ends of a limited arc. A quick reconstruction from the
rest is a *draft*. Its residual is filtered so that each frequency counts about as it does in the image.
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
from core.tuning.journal import Journal

_FEWEST_DIRECTIONS = 5
_EVERY = 6
_MOST_DIRECTIONS = 24
_END_SHARE = 0.04
# Above this frequency, in cycles per pixel, left-out views hold little but noise.
_CUT_OFF = 0.25
# Below this one they hold the object's large shapes, which even a noisy scan shows.
_COARSE_CUT_OFF = 0.06
# No image predicts the noise, so it is taken out of errors, but never more than this share of one.
MOST_NOISE = 0.6


@dataclass(frozen=True, eq=False)
class Trial:
    """A problem split in two: `fitted` has most of the views, and `left_out` the rest."""

    fitted: Problem
    left_out: Problem
    journal: Journal
    name: str
    is_strict: bool = False  # whether a verdict counts the finest details too, noisy as they are
    cut_off: float = _CUT_OFF

    def regraded(self, gain: float, offset: float) -> "Trial":
        return replace(
            self, fitted=self.fitted.regraded(gain, offset), left_out=self.left_out.regraded(gain, offset)
        )

    def for_verdict(self) -> "Trial":
        return replace(self, cut_off=math.inf) if self.is_strict else self

    def error(self, image: Array) -> float:
        """The squared error of the prediction, in the scan's units. Noise adds `floor` to it."""
        left_out = self.left_out
        return self._energy(left_out.projector.forward(left_out.confine(image)) - left_out.data)

    @property
    def floor(self) -> float:
        """What `error` would be for the true image."""
        left_out = self.left_out
        return (left_out.noise / left_out.gain) ** 2 * self.rays * float(np.mean(self._filter() ** 2))

    def relative(self, error: float) -> float:
        """An error as a share of the left-out data."""
        empty = np.full(self.left_out.shape, self.left_out.offset, np.float32)
        return math.sqrt(error / max(self.error(empty), self.floor))

    def unexplained_share(self, image: Array) -> float:
        """The share of the left-out views' large shapes that an image fails to predict, noise aside."""
        coarse = replace(self, cut_off=_COARSE_CUT_OFF)
        error = coarse.error(image)
        return coarse.relative(error - min(coarse.floor, MOST_NOISE * error))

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


def split_views(problem: Problem, second: bool = False, journal: Journal | None = None) -> Trial | None:
    """Leave out evenly spread directions, and the ends of a limited arc. None if too few would remain.

    The `second` trial of a problem leaves out directions between those of the first.
    """
    layout = problem.layout
    start, length = arc(layout.angles, np.pi)
    # Views along one direction, such as opposite ones, predict each other trivially: they go together.
    along = (layout.angles - start + 1e-4) % np.pi
    order = np.argsort(along, kind="stable")
    direction = np.empty(layout.views, int)
    direction[order] = np.cumsum(np.diff(along[order], prepend=along[order[0]]) > length / layout.views / 4)
    if (count := int(direction.max()) + 1) < _FEWEST_DIRECTIONS:
        return None
    spread = min(max(1, round(count / _EVERY)), _MOST_DIRECTIONS)
    limited = length < np.pi and count >= 2 * _FEWEST_DIRECTIONS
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
    return Trial(
        fitted, replace(left_out, weights=weights), journal or Journal(None), "second" if second else "first"
    )
