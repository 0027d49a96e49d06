"""ADMM between the data and a denoiser: the loop that Tikhonov, TV and the mixture share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from core.arrays import Array
from core.compute import dot
from core.projection.coverage import view_shares
from core.solver.outline import flat_image, likely_support
from core.solver.problem import Problem

_FIRST_STEPS = 5
_STEPS = 2


@dataclass(frozen=True, eq=False)
class Pull:
    """How the data move an image: by `shift`, which is the back projection of `dual`."""

    dual: Array
    shift: Array


class DataStep:
    """Minimises ½‖Ax − b‖² + ½ρ‖x − c‖², as x = c + Aᵀy with (AAᵀ + ρ)y = b − Ac.

    AAᵀ is nearly a filter along the detector: flat where a view has a frequency to itself, and one over the
    frequency where neighbouring views share it. Its inverse preconditions conjugate gradients so well that
    two steps from the last answer are enough.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, layout = problem, problem.layout
        self._root = np.float32(1) if problem.weights is None else np.sqrt(problem.weights)
        self._used = np.asarray(self._root * problem.chords > 0, np.float32)
        self._size = fft.next_fast_len(layout.rays + layout.rays // 4, real=True)
        pitch = layout.spacing * (layout.source_origin or 1) / (layout.source_detector or 1)
        self._length = float(max(problem.chords.max(), 1)) * 0.8
        frequency = np.maximum(fft.rfftfreq(self._size) / pitch, 0.5 / self._length)
        shared = 1 / (frequency * view_shares(layout.angles, np.pi)[:, None])
        footprint = 1 / (1 + 6 * frequency**2)
        self._response = (np.hypot(self._length, shared) * footprint / min(pitch, 1)).astype(np.float32)

    def rest(self) -> Pull:
        return Pull(np.zeros_like(self.problem.data), np.zeros(self.problem.shape, np.float32))

    def __call__(self, centre: Array, penalty: float, start: Pull, steps: int) -> Pull:
        projector, root, rho = self.problem.projector, self._root, np.float32(penalty)
        dual, shift = start.dual.copy(), start.shift.copy()
        residual = root * (self.problem.data - projector.forward(centre + shift)) - rho * dual
        direction, previous = np.zeros_like(dual), 1.0
        for step in range(steps):
            filtered = self._precondition(residual, rho)
            if (energy := dot(residual, filtered)) <= 0:
                break
            direction = filtered + np.float32(energy / previous if step else 0) * direction
            spread = projector.back(root * direction)
            if not (curvature := dot(spread, spread) + penalty * dot(direction, direction)):
                break
            length = np.float32(energy / curvature)
            dual += length * direction
            shift += length * spread
            if step < steps - 1:
                residual -= length * (root * projector.forward(spread) + rho * direction)
            previous = energy
        return Pull(dual, shift)

    def _precondition(self, residual: Array, rho: np.float32) -> Array:
        spectrum = fft.rfft(residual * self._used, self._size) / (self._response + rho)
        return np.asarray(fft.irfft(spectrum, self._size)[:, : residual.shape[1]] * self._used)


@dataclass(frozen=True, eq=False)
class State:
    """Where ADMM stands. `removed` is what the denoiser last took out, which is the scaled multiplier."""

    image: Array
    removed: Array
    pull: Pull | None = None
    moved: float = math.inf  # how far the last iteration moved a typical pixel
    gap: float = math.inf  # how far the two steps were apart on one

    def for_penalty_times(self, factor: float) -> "State":
        """The same point, for a penalty that is `factor` times as large."""
        assert self.pull
        shrink = np.float32(1 / factor)
        pull = Pull(self.pull.dual * shrink, self.pull.shift * shrink)
        return replace(self, removed=self.removed * shrink, pull=pull)


class Consensus:
    """Alternates the data step with a denoiser, until the two agree."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._data_step = problem, DataStep(problem)

    def start(self, image: Array | None = None) -> State:
        image = flat_image(self._problem, likely_support(self._problem)) if image is None else image
        return State(image, np.zeros_like(image))

    def advance(
        self, state: State, penalty: float, denoise: Callable[[Array], Array], steady: bool = False
    ) -> State:
        """One iteration. Where the last few were alike, it is `steady`, and one data step keeps up."""
        steps = _FIRST_STEPS if state.pull is None else 1 if steady else _STEPS
        pull = self._data_step(
            state.image - state.removed, penalty, state.pull or self._data_step.rest(), steps
        )
        noisy = state.image + pull.shift
        image = self._problem.confine(denoise(noisy))
        removed = noisy - image
        moved, gap = image - state.image, removed - state.removed
        return State(image, removed, pull, *(math.sqrt(dot(part, part) / part.size) for part in (moved, gap)))
