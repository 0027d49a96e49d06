"""ADMM between the data and a denoiser: the loop that TV and the mixture share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from core.arrays import Array
from core.compute import dot, each, plus_times, squared_distance, threads
from core.projection.coverage import view_shares
from core.solver import colour
from core.solver.outline import flat_image, likely_support
from core.solver.problem import Problem

_FIRST_STEPS = 5
_STEPS = 2
# After preconditioning, the data step's greatest eigenvalue is about this.
_STIFFNESS = 3.0
# The longest lone step: one that is safe at that eigenvalue, and one that counts on being cut short in time.
SAFE_STEP, BOLD_STEP = 4 / 3 / _STIFFNESS, 2 / 3
_RAYS_PER_TASK = 2**16


@dataclass(frozen=True, eq=False)
class DataCorrection:
    """The data step's (slice, y, x) `shift`, the back projection of its (row, view, ray) `dual` variable."""

    dual: Array
    shift: Array


class DataStep:
    """Minimises ½‖Ax − b‖² + ½ρ‖x − c‖², as x = c + Aᵀy with (AAᵀ + ρ)y = b − Ac.

    AAᵀ is nearly a filter along the detector: flat where a view has a frequency to itself, and one over the
    frequency where neighbouring views share it. Its inverse preconditions conjugate gradients so well that
    two steps from the last answer are enough.

    If it is `coloured`, x − c is measured against the covariance Σ of `colour`, and Aᵀ becomes ΣAᵀ.
    """

    def __init__(self, problem: Problem, coloured: bool = False, chords: Array | None = None) -> None:
        """`chords` are the rays' whole lengths, where they reach past the problem's own slices."""
        self.problem, layout = problem, problem.layout
        chords = problem.chords if chords is None else chords
        self._root = np.float32(1) if problem.weights is None else np.sqrt(problem.weights)
        self._used = self._root * chords > 0
        self._rows = 1 + _RAYS_PER_TASK // (layout.views * layout.rays)
        self._size = fft.next_fast_len(layout.rays + layout.rays // 4, real=True)
        pitch, height = layout.pitch, layout.row_pitch
        self.length = float(max(chords.max(), 1)) * 0.8
        frequency = np.maximum(fft.rfftfreq(self._size) / pitch, 0.5 / self.length)
        shared = 1 / (frequency * view_shares(layout.angles, np.pi)[:, None])
        footprint = 1 / (1 + 6 * frequency**2)
        self._response = (np.hypot(self.length, shared) * footprint / min(pitch, 1) / height).astype(
            np.float32
        )
        self._colour = colour.Filter() if coloured else None
        self._spectrum = colour.spectrum(
            np.arange(layout.rows)[:, None, None] / (2 * layout.rows * height), frequency, 0
        )

    def rest(self) -> DataCorrection:
        """Give the correction of zero, for a cold start."""
        return DataCorrection(np.zeros_like(self.problem.data), np.zeros(self.problem.shape, np.float32))

    def __call__(
        self, centre: Array, penalty: float, start: DataCorrection, steps: int, longest: float | None = None
    ) -> DataCorrection:
        """Correct the (slice, y, x) image c, `centre`, by so many `steps` from `start`. `penalty` is ρ.

        With a `longest` length, steps are shortened to keep ADMM stable.
        """
        projector = self.problem.projector
        dual, shift = start.dual, start.shift
        residual = self.residual(projector.forward(plus_times(centre, 1, shift)), penalty, dual)
        direction, previous = dual, math.inf  # the first step forgets it
        for step in range(steps):
            filtered = self.preconditioned(residual, penalty)
            if (energy := dot(residual, filtered)) <= 0:
                break
            direction = plus_times(filtered, energy / previous, direction, filtered)
            back, spread = self.spread(direction)
            if not (curvature := dot(back, spread) + penalty * dot(direction, direction)):
                break
            length = stable(energy / curvature, longest) if longest else energy / curvature
            del back
            # The start is shared with other trials, so only later steps write in place.
            dual = plus_times(dual, length, direction, dual if step else None)
            shift = plus_times(shift, length, spread, shift if step else spread if steps == 1 else None)
            if step < steps - 1:
                plus_times(residual, -length, self.weighed(projector.forward(spread)), residual)
                plus_times(residual, -length * penalty, direction, residual)
            previous = energy
        return DataCorrection(dual, shift)

    def residual(self, projection: Array, penalty: float, dual: Array) -> Array:
        """Give b − Ax − ρy, from the (row, view, ray) `projection` Ax, which is overwritten."""
        residual = self.weighed(plus_times(self.problem.data, -1, projection, projection))
        return plus_times(residual, -penalty, dual, residual)

    def spread(self, dual: Array) -> tuple[Array, Array]:
        """Give Aᵀy and ΣAᵀy as (slice, y, x). Without colour they are one array."""
        back = self.problem.projector.back(self.weighed(dual))
        return back, self._colour(back) if self._colour else back

    def weighed(self, sinogram: Array) -> Array:
        return sinogram if self.problem.weights is None else sinogram * self._root

    def _ray_scales(self, rho: np.float32) -> Array:
        """The filter is made for rays of weight 1. These factors, before and after it, undo other weights."""
        if (weights := self.problem.weights) is None:
            return self._used
        length = np.float32(self.length)
        return np.asarray(self._used * np.sqrt((length + rho) / (length * weights + rho)))

    def preconditioned(self, residual: Array, penalty: float) -> Array:
        """Apply roughly the inverse of AAᵀ + ρ to a (row, view, ray) array."""
        rho = np.float32(penalty)
        scale = self._ray_scales(rho)
        filtered, white = residual * scale, 1 / (self._response + rho)
        if self._colour:
            filtered = fft.dct(filtered, axis=0, overwrite_x=True, workers=threads())

        def apply(start: int) -> None:
            block, spectrum = filtered[start : start + self._rows], self._spectrum[start : start + self._rows]
            transfer = 1 / (self._response * spectrum + rho) if self._colour else white
            block[:] = fft.irfft(fft.rfft(block, self._size) * transfer, self._size)[..., : block.shape[2]]

        each(apply, range(0, len(filtered), self._rows))
        if self._colour:
            filtered = fft.idct(filtered, axis=0, overwrite_x=True, workers=threads())
        filtered *= scale
        return filtered


def stable(best: float, longest: float) -> float:
    """The length of a lone step, given the one that is `best` for this data step alone.

    ADMM rings, and never converges, in any mode that a step corrects by more than 4/3 of its error. A single
    slice takes lone steps only with a mixture, which damps those modes itself.
    """
    return min(2 / 3 * best, longest)


@dataclass(frozen=True, eq=False)
class State:
    """Where ADMM stands. `removed` is what the denoiser last took out, which is the scaled multiplier."""

    image: Array
    removed: Array
    correction: DataCorrection | None = None
    moved: float = math.inf  # how far the last iteration moved a typical pixel
    gap: float = math.inf  # how far the two steps were apart on one

    def arrays(self) -> dict[str, Array]:
        assert self.correction
        return {"image": self.image, "removed": self.removed, **vars(self.correction)}

    @classmethod
    def at(cls, image: Array) -> "State":
        return cls(image, np.zeros_like(image))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "State":
        return cls(arrays["image"], arrays["removed"], DataCorrection(arrays["dual"], arrays["shift"]))

    def for_penalty_times(self, factor: float) -> "State":
        """Rescale the multipliers for a penalty that is `factor` times as large."""
        assert self.correction
        shrink = np.float32(1 / factor)
        correction = DataCorrection(self.correction.dual * shrink, self.correction.shift * shrink)
        return replace(self, removed=self.removed * shrink, correction=correction)


class Consensus:
    """Alternates the data step with a denoiser, until the two agree."""

    def __init__(
        self,
        problem: Problem,
        coloured: bool = False,
        relaxation: float = 1.0,
        lean: bool = False,
        judged: slice = slice(None),
    ) -> None:
        """A `relaxation` above 1 carries each data step further, which saves iterations.

        If it is `lean`, every iteration is one forward and one back projection. How far an iteration moves
        the image is measured on the `judged` slices.
        """
        self._problem, self._data_step = problem, DataStep(problem, coloured)
        self._relaxation, self._lean, self._judged = relaxation, lean, judged

    def start(self) -> State:
        """Start from the flat image that fits best."""
        return State.at(flat_image(self._problem, likely_support(self._problem)))

    def advance(
        self, state: State, penalty: float, denoise: Callable[[Array], Array], steady: bool = False
    ) -> State:
        """Make one iteration. Where the last few were alike, it is `steady`, and one data step will do."""
        steps = _FIRST_STEPS if state.correction is None else 1 if steady else _STEPS
        longest = SAFE_STEP if steps == 1 and len(state.image) > 1 else None
        steps, longest = (1, BOLD_STEP) if self._lean else (steps, longest)
        noisy, start = plus_times(state.image, -1, state.removed), state.correction or self._data_step.rest()
        correction = self._data_step(noisy, penalty, start, steps, longest)
        plus_times(state.image, self._relaxation, correction.shift, noisy)
        if self._relaxation != 1:
            plus_times(noisy, 1 - self._relaxation, state.removed, noisy)
        image = self._problem.confine(denoise(noisy))
        removed = plus_times(noisy, -1, image, noisy)
        return State(
            image, removed, correction, self._apart(image, state.image), self._apart(removed, state.removed)
        )

    def _apart(self, first: Array, second: Array) -> float:
        first, second = first[self._judged], second[self._judged]
        return math.sqrt(squared_distance(first, second) / first.size)
