"""Plug-and-play reconstruction: the mixture's denoiser takes the place of a penalty.

The denoiser's noise level falls as the iterations go on, and the result is the mean of the last images.
Across slices it starts from a rough TV volume, and denoises planes across z, y and x in turn, and cubes if
the dictionary has them. On a narrow arc it starts from its own image at half the size, or if the image is
small, from TV held below the training images' bright level.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.compute import dot
from core.iteration import Checkpoint, Resumption, Step, iterate
from core.learning import Dictionary
from core.learning.adaptation import adapt
from core.learning.mixture.spectra import SIDE
from core.methods.method import REVISION
from core.methods.mixture.bank import Bank, bank_of
from core.methods.tv import TotalVariation, TVPrior
from core.methods.tv.denoiser import Denoiser as TVDenoiser
from core.progress import Progress, silent
from core.projection.coverage import is_narrow
from core.projection.density import view_density
from core.solver.coarse import doubled, halved
from core.solver.consensus import Consensus, DataStep, State
from core.solver.outline import flat_image, likely_support
from core.solver.prior import COLD, Solution, Start
from core.solver.problem import Problem
from core.tuning.greyscale import grey_levels

# Each iteration's level of noise. The result is the mean over those at the last level.
_FULL = (0,) * 4 + (1,) * 4 + (2,) * 6 + (3,) * 16
# Linked slices start from TV, and are over-relaxed, so they need fewer.
_LINKED_FULL = (0,) * 4 + (1,) * 4 + (2,) * 4 + (3,) * 8
_AGAIN = 8  # the first iteration, for a start from the round before
# From so many directions for each pixel, the data alone fix the large shapes, which high levels are for.
_DENSE, _DENSE_FULL = 0.5, (2,) * 3 + (3,) * 6
# Across slices, blocks of iterations follow for as long as a turn through the three axes lowers the misfit by
# this share. The image's own change would not tell, since each turn moves it by its shift of the patches.
_STILL_FALLING, _BLOCK, _MOST_BLOCKS = 0.004, 6, 4
_TRIAL = (0, 0, 0, 1, 1, 2, 2, 3, 3)
_WARM_TRIAL = (2, 2, 3, 3, 3, 3)
_PENALTY = 0.55
_LINKED_RELAXATION = 1.5
# The size that is assumed for details that the mixture misses, as a share of the image's contrast.
_RESTORED = 0.2
_TV_ITERATIONS, _ROUGH_ITERATIONS = 40, 10
_SMALL_SIDE = 320
_LEAST_TRAINING_SIDE = 64


def can_link(problem: Problem) -> bool:
    """Whether a slab is thick enough for an upright patch."""
    return len(range(problem.layout.slices)[problem.well_seen]) >= SIDE


def is_dense(problem: Problem) -> bool:
    """Whether the scan has so many views that a few iterations at low levels of noise are enough."""
    return view_density(problem.layout) >= _DENSE


def restored(problem: Problem, image: Array, strength: float) -> Array:
    """The image, with some of what the data show and it lacks: details that the mixture does not know."""
    step, penalty = DataStep(problem), strength * (problem.noise / (_RESTORED * problem.contrast)) ** 2
    return problem.confine(
        np.maximum(image + step(image, penalty, step.rest(), 2).shift, np.float32(problem.offset))
    )


class Loop:
    """Iterations on one problem.

    Across slices, the errors that the denoiser removes are taken as coloured. A mixture leaves some noise in
    flat regions, which a TV post-step can take out: `flattening` is its weight, over the mixture's spread.
    """

    def __init__(self, problem: Problem, strength: float, linked: bool, flattening: float) -> None:
        self.problem, self.strength, self.linked, self._flattening = problem, strength, linked, flattening
        self._consensus = Consensus(problem, linked, _LINKED_RELAXATION if linked else 1.0)

    def advance(self, state: State, bank: Bank, level: int, turn: int, steady: bool) -> State:
        def denoise(image: Array) -> Array:
            clean = np.maximum(bank.denoise(image, level, turn), np.float32(self.problem.offset), order="C")
            if not self._flattening:
                return clean
            return TVDenoiser(self.problem, (0, None), self._flattening * bank.spread, bank.linked)(clean)

        penalty = _PENALTY * self.strength * (self.problem.noise / bank.noises[level]) ** 2
        return self._consensus.advance(state, penalty, denoise, steady)


@dataclass(frozen=True, eq=False)
class MixturePrior:
    """A `Prior` for problems on the grey scale of a mixture dictionary's training images."""

    dictionary: Dictionary
    name: str = "mixture"
    linked: bool = False
    self_trained: bool = False
    flattening: float = 0.0
    revision: int = REVISION

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        if start is None:
            return self._run(problem, strength, _TRIAL, None, silent)
        return self._run(problem, strength, _WARM_TRIAL, start.state or State.at(start.image), silent)

    def solve(self, problem: Problem, strength: float, progress: Progress, start: Start = COLD) -> Solution:
        levels: Sequence[int] = _LINKED_FULL if self.links(problem) else _FULL
        levels, state = (levels, None) if start.image is None else (levels[_AGAIN:], State.at(start.image))
        levels = _DENSE_FULL if is_dense(problem) and self.revision > 1 else levels
        more = _MOST_BLOCKS * _BLOCK if self.links(problem) and self.revision > 1 else 0
        solution = self._run(problem, strength, levels, state, progress, start.checkpoint, more)
        image = (
            restored(problem, solution.image, strength)
            if self.self_trained or self.linked
            else solution.image
        )
        return Solution(image, solution.report)

    def links(self, problem: Problem) -> bool:
        return self.linked and problem.layout.slices > 1

    def _first_image(
        self, problem: Problem, inside: Array | None, strength: float, levels: Sequence[int]
    ) -> Array:
        """On a narrow arc the mixture would commit to the first edges that it sees, so others place them.

        That is the mixture at half the size, whose patches see further, and on a small image it is TV.
        A volume always starts from TV, whose iterations cost far less.
        """
        training, layout = self.dictionary.training, problem.layout
        if (layout.cone or self.links(problem)) and not is_narrow(layout):
            rough = TVPrior(
                TotalVariation(
                    iterations=_ROUGH_ITERATIONS, across_slices=self.linked, revision=self.revision
                )
            )
            unshifted = problem.rescaled(problem.gain, 0.0) if problem.offset else problem
            return rough.solve(unshifted, strength**0.5, silent).image + np.float32(problem.offset)
        if not is_narrow(layout):
            return flat_image(problem, inside)
        widest = max(min(image.shape) for image in training.levels)
        if (
            min(*layout.shape, layout.rays) > _SMALL_SIDE
            and widest >= _LEAST_TRAINING_SIDE
            and not layout.cone
        ):
            coarse = MixturePrior(adapt(self.dictionary, 0.5, False, silent))
            return doubled(coarse._run(halved(problem), strength, levels, None, silent).image, problem)
        if (upper_bound := (grey_levels(training).bright - problem.offset) / problem.gain) <= 0:
            return flat_image(problem, inside)
        bounded = TotalVariation(
            bounds=(0, upper_bound),
            iterations=_TV_ITERATIONS,
            across_slices=self.linked,
            revision=self.revision,
        )
        return TVPrior(bounded).solve(replace(problem, support=inside), 1.0, silent).image

    def _run(
        self,
        problem: Problem,
        strength: float,
        levels: Sequence[int],
        start: State | None,
        progress: Progress,
        checkpoint: Checkpoint | None = None,
        more: int = 0,
    ) -> Solution:
        """Iterate at these `levels`, then up to `more` times at the last, until the misfit stops falling."""
        inside, resumption = likely_support(problem), Resumption(checkpoint, "mixture")
        linked = self.links(problem)
        bank = bank_of(self.dictionary, problem.offset, inside is not None, linked, self.self_trained)
        loop = Loop(problem, strength, linked, self.flattening)
        if saved := resumption.state:
            state, total = State.from_arrays(saved), saved["total"].copy()
        else:
            state = start or State.at(self._first_image(problem, inside, strength, levels))
            total = np.zeros(problem.shape, np.float32)

        misfits: list[float] = saved["misfits"].tolist() if "misfits" in saved else []

        def steps() -> Iterator[Step]:
            nonlocal state, total
            for turn in itertools.count(resumption.done):
                level, extra = levels[min(turn, len(levels) - 1)], turn - len(levels)
                state = loop.advance(state, bank, level, turn, steady=levels[:turn].count(level) >= 2)
                assert state.correction
                if extra >= 0 and extra % _BLOCK == 0:
                    total = np.zeros_like(total)
                if level == levels[-1]:
                    total += state.image
                    misfits.append(math.sqrt(dot(state.correction.dual, state.correction.dual)))
                is_falling = len(misfits) > 3 and misfits[-1] < (1 - _STILL_FALLING) * misfits[-4]
                has_converged = extra >= -1 and (extra + 1) % _BLOCK == 0 and not is_falling
                own = {"total": total, "misfits": np.array(misfits)}
                yield Step({"change": state.moved}, has_converged, state.arrays() | own)

        def scheduled(share: float, stage: str) -> None:
            progress(min(share * (len(levels) + more) / len(levels), 1), stage)

        history = iterate(steps(), len(levels) + more, scheduled, "reconstructing", resumption)
        total /= np.float32(_BLOCK if history.iterations > len(levels) else levels.count(levels[-1]))
        return Solution(total, {"iterations": history.iterations}, state)
