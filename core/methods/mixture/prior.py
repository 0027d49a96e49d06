"""Plug-and-play reconstruction: the mixture's denoiser takes the place of a penalty.

The denoiser's noise level falls as the iterations go on, and the result is the mean of the last images.
Across slices it starts from a rough TV volume, and denoises planes across z, y and x in turn, and cubes if
the dictionary has them. On a narrow arc it starts from its own image at half the size, or if the image is
small, from TV held below the training images' bright level.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.iteration import Checkpoint, Resumption, Step, iterate
from core.learning import Dictionary
from core.learning.adaptation import adapt
from core.learning.mixture.spectra import SIDE
from core.methods.method import REVISION
from core.methods.mixture.bank import Bank, bank_of
from core.methods.mixture.loop import Loop
from core.methods.mixture.schedule import TRIAL, WARM_TRIAL, Schedule, full_schedule, volume_schedule
from core.methods.mixture.scheme import MixtureScheme
from core.methods.tv import TotalVariation, TVPrior
from core.methods.tv.start import coarse_image
from core.progress import Progress, portion, silent
from core.projection.coverage import is_narrow
from core.solver.coarse import Coarsening
from core.solver.consensus import State
from core.solver.outline import flat_image, likely_support
from core.solver.prior import Solution
from core.solver.problem import Problem
from core.solver.sweeps import Beginning, Scheme
from core.tuning.greyscale import grey_levels

_TV_ITERATIONS, _ROUGH_ITERATIONS = 40, 10
_SMALL_SIDE = 320
_LEAST_TRAINING_SIDE = 64
# A start and a last step towards the data each take about as long as so many iterations.
_STARTING, _RESTORING = 1.0, 0.6


def can_link(problem: Problem) -> bool:
    """Whether a slab is thick enough for an upright patch."""
    return len(range(problem.layout.slices)[problem.well_seen]) >= SIDE


@dataclass(frozen=True, eq=False)
class MixturePrior:
    """A `Prior` for problems on the grey scale of a mixture dictionary's training images."""

    dictionary: Dictionary
    name: str = "mixture"
    linked: bool = False
    self_trained: bool = False
    flattening: float = 0.0
    revision: int = REVISION
    lean_trials: bool = False

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        schedule = replace(TRIAL if start is None else WARM_TRIAL, lean=self.lean_trials)
        state = None if start is None else start.state or State.at(start.image)
        return self._run(problem, strength, schedule, state, silent)

    def solve(
        self, problem: Problem, strength: float, progress: Progress, checkpoint: Checkpoint | None = None
    ) -> Solution:
        loop = self._loop(problem, strength)
        penalty = loop.penalty(self._bank(problem, likely_support(problem) is not None), -1)
        schedule = full_schedule(problem.layout, loop.linked, self.revision, penalty, strength)
        whole = _STARTING + len(schedule.levels) + _RESTORING
        iterating = portion(progress, _STARTING / whole, 1 - _RESTORING / whole)
        solution = self._run(problem, strength, schedule, None, iterating, checkpoint)
        image, report = solution.image, solution.report
        del solution
        return Solution(
            replace(loop, lean=schedule.lean).restored(image) if self._restores else image, report
        )

    def scheme(self, problem: Problem, strength: float, beginning: Beginning) -> Scheme:
        loop, bank = self._loop(problem, strength), self._bank(problem, beginning.is_in_air)
        # Each further halving of the start's size leaves another turn of iterations to make.
        more_turns = round(math.log2(beginning.coarseness)) - 1
        schedule = volume_schedule(problem.layout, loop.penalty(bank, -1), strength, more_turns)
        return MixtureScheme(loop, bank, schedule, loop.restoring_penalty if self._restores else None)

    def links(self, problem: Problem) -> bool:
        return self.linked and problem.layout.slices > 1

    @property
    def _restores(self) -> bool:
        return self.self_trained or self.linked

    def _loop(self, problem: Problem, strength: float, lean: bool = False) -> Loop:
        return Loop(problem, strength, self.links(problem), self.flattening, lean)

    def _bank(self, problem: Problem, is_in_air: bool) -> Bank:
        return bank_of(self.dictionary, problem.offset, is_in_air, self.links(problem), self.self_trained)

    def _first_image(
        self, problem: Problem, inside: Array | None, strength: float, schedule: Schedule
    ) -> Array:
        """On a narrow arc the mixture would commit to the first edges that it sees, so others place them.

        That is the mixture at half the size, whose patches see further, and on a small image it is TV.
        A volume always starts from TV, whose iterations cost far less.
        """
        training, layout = self.dictionary.training, problem.layout
        if (layout.cone or self.links(problem)) and not is_narrow(layout):
            unshifted = problem.rescaled(problem.gain, 0.0) if problem.offset else problem
            if schedule.lean and layout.rays >= 2 * SIDE:
                halving = Coarsening(2, 2)
                image = coarse_image(halving.problem(unshifted))
                return halving.refined(image, range(layout.slices), layout.shape) + np.float32(problem.offset)
            rough = TVPrior(
                TotalVariation(
                    iterations=_ROUGH_ITERATIONS, across_slices=self.linked, revision=self.revision
                )
            )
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
            image = coarse._run(Coarsening(2).problem(problem), strength, schedule, None, silent).image
            return problem.confine(Coarsening(2).refined(image, range(layout.slices), layout.shape))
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
        schedule: Schedule,
        start: State | None,
        progress: Progress,
        checkpoint: Checkpoint | None = None,
    ) -> Solution:
        inside, resumption, levels = (
            likely_support(problem),
            Resumption(checkpoint, "mixture"),
            schedule.levels,
        )
        loop, bank = self._loop(problem, strength, schedule.lean), self._bank(problem, inside is not None)
        if saved := resumption.state:
            state, total = State.from_arrays(saved), saved["total"].copy()
        else:
            state = start or State.at(self._first_image(problem, inside, strength, schedule))
            total = np.zeros(problem.shape, np.float32)

        def steps() -> Iterator[Step]:
            nonlocal state, total
            for turn in range(resumption.done, len(levels)):
                is_steady = levels[:turn].count(levels[turn]) >= 2
                # Only a start that ended at the last level has multipliers, so turn 0 follows that level.
                state = loop.advance(state, bank, (levels[turn - 1], levels[turn]), turn, is_steady)
                if len(levels) - turn <= schedule.averaged:
                    total += state.image
                yield Step({"change": state.moved}, False, state.arrays() | {"total": total})

        history = iterate(steps(), len(levels), progress, "reconstructing", resumption)
        total /= np.float32(schedule.averaged)
        return Solution(total, {"iterations": history.iterations}, state)
