"""Dictionaries that have been tuned to a scan, and can be set against TV and each other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.learning import Dictionary
from core.learning.mixture import Gaussians
from core.methods.method import Aids
from core.methods.mixture import MixturePrior
from core.methods.mixture.prior import Loop, can_link
from core.methods.mixture.teaching import FIRST_LESSONS, MORE_LESSONS, as_dictionary, learned, teach
from core.progress import Progress, portion, silent
from core.projection import Scan
from core.solver.prior import Prior
from core.solver.problem import Problem, pose
from core.tuning.drafts import Draft
from core.tuning.evidence import Evidence, redrafted
from core.tuning.greyscale import Match
from core.tuning.matching import Tuned
from core.tuning.search import search
from core.tuning.trust import Contest, is_close
from core.tuning.validation import Trial

SELF_TAUGHT = "self-taught"
# The first lessons take TV's strength to this power, or under a mismatch TV's strength itself. Stronger ones
# would erase what they should learn.
_STRENGTH_POWER = 1.3
# It is taken only if it leaves less than this share of the error.
_FLATTENING, _CLEARLY = 0.05, 0.99


@dataclass(frozen=True, eq=False)
class Candidate:
    """`fair` gives the prior, and its grey scale, that can be judged on a trial without having seen its
    views.
    """

    name: str
    tuned: Tuned
    fair: Callable[[Trial, Progress], tuple[Prior, Match]]
    zoom: float = 1.0
    flattening: float = 0.0

    def against_tv(self, evidence: Evidence, progress: Progress) -> list[Contest]:
        """This and tuned TV on the left-out views, and on other views too if that is close."""
        assert evidence.trial
        tv = evidence.tuned_baseline(portion(progress, 0, 0.4))
        contests = [Contest(evidence.trial.for_verdict(), self.tuned.error, tv.error)]
        if is_close(contests) and (second := evidence.second_trial):
            prior, match = self.fair(second, portion(progress, 0.4, 0.9))
            regraded = second.regraded(match.gain, match.offset)
            ours, theirs = redrafted(
                [(prior, regraded, self.tuned.strength), (evidence.baseline, second, tv.strength)]
            )
            contests.append(
                Contest(second.for_verdict(), ours.verdict_error(), theirs.converged().verdict_error())
            )
        return contests


class Pupil:
    """The dictionary that a scan teaches itself. It depends on the scan alone, so a report can repeat it."""

    def __init__(self, scan: Scan, evidence: Evidence, linked: bool) -> None:
        self._evidence, self.linked = evidence, linked and can_link(evidence.problem)
        self._pixel_size = scan.layout.pixel_size if scan.layout.calibrated else None
        self._tv_strength = self._strength = 1.0
        self._flattening = 0.0
        self._start: tuple[Gaussians, Draft] | None = None

    def candidate(self, progress: Progress) -> Candidate:
        """Taught by the views that the trial keeps, and tuned on the others."""
        if not (trial := self._evidence.trial):
            return Candidate(SELF_TAUGHT, Tuned(Match(1.0, 0.0), 1.0), self._fair)
        tv = self._evidence.tuned_baseline(portion(progress, 0, 0.2))
        self._tv_strength = tv.strength
        model, prior, match = self._taught(trial, lambda: tv.best.solution.image, portion(progress, 0.2, 0.7))
        guess = self._evidence.mixture_guess(self._first_strength, silent)
        regraded = trial.regraded(match.gain, 0.0)
        found = search(
            prior, regraded, portion(progress, 0.7, 1), Draft(prior, regraded, guess.strength), guess
        )
        best = self._flattened(prior, found.best)
        # The strength that a mismatch adds is for the result. Lessons take a quarter of it.
        self._strength = found.strength * (self._first_strength / found.strength) ** (
            0.75 * guess.mismatch.excess
        )
        self._start = model, best
        tuned = Tuned.of(match, found.strength, best)
        return Candidate(SELF_TAUGHT, tuned, self._fair, flattening=self._flattening)

    def dictionary(self, aids: Aids, progress: Progress) -> Dictionary:
        """Taught by all views, and by other slabs too. It goes on from the `candidate`."""
        problem, share = self._evidence.problem, 1 / (1 + len(aids.samples))

        def loop(problem: Problem) -> Loop:
            return Loop(problem, self._strength, self.linked, self._flattening)

        def lessons() -> dict[str, Array]:
            model, image = None, None
            if self._start:
                model, best = self._start
                image = best.solution.image * np.float32(problem.gain / best.gain)
            image = self._tv_image(problem) if image is None else image
            course = MORE_LESSONS if model else FIRST_LESSONS
            model, image = teach(loop(problem), image, model, course, portion(progress, 0, share))
            images = [image]
            for number, sample in enumerate(aids.samples, 1):
                other = pose(sample(), aids.gauge).regraded(problem.gain, 0.0)
                own = portion(progress, number * share, (number + 1) * share)
                images.append(teach(loop(other), self._tv_image(other), None, MORE_LESSONS, own)[1])
            if aids.samples:
                model = learned(images, self.linked, 1, learned(images, self.linked, 0, None))
            return model.arrays("model") | {"slices": _thinned(images)}

        return self._as_dictionary(self._evidence.journal.recall_arrays("all views", lessons))[1]

    @property
    def _first_strength(self) -> float:
        power = _STRENGTH_POWER ** (1 - self._evidence.mismatch.excess)
        return float(f"{max(self._tv_strength, 1) ** power:.2g}")

    def _flattened(self, prior: MixturePrior, best: Draft) -> Draft:
        """A material of a few even phases gains from some TV in the loop, and a texture loses."""
        draft = best.with_prior(replace(prior, name=f"flattened {prior.name}", flattening=_FLATTENING))
        if draft.verdict_error() >= _CLEARLY * best.verdict_error():
            return best
        self._flattening = _FLATTENING
        return draft

    def _fair(self, trial: Trial, progress: Progress) -> tuple[Prior, Match]:
        return self._taught(trial, lambda: self._tv_image(trial.fitted), progress)[1:]

    def _taught(
        self, trial: Trial, start: Callable[[], Array], progress: Progress
    ) -> tuple[Gaussians, MixturePrior, Match]:
        def lessons() -> dict[str, Array]:
            loop = Loop(trial.fitted, self._first_strength, self.linked, 0.0)
            model, image = teach(loop, start(), None, FIRST_LESSONS, progress)
            return model.arrays("model") | {"slices": _thinned([image])}

        model, dictionary = self._as_dictionary(trial.journal.recall_arrays(trial.name, lessons))
        prior = MixturePrior(dictionary, SELF_TAUGHT, self.linked, True, self._flattening)
        return model, prior, Match(1 / dictionary.training.unit, 0.0)

    def _as_dictionary(self, arrays: dict[str, Array]) -> tuple[Gaussians, Dictionary]:
        model, gain = Gaussians.from_arrays(arrays, "model"), self._evidence.problem.gain
        assert model
        return model, as_dictionary(model, arrays["slices"], gain, self._pixel_size, self.linked)

    def _tv_image(self, problem: Problem) -> Array:
        draft = self._evidence.baseline.draft
        return draft(problem, self._tv_strength, draft(problem, self._tv_strength, None)).image


def _thinned(slabs: list[Array]) -> Array:
    """A few slices of each slab, which stand for the training images."""
    return np.concatenate(
        [slab[:: -(-len(slab) // 12)] for slab in slabs if slab.shape[1:] == slabs[0].shape[1:]]
    )
