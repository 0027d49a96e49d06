"""Plug-and-play reconstruction: the mixture's denoiser takes the place of a penalty."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from core.arrays import Array
from core.iteration import Step, iterate
from core.learning import Dictionary
from core.learning.adaptation import adapt
from core.learning.mixture import Mixture
from core.methods.mixture.denoiser import Denoiser
from core.methods.mixture.unseen import with_unseen
from core.methods.tv import TotalVariation, TVPrior
from core.progress import Progress, silent
from core.projection.coverage import is_narrow
from core.solver.coarse import doubled, halved
from core.solver.consensus import Consensus, State
from core.solver.outline import flat_image, likely_support
from core.solver.prior import Solution
from core.solver.problem import Problem
from core.tuning.greyscale import palette

# The denoiser's noise, in standard deviations of the training pixels. Starting high settles the large
# shapes before the details.
_LEVELS = (1.25, 0.92, 0.68, 0.5)
# Each iteration's level. The result is the mean over those at the last level.
_FULL = (0,) * 4 + (1,) * 4 + (2,) * 6 + (3,) * 16
_DRAFT = (0, 0, 0, 1, 1, 2, 2, 3, 3)
_REDRAFT = (2, 2, 3, 3, 3, 3)
_PENALTY = 0.55
_TV_ITERATIONS = 40
_SMALL_SIDE = 320
_LEAST_TRAINING_SIDE = 64


class MixturePrior:
    """A `Prior` for problems on the grey scale of a mixture dictionary's training images."""

    def __init__(self, dictionary: Dictionary) -> None:
        self._dictionary = dictionary

    def draft(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        if start is None:
            return self._run(problem, strength, _DRAFT, None, silent)
        return self._run(problem, strength, _REDRAFT, start.state, silent)

    def solve(self, problem: Problem, strength: float, progress: Progress) -> Solution:
        return self._run(problem, strength, _FULL, None, progress)

    def _first_image(
        self, problem: Problem, inside: Array | None, strength: float, levels: Sequence[int]
    ) -> Array:
        """On a narrow arc the mixture would commit to the first edges that it sees, so others place them.

        That is the mixture at half the size, whose patches see further, and on a small image it is TV.
        """
        training = self._dictionary.training
        if not is_narrow(problem.layout):
            return flat_image(problem, inside)
        widest = max(min(image.shape) for image in training.levels)
        if min(*problem.shape, problem.layout.rays) > _SMALL_SIDE and widest >= _LEAST_TRAINING_SIDE:
            coarse = MixturePrior(adapt(self._dictionary, 0.5, False, silent))
            return doubled(coarse._run(halved(problem), strength, levels, None, silent).image, problem)
        if (ceiling := (palette(training).bright - problem.offset) / problem.gain) <= 0:
            return flat_image(problem, inside)
        bounded = TVPrior(TotalVariation(bounds=(0, ceiling), iterations=_TV_ITERATIONS))
        return bounded.solve(replace(problem, support=inside), 1.0, silent).image

    def _run(
        self,
        problem: Problem,
        strength: float,
        levels: Sequence[int],
        start: State | None,
        progress: Progress,
    ) -> Solution:
        inside, consensus = likely_support(problem), Consensus(problem)
        denoisers = _denoisers(self._dictionary, problem.offset, inside is not None)
        state = start or consensus.start(self._first_image(problem, inside, strength, levels))
        total = np.zeros(problem.shape, np.float32)

        def steps() -> Iterator[Step]:
            nonlocal state, total
            for turn, level in enumerate(levels):
                denoiser = denoisers[level]

                def denoise(image: Array, denoiser: Denoiser = denoiser, turn: int = turn) -> Array:
                    return np.maximum(denoiser(image, turn), np.float32(problem.offset))

                penalty = _PENALTY * strength * (problem.noise / denoiser.noise) ** 2
                state = consensus.advance(state, penalty, denoise, steady=levels[:turn].count(level) >= 2)
                if level == levels[-1]:
                    total += state.image
                yield Step({"change": state.moved})

        history = iterate(steps(), len(levels), progress, "reconstructing")
        return Solution(
            total / np.float32(levels.count(levels[-1])), {"iterations": history.iterations}, state
        )


@lru_cache(maxsize=4)
def _denoisers(dictionary: Dictionary, air: float, surrounded: bool) -> list[Denoiser]:
    """Kept, because every draft of a search and every slice of a volume needs the same."""
    spread, mixture = Mixture.from_arrays(dictionary.arrays).spread, with_unseen(dictionary, air, surrounded)
    return [Denoiser(mixture, level * spread) for level in _LEVELS]
