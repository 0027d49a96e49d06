"""Dictionaries that have been tuned to a scan, and can be set against TV and each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.learning import Dictionary
from core.learning.mixture import Gaussians
from core.methods.mixture import MixturePrior
from core.methods.mixture.loop import Loop
from core.methods.mixture.prior import can_link
from core.methods.mixture.schedule import is_dense
from core.methods.mixture.self_training import (
    BRIEF,
    THOROUGH,
    Schedules,
    as_dictionary,
    learned,
    self_train,
)
from core.progress import Progress, portion, silent
from core.projection import Scan
from core.projection.coverage import is_all_round
from core.solver.prior import Prior
from core.solver.problem import Problem
from core.tuning.baseline import Baseline, two_pass_trials
from core.tuning.greyscale import Match
from core.tuning.matching import Tuned
from core.tuning.search import search
from core.tuning.trials import TrialFit
from core.tuning.trust import ErrorPair, is_close
from core.tuning.validation import ValidationSplit

SELF_TAUGHT = "self-taught"
# The first training rounds take TV's strength to this power, or under a mismatch TV's strength itself.
# Stronger ones would erase what they should learn.
_STRENGTH_POWER = 1.3
_MEASURED = 0.5  # the least excess of errors over white noise for which training is brief
# The weight of the TV post-step, which is taken only if it leaves less than this share of the error.
_FLATTENING, _CLEARLY = 0.05, 0.99


@dataclass(frozen=True, eq=False)
class Candidate:
    """A tuned dictionary. `fair` gives its prior and grey scale for a split, blind to the left-out views."""

    name: str
    tuned: Tuned
    fair: Callable[[ValidationSplit, Progress], tuple[Prior, Match]]
    zoom: float = 1.0
    flattening: float = 0.0

    def against_tv(self, baseline: Baseline, progress: Progress) -> list[ErrorPair]:
        """Pair its validation error with tuned TV's, and on a second split too if the first is close."""
        assert baseline.split
        tv = baseline.tuned(portion(progress, 0, 0.4))
        pairs = [ErrorPair(baseline.split.for_comparison(), self.tuned.error, tv.error)]
        if is_close(pairs) and (second := baseline.second_split):
            prior, match = self.fair(second, portion(progress, 0.4, 0.9))
            rescaled = second.rescaled(match.gain, match.offset)
            ours, theirs = two_pass_trials(
                [(prior, rescaled, self.tuned.strength), (baseline.prior, second, tv.strength)]
            )
            errors = ours.validation_error(), theirs.converged().validation_error()
            pairs.append(ErrorPair(second.for_comparison(), *errors))
        return pairs


