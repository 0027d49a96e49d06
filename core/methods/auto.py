"""Choosing the method itself, by how well each predicts views that it was not given."""

import math
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.methods.candidates import SELF_TAUGHT, SelfTraining
from core.methods.dictionary import DictionaryMethod, References, UsingDictionaries
from core.methods.fbp import FBP, filtered_back_projection
from core.methods.inputs import Dictionaries, SearchInputs, SolverRun
from core.methods.method import ChosenParameters
from core.methods.tv import TotalVariation
from core.options import Report
from core.progress import Progress, portion
from core.projection import Layout, Scan
from core.projection.density import view_density
from core.solver.noise import estimate_noise
from core.solver.prior import Solution
from core.solver.problem import Problem, pose, sampled_rows
from core.solver.sweeps import Beginning, Scheme
from core.tuning import trust
from core.tuning.validation import ValidationSplit

# FBP's noise is about this times a ray's, over the root of the number of views.
_NOISE_GAIN = 0.6
# A scan is clean if that is below this share of the image's contrast.
_CLEAN = 0.04


class Auto(UsingDictionaries):
    """The best of FBP, TV, a self-taught dictionary and any that you name. Nothing needs tuning."""

    type: Literal["auto"] = "auto"
    dictionary: References | None = Field(
        None, description="Dictionaries that compete too, by name or name@version."
    )

    def run_errand(self, name: str, scan: Scan, inputs: SearchInputs, progress: Progress) -> None:
        if not self._needs_no_trials(pose(scan)):
            super().run_errand(name, scan, inputs, progress)

    def choose_parameters(self, scan: Scan, inputs: SearchInputs, progress: Progress) -> ChosenParameters:
        baseline = self.baseline(scan, inputs)
        problem, views = baseline.problem, scan.layout.views
        fbp = FBP(sharpness=self.sharpness)
        if self._needs_no_trials(problem):
            reason = f"its {views} views are enough for this image and hold little noise"
            return _explained(ChosenParameters(fbp), "fbp", reason, scan, {})
        tv = TotalVariation(across_slices=self.across_slices, sharpness=self.sharpness)
        shared = DictionaryMethod(across_slices=self.across_slices, sharpness=self.sharpness)
        named = shared.model_copy(update={"dictionary": self.dictionary})
        training = SelfTraining(scan, baseline, bool(self.across_slices))
        share = 0.7 / (1 + len(self.dictionary_names()) / 2)
        own = training.candidate(portion(progress, 0, share))
        if not (split := baseline.split):
            trained = training.dictionary(inputs.other_slabs, progress) if self.save_as else None
            chosen = ChosenParameters(tv.at_strength(1.0, problem, scan), self_trained=trained)
            return _explained(chosen, "tv", "there are too few views to test the methods on some", scan, {})

        split = split.for_comparison()
        others = named.candidates(scan, baseline, inputs.dictionaries, portion(progress, share, 0.7))
        best, tuned_tv = min([own, *others], key=lambda each: each.tuned.error), baseline.tuned(progress)
        pairs = best.against_tv(baseline, portion(progress, 0.7, 0.8, "checking against TV"))
        fbp_error, fbp_share = _fbp_errors(split)
        shares = fbp_share, tuned_tv.best.unexplained_share(), best.tuned.unexplained_share
        unexplained = trust.about_prediction(*shares)
        check = trust.judge(pairs, None, not unexplained)[0]
        errors = {"fbp": fbp_error, "tv": tuned_tv.error}
        errors |= {each.name: each.tuned.error for each in (own, *others)}
        ranking = [
            {"method": name, "error": split.relative(errors[name])}
            for name in sorted(errors, key=errors.__getitem__)
        ]
        figures = {"advantage_db": check["advantage_db"], "ranking": ranking}
        fbp_wins = fbp_error < min(tuned_tv.error, best.tuned.error) and not unexplained
        wins = trust.beats_tv(pairs) and not fbp_wins and not unexplained
        needed = self.save_as or (wins and best is own)
        trained = training.dictionary(inputs.other_slabs, portion(progress, 0.8, 1)) if needed else None
        if fbp_wins:
            name, reason = "fbp", "it predicted left-out views better than TV and the dictionaries"
            chosen = ChosenParameters(fbp)
        elif wins:
            name, reason = best.name, "it had the least error on left-out views"
            method, dictionary = (shared, trained) if best is own else (named, inputs.dictionaries[name])
            assert dictionary
            chosen = method.with_candidate(best, dictionary, scan, baseline)
            chosen = replace(chosen, report=chosen.report | {"trust": check})
        else:
            name, reason = "tv", "no dictionary predicted left-out views clearly better"
            if unexplained:
                reason = "no method explains the left-out views, and TV assumes the least"
            chosen = ChosenParameters(tv.at_strength(tuned_tv.strength, problem, scan), notices=unexplained)
        return _explained(replace(chosen, self_trained=trained), name, reason, scan, figures)

    def solve(self, scan: Scan, dictionaries: Dictionaries, run: SolverRun, progress: Progress) -> Solution:
        raise AssertionError("auto chooses another method")

    def scheme(
        self, slab: Problem, layout: Layout, dictionaries: Dictionaries, beginning: Beginning
    ) -> Scheme:
        raise AssertionError("auto chooses another method")

    def _needs_no_trials(self, problem: Problem) -> bool:
        return not self.save_as and not self.dictionary and is_dense_and_clean(problem)


def is_dense_and_clean(problem: Problem) -> bool:
    """Whether there is a direction for every pixel across the object, and FBP's noise would be faint."""
    layout = problem.layout
    if view_density(layout) < 1:
        return False
    # A scintillator spreads noise over neighbouring pixels, which hides it along the detector but not from
    # one view to the next.
    rows, order = sampled_rows(problem.data), np.argsort(layout.angles)
    noise = max(problem.noise, estimate_noise(problem.data[rows][:, order].swapaxes(1, 2), None))
    return _NOISE_GAIN * noise / math.sqrt(layout.views) < _CLEAN * problem.contrast


def _fbp_errors(split: ValidationSplit) -> tuple[float, float]:
    """FBP's error on the left-out views, and the share of their large shapes that it leaves unexplained."""

    @cache
    def image() -> Array:
        return filtered_back_projection(split.fitted.data, split.fitted.layout, FBP().filter)

    return (
        split.journal.recall("fbp", lambda: split.error(image())),
        split.journal.recall("coarse fbp", lambda: split.unexplained_share(image())),
    )


def _explained(
    chosen: ChosenParameters, name: str, reason: str, scan: Scan, figures: Report
) -> ChosenParameters:
    words = {
        "fbp": "FDK" if scan.layout.cone else "FBP",
        "tv": "TV",
        SELF_TAUGHT: "a dictionary learned from the scan itself",
    }
    sentence = f"Chose {words.get(name) or f'the dictionary {name}'}, because {reason}."
    report = chosen.report | {"auto": {"choice": name, "reason": sentence, **figures}}
    return replace(chosen, report=report)
