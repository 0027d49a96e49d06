"""Reconstruction with a learned dictionary: choose it or train it, tune it, check it, and solve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from core.errors import InputError
from core.learning import Dictionary
from core.learning.adaptation import adapt, zoom_for
from core.learning.paper import PaperModel
from core.methods.candidates import Candidate, SelfTraining
from core.methods.inputs import UNNAMED, Dictionaries, SearchInputs, SolverRun
from core.methods.method import (
    ChosenParameters,
    Errand,
    LinkingMethod,
    RevisedMethod,
    Sharpness,
    SweepingMethod,
    iteration_seconds,
)
from core.methods.mixture import MixturePrior
from core.methods.paper import PaperOptions, PaperPrior
from core.methods.tv import TotalVariation, TVPrior
from core.notices import Notice
from core.options import Report
from core.progress import Progress, portion, silent
from core.projection import Layout, Scan
from core.projection.coverage import is_all_round, is_narrow
from core.solver.prior import Prior, Solution
from core.solver.problem import Problem, pose
from core.solver.sweeps import Beginning, Scheme
from core.text import Name
from core.tuning import trust
from core.tuning.baseline import Baseline
from core.tuning.greyscale import Match, grey_levels, matches
from core.tuning.journal import Journal
from core.tuning.matching import Tuned, tune
from core.tuning.search import Guess

OPTION_IGNORED = Notice.warning("option_ignored", "method", "An option does not apply to this dictionary.")

# Errands. Those on the other samples have their numbers for names.
_BASELINE, _FIRST_SAMPLE = "baseline", "first sample"
# For estimates of time: iterations of a solve with its start and its check, of one dictionary's training and
# trials, and on each other sample; and seconds to denoise a voxel, and to learn in all rounds.
_USUAL_ITERATIONS, _TRIED, _TRIED_ON_OTHERS = 18, 70, 20
_VOXEL_SECONDS, _LEARNING_SECONDS = 5.5e-8, 1.5

_Reference = Annotated[str, Field(min_length=1, max_length=4096)]
References = _Reference | Annotated[tuple[_Reference, ...], Field(min_length=1, max_length=16)]


class UsingDictionaries(LinkingMethod, SweepingMethod):
    """What `dictionary` and `auto` share."""

    dictionary: References | None
    sharpness: Sharpness = 0
    save_as: Name | None = Field(
        None, description="Keep the self-taught dictionary in the team's library, under this name."
    )

    def dictionary_names(self) -> tuple[str, ...]:
        names = (self.dictionary,) if isinstance(self.dictionary, str) else self.dictionary or ()
        return tuple(dict.fromkeys(names))

    def saves_as(self) -> str | None:
        return self.save_as

    def for_slices(self, related: bool, cone: bool, kinds: Mapping[str, str]) -> Self:
        for name, kind in kinds.items():
            if cone and kind != "mixture":
                raise InputError(
                    f"{name} is a {kind} dictionary, which solves each slice from its own detector row, and "
                    "a cone's rays cross many slices; use a mixture, or name no dictionary",
                    "method.dictionary",
                )
        return super().for_slices(related, cone, kinds)

    def memory(self, layout: Layout) -> int:
        return super().memory(layout) + 2**27

    def sweep_memory(self, layout: Layout) -> int:
        return super().sweep_memory(layout) + 2**27

    def work(self, layout: Layout) -> float:
        return self.usual_sweeps(layout) * self._iteration_work(layout)

    def sweep_work(self, layout: Layout) -> float:
        return super().sweep_work(layout) + _VOXEL_SECONDS * math.prod(layout.volume_shape)

    def usual_sweeps(self, layout: Layout) -> int:
        return _USUAL_ITERATIONS if self._is_lean(layout) else 2 * _USUAL_ITERATIONS

    def choosing_work(self, sample: Layout) -> float:
        return math.fsum(errand.seconds for phase in self._errands(sample, []) for errand in phase)

    def errands(self, sample: Layout, other_samples: Sequence[Layout]) -> list[list[Errand]]:
        """Once TV is tuned, a dictionary can learn from each sample at the same time."""
        return self._errands(sample, other_samples) if other_samples and self._self_trains else []

    def run_errand(self, name: str, scan: Scan, inputs: SearchInputs, progress: Progress) -> None:
        if name == _FIRST_SAMPLE:
            self.choose_parameters(scan, replace(inputs, other_slabs=()), progress)
            return
        baseline = self.baseline(scan, inputs)
        training = SelfTraining(scan, baseline, bool(self.across_slices))
        if name != _BASELINE:
            training.other_image(int(name), inputs.other_slabs[int(name) - 1], progress)
        elif baseline.split:
            training.tv_image(progress)

    @property
    def _self_trains(self) -> bool:
        return self.type == "auto" or not self.dictionary

    def _is_lean(self, layout: Layout) -> bool:
        return bool(self.across_slices) and layout.slices > 1 and is_all_round(layout)

    def _iteration_work(self, layout: Layout) -> float:
        return iteration_seconds(layout, 1 if self._is_lean(layout) else 1.5, _VOXEL_SECONDS)

    def _errands(self, sample: Layout, other_samples: Sequence[Layout]) -> list[list[Errand]]:
        trials = _TRIED * (self._self_trains + len(self.dictionary_names()))
        first = trials * self._iteration_work(sample) + self._self_trains * _LEARNING_SECONDS
        others = [
            Errand(str(number), _TRIED_ON_OTHERS * self._iteration_work(other) + _LEARNING_SECONDS / 3)
            for number, other in enumerate(other_samples, 1)
        ]
        tv = TotalVariation(across_slices=self.across_slices).choosing_work(sample)
        return [[Errand(_BASELINE, tv)], [Errand(_FIRST_SAMPLE, first), *others]]

    def baseline(self, scan: Scan, inputs: SearchInputs) -> Baseline:
        tv = TVPrior(TotalVariation(across_slices=self.across_slices))
        return Baseline(pose(scan), tv, Journal(inputs.checkpoint), self._self_trains)


class DictionaryMethod(RevisedMethod, PaperOptions, UsingDictionaries):
    """A dictionary of the material's patches: one that you name, or else one learned from the scan itself."""

    type: Literal["dictionary"] = "dictionary"
    dictionary: References | None = Field(
        None,
        description="A name or name@version. Of several, the one that suits the scan best is used. With "
        "none, a dictionary is learned from the scan itself.",
    )
    strength: float | None = Field(
        None,
        ge=1e-6,
        le=1e6,
        description="The prior's weight, over what the noise alone calls for; searched for by default.",
    )
    flattening: float | None = Field(
        None,
        ge=0,
        le=10,
        description="The weight of a TV post-step after a mixture's denoiser, which suits even phases. "
        "Searched for if the dictionary is self-taught, and else 0.",
    )
    gain: float | None = Field(
        None,
        ge=1e-30,
        le=1e30,
        description="Training grey = gain × attenuation + offset. Matched by default; 1 if the units agree.",
    )
    offset: float | None = Field(
        None, ge=-1e30, le=1e30, description="The training images' grey for air; 0 if only gain is given."
    )
    invert: bool = Field(False, description="Whether the training images are dark where the scan is dense.")
    rescale: bool = Field(
        True, description="Adapt the dictionary to the scan's pixel size, if both state theirs."
    )
    trust_check: bool = Field(
        True, description="Compare with TV on left-out views, and warn if the dictionary does worse."
    )

    @model_validator(mode="after")
    def _named_or_self_trained(self) -> Self:
        if self.dictionary and self.save_as:
            raise ValueError("save_as keeps a self-taught dictionary; leave out either it or dictionary")
        if not self.dictionary and (self.gain or self.offset is not None or self.invert):
            raise ValueError(
                "gain, offset and invert describe training images; name a dictionary, or leave them out"
            )
        return self

    def for_slices(self, related: bool, cone: bool, kinds: Mapping[str, str]) -> Self:
        return super().for_slices(related and (not kinds or "mixture" in kinds.values()), cone, kinds)

    def memory(self, layout: Layout) -> int:
        if self.across_slices or layout.cone:
            return super().memory(layout)
        return super().memory(layout) // 2 + self.solver_memory(layout.shape) + 2**26

    def choose_parameters(self, scan: Scan, inputs: SearchInputs, progress: Progress) -> ChosenParameters:
        baseline, self_trained = self.baseline(scan, inputs), None
        if self.dictionary:
            candidates = self.candidates(scan, baseline, inputs.dictionaries, portion(progress, 0, 0.85))
        else:
            training = SelfTraining(scan, baseline, bool(self.across_slices))
            candidates = [training.candidate(portion(progress, 0, 0.65))]
            self_trained = training.dictionary(inputs.other_slabs, portion(progress, 0.65, 0.85))
        best, report, notices = self._judge(candidates, baseline, portion(progress, 0.85, 1))
        chosen = self.with_candidate(best, self_trained or inputs.dictionaries[best.name], scan, baseline)
        return ChosenParameters(chosen.method, chosen.report | report, notices + chosen.notices, self_trained)

    def candidates(
        self, scan: Scan, baseline: Baseline, named: Dictionaries, progress: Progress
    ) -> list[Candidate]:
        """Tune each dictionary that the method names."""
        names, tuned = self.dictionary_names(), []
        for k, name in enumerate(names):
            own = portion(progress, k / len(names), (k + 1) / len(names))
            tuned.append(self._candidate(name, named[name], scan, baseline, own))
        return tuned

    def with_candidate(
        self, best: Candidate, dictionary: Dictionary, scan: Scan, baseline: Baseline
    ) -> ChosenParameters:
        """Fix every choice at this candidate's."""
        strength = self.strength or best.tuned.strength
        values: Report = {"strength": strength / 2**self.sharpness, "sharpness": 0.0}
        values["flattening"] = best.flattening if self.flattening is None else self.flattening
        if self.dictionary:
            match, unit = best.tuned.match, dictionary.training.unit
            values |= {"dictionary": best.name, "rescale": best.zoom != 1}
            values["gain"] = self.gain or match.gain * unit
            values["offset"] = match.offset * unit if self.offset is None else self.offset
        if is_paper := isinstance(dictionary.model, PaperModel):
            values["across_slices"] = False
        fixed = self.model_copy(update={**values, "trust_check": False, "save_as": None})
        unused = set() if is_paper else set(PaperOptions.model_fields)
        report = {
            "method": fixed.model_dump(mode="json", exclude=unused),
            "training_zoom": best.zoom,
            "noise": baseline.problem.noise / baseline.problem.gain * scan.layout.pixel_size,
        }
        idle = self.model_dump(include=unused, exclude_defaults=True)
        ignored = [
            OPTION_IGNORED.saying(
                f"{name}: ignored, since only tensor and matrix dictionaries use it.", f"method.{name}"
            )
            for name in idle
        ]
        return ChosenParameters(fixed, report, trust.about_coverage(scan.layout) + ignored)

    def solve(self, scan: Scan, dictionaries: Dictionaries, run: SolverRun, progress: Progress) -> Solution:
        assert self.strength
        prior, gain, offset = self._chosen_prior(scan.layout, dictionaries, portion(progress, 0, 0))
        return run.solve(prior, pose(scan, run.normalisation).rescaled(gain, offset), self.strength, progress)

    def scheme(
        self, slab: Problem, layout: Layout, dictionaries: Dictionaries, beginning: Beginning
    ) -> Scheme:
        prior, gain, offset = self._chosen_prior(layout, dictionaries, silent)
        assert self.strength and isinstance(prior, MixturePrior)
        scales = replace(slab, noise=slab.noise * gain / slab.gain, gain=gain, offset=offset)
        return prior.scheme(scales, self.strength, beginning)

    def _chosen_prior(
        self, layout: Layout, dictionaries: Dictionaries, progress: Progress
    ) -> tuple[Prior, float, float]:
        """The prior, and the gain and the offset of its grey scale."""
        if isinstance(self.dictionary, str):
            dictionary = dictionaries[self.dictionary]
            prior = self._prior(self.dictionary, dictionary, self._zoom(dictionary, layout), progress)[0]
        else:
            dictionary = dictionaries[UNNAMED]
            linked = "planar_weights" in dictionary.arrays
            prior = MixturePrior(
                dictionary, linked=linked, self_trained=True, flattening=self.flattening or 0
            )
        if isinstance(prior, MixturePrior):
            prior = replace(prior, revision=self.revision)
        unit = dictionary.training.unit
        return prior, (self.gain or 1) / unit, (self.offset or 0) / unit

    def _zoom(self, dictionary: Dictionary, layout: Layout) -> float:
        return zoom_for(dictionary, layout.pixel_size if self.rescale and layout.calibrated else None)

    def _prior(
        self, name: str, dictionary: Dictionary, zoom: float, progress: Progress
    ) -> tuple[Prior, Dictionary]:
        dictionary = adapt(dictionary, zoom, self.invert, portion(progress, 0, 1, "adapting the dictionary"))
        if isinstance(dictionary.model, PaperModel):
            return PaperPrior(dictionary.model, dictionary.arrays, self, name), dictionary
        return MixturePrior(
            dictionary, name, bool(self.across_slices), False, self.flattening or 0
        ), dictionary

    def _candidate(
        self, name: str, dictionary: Dictionary, scan: Scan, baseline: Baseline, progress: Progress
    ) -> Candidate:
        zoom, strength = self._zoom(dictionary, scan.layout), self.strength
        prior, dictionary = self._prior(name, dictionary, zoom, portion(progress, 0, 0.2))
        if isinstance(prior, PaperPrior) and not prior.uses_strength:
            strength = strength or 1.0
        unit = dictionary.training.unit
        offset = None if self.offset is None else self.offset / unit
        if self.gain:
            greys, likely = None, [Match(self.gain / unit, offset or 0.0)]
        else:
            greys = grey_levels(dictionary.training)
            likely = matches(baseline.pilot, greys, offset, is_narrow(scan.layout))
        needs_split = not strength or len(likely) > 1 or self.trust_check or len(self.dictionary_names()) > 1
        if needs_split and baseline.split:
            # On a narrow arc, left-out views prefer a gain so low that the prior invents pores.
            refine = None if strength or is_narrow(scan.layout) else greys
            start = strength or _guess(prior, baseline, portion(progress, 0.2, 0.3))
            tuned = tune(prior, baseline.split, likely, refine, start, portion(progress, 0.3, 1))
        else:
            tuned = Tuned(likely[0], strength or 1.0)
        return Candidate(name, tuned, lambda *_: (prior, tuned.match), zoom)

    def _judge(
        self, candidates: list[Candidate], baseline: Baseline, progress: Progress
    ) -> tuple[Candidate, Report, list[Notice]]:
        """The best candidate, with the ranking and the trust check's report and notices."""
        report: Report = {"trust": None}
        if not self.trust_check and len(candidates) == 1:
            return candidates[0], report, trust.about_prediction(candidates[0].tuned.unexplained_share)
        if not (split := baseline.split):
            return candidates[0], report, [trust.UNCHECKED]
        best, *others = sorted(candidates, key=lambda candidate: candidate.tuned.error)
        if others:
            errors = {
                each.name: split.for_comparison().relative(each.tuned.error) for each in (best, *others)
            }
            report["ranking"] = [{"dictionary": name, "error": error} for name, error in errors.items()]
        if not self.trust_check:
            return best, report, trust.about_prediction(best.tuned.unexplained_share)
        pairs = best.against_tv(baseline, portion(progress, 0, 1, "checking against TV"))
        tv_share = baseline.tuned(progress).best.unexplained_share()
        unexplained = trust.about_prediction(best.tuned.unexplained_share, tv_share)
        report["trust"], notices = trust.judge(pairs, best.name if self.dictionary else None, not unexplained)
        return best, report, unexplained + notices


def _guess(prior: Prior, baseline: Baseline, progress: Progress) -> Guess:
    if isinstance(prior, MixturePrior):
        return baseline.mixture_guess(1.0, progress)
    return Guess(mismatch=baseline.mismatch)