class SelfTraining:
    """Trains a dictionary on the scan itself. It depends on nothing else, so a report can repeat it.

    All that takes long goes through the baseline's journal, so other workers can do parts of it beforehand.
    """

    def __init__(self, scan: Scan, baseline: Baseline, linked: bool) -> None:
        self._baseline, self.linked = baseline, linked and can_link(baseline.problem)
        self._pixel_size = scan.layout.pixel_size if scan.layout.calibrated else None
        self._strength, self._flattening = 1.0, 0.0
        self._start: tuple[Gaussians, TrialFit] | None = None

    def tv_image(self, progress: Progress) -> Array:
        """Tune TV, and give its (slice, y, x) image of the fitted views, from which training starts."""
        tv = self._baseline.tuned(progress)

        def finish() -> dict[str, Array]:
            # The verdict will ask for these, when the image is no longer at hand.
            tv.best.validation_error(), tv.best.unexplained_share()
            return {"image": tv.best.solution.image}

        return self._baseline.journal.recall_arrays("tuned tv", finish)["image"]

    def candidate(self, progress: Progress) -> Candidate:
        """Train on the split's fitted views, and tune on its left-out ones."""
        if not (split := self._baseline.split):
            return Candidate(SELF_TAUGHT, Tuned(Match(1.0, 0.0), 1.0), self._fair)
        start = self.tv_image(portion(progress, 0, 0.35))
        model, prior, match = self._trained_on(split, lambda: start, portion(progress, 0.35, 0.6))
        guess = self._baseline.mixture_guess(self._first_strength, silent)
        first = TrialFit(prior, split.rescaled(match.gain, 0.0), guess.strength)
        found = search(first, guess, portion(progress, 0.7, 1))
        best = self._with_tv_step(prior, found.best)
        # The strength that a mismatch adds is for the result. Training takes a quarter of it.
        self._strength = found.strength * (self._first_strength / found.strength) ** (
            0.75 * guess.mismatch.excess
        )
        self._start = model, best
        tuned = Tuned.of(match, found.strength, best)
        return Candidate(SELF_TAUGHT, tuned, self._fair, flattening=self._flattening)

    def dictionary(self, other_slabs: Sequence[Callable[[], Problem]], progress: Progress) -> Dictionary:
        """Train on all views, and on other slabs too, going on from the `candidate`."""
        problem, share = self._baseline.problem, 1 / (1 + len(other_slabs))

        def train() -> dict[str, Array]:
            model, image = None, None
            if self._start:
                model, best = self._start
                image = best.solution.image * np.float32(problem.gain / best.split.fitted.gain)
            image = self._rough_tv(problem) if image is None else image
            loop = self._loop(problem, self._strength, self._flattening)
            schedule = self._schedules.refining if model else self._schedules.first
            model, image = self_train(loop, image, model, schedule, portion(progress, 0, share))
            return model.arrays("model") | {"image": image}

        model, image = _unpacked(self._baseline.journal.recall_arrays("every view", train))
        images = [image]
        for number, slab in enumerate(other_slabs, 1):
            images.append(
                self.other_image(number, slab, portion(progress, number * share, (number + 1) * share))
            )
        if other_slabs:
            model = learned(images, self.linked, 1, learned(images, self.linked, 0, None))
        return self._as_dictionary(model, images)

    def other_image(self, number: int, slab: Callable[[], Problem], progress: Progress) -> Array:
        """Reconstruct another slab to learn from, as (slice, y, x). It needs only TV to have been tuned."""

        def train() -> dict[str, Array]:
            other = slab().rescaled(self._baseline.problem.gain, 0.0)
            loop, image = self._loop(other, self._first_strength, 0.0), self._rough_tv(other)
            rest = portion(progress, 0.5, 1)
            return {"image": self_train(loop, image, None, self._schedules.other, rest)[1]}

        return self._baseline.journal.recall_arrays(f"slab {number}", train)["image"]

    @property
    def _tv_strength(self) -> float:
        return self._baseline.tuned(silent).strength if self._baseline.split else 1.0

    @property
    def _first_strength(self) -> float:
        power = _STRENGTH_POWER ** (1 - self._baseline.mismatch.excess)
        return float(f"{max(self._tv_strength, 1) ** power:.2g}")

    @property
    def _is_lean(self) -> bool:
        """Whether the scan's own errors outweigh what more data steps and rounds would gain."""
        is_measured = self._baseline.mismatch.excess >= _MEASURED
        return self.linked and is_measured and is_all_round(self._baseline.problem.layout)

    @property
    def _schedules(self) -> Schedules:
        return BRIEF if self._is_lean or is_dense(self._baseline.problem.layout) else THOROUGH

    def _loop(self, problem: Problem, strength: float, flattening: float) -> Loop:
        return Loop(problem, strength, self.linked, flattening, self._is_lean)

    def _with_tv_step(self, prior: MixturePrior, best: TrialFit) -> TrialFit:
        """Try a TV post-step, from which a few even phases gain, and a texture loses."""
        trial = best.with_prior(replace(prior, name=f"flattened {prior.name}", flattening=_FLATTENING))
        if trial.validation_error() >= _CLEARLY * best.validation_error():
            return best
        self._flattening = _FLATTENING
        return trial

    def _fair(self, split: ValidationSplit, progress: Progress) -> tuple[Prior, Match]:
        return self._trained_on(split, lambda: self._rough_tv(split.fitted), progress)[1:]

    def _trained_on(
        self, split: ValidationSplit, start: Callable[[], Array], progress: Progress
    ) -> tuple[Gaussians, MixturePrior, Match]:
        def train() -> dict[str, Array]:
            loop = self._loop(split.fitted, self._first_strength, 0.0)
            model, image = self_train(loop, start(), None, self._schedules.first, progress)
            return model.arrays("model") | {"image": _thinned([image])}

        model, image = _unpacked(split.journal.recall_arrays(f"{split.name} split", train))
        dictionary = self._as_dictionary(model, [image])
        prior = MixturePrior(
            dictionary, SELF_TAUGHT, self.linked, True, self._flattening, lean_trials=self._is_lean
        )
        return model, prior, Match(1 / dictionary.training.unit, 0.0)

    def _as_dictionary(self, model: Gaussians, images: list[Array]) -> Dictionary:
        gain = self._baseline.problem.gain
        return as_dictionary(model, _thinned(images), gain, self._pixel_size, self.linked)

    def _rough_tv(self, problem: Problem) -> Array:
        solve = self._baseline.prior.solve_roughly
        first = solve(problem, self._tv_strength, None)
        return (first if self._is_lean else solve(problem, self._tv_strength, first)).image


def _unpacked(arrays: dict[str, Array]) -> tuple[Gaussians, Array]:
    model = Gaussians.from_arrays(arrays, "model")
    assert model
    return model, arrays["image"]


def _thinned(slabs: list[Array]) -> Array:
    """A few slices of each slab, which stand for the training images."""
    return np.concatenate(
        [slab[:: -(-len(slab) // 12)] for slab in slabs if slab.shape[1:] == slabs[0].shape[1:]]
    )
