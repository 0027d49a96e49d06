"""Choosing the method itself, by how well each predicts views that it was not given."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from core.methods.candidates import SELF_TAUGHT, Pupil
from core.methods.dictionary import DictionaryMethod, References, UsingDictionaries
from core.methods.fbp import FBP, filtered_back_projection
from core.methods.method import Aids, Settlement
from core.methods.tv import TotalVariation
from core.options import Report
from core.progress import Progress, portion
from core.projection import Scan
from core.projection.coverage import arc, view_shares
from core.solver.prior import Solution
from core.solver.problem import Problem
from core.tuning import trust
from core.tuning.validation import Trial

# FBP's noise is about this times a ray's, over the root of the number of views.
_NOISE_GAIN = 0.6
# A scan is clean if that is below this share of the image's contrast.
_CLEAN = 0.1
# A dictionary must beat TV by this much. Left-out views cannot tell smaller differences.
_LEAST_ADVANTAGE_DB = 0.05


class Auto(UsingDictionaries):
    """The best of FBP, TV, a self-taught dictionary and any that you name. Nothing needs tuning."""

    type: Literal["auto"] = "auto"
    dictionary: References | None = Field(
        None, description="Dictionaries that compete too, by name or name@version."
    )

    def settle(self, scan: Scan, aids: Aids, progress: Progress) -> Settlement:
        evidence = self.evidence(scan, aids)
        problem, views = evidence.problem, scan.layout.views
        if not self.save_as and not self.dictionary and is_dense_and_clean(problem):
            reason = f"its {views} views are enough for this image and hold little noise"
            return _explained(Settlement(FBP(sharpness=self.sharpness)), "fbp", reason, scan, {})
        tv = TotalVariation(across_slices=self.across_slices, sharpness=self.sharpness)
        shared = DictionaryMethod(across_slices=self.across_slices, sharpness=self.sharpness)
        named = shared.model_copy(update={"dictionary": self.dictionary})
        pupil, share = (
            Pupil(scan, evidence, bool(self.across_slices)),
            0.7 / (1 + len(self.dictionary_names()) / 2),
        )
        own = pupil.candidate(portion(progress, 0, share))
        if not (trial := evidence.trial):
            taught = pupil.dictionary(aids, progress) if self.save_as else None
            settled = Settlement(tv.at_strength(1.0, problem, scan), taught=taught)
            return _explained(settled, "tv", "there are too few views to test the methods on some", scan, {})

        trial = trial.for_verdict()
        candidates = [own, *named.candidates(scan, evidence, aids, portion(progress, share, 0.7))]
        best, baseline = min(candidates, key=lambda each: each.tuned.error), evidence.tuned_baseline(progress)
        contests = best.against_tv(evidence, portion(progress, 0.7, 0.8, "checking against TV"))
        advantage, fbp_error = trust.advantage_db(contests), _fbp_error(trial)
        errors = {"fbp": fbp_error, "tv": baseline.error} | {
            each.name: each.tuned.error for each in candidates
        }
        ranking = [
            {"method": name, "error": trial.relative(errors[name])}
            for name in sorted(errors, key=errors.__getitem__)
        ]
        figures = {"advantage_db": advantage, "ranking": ranking}
        fbp_wins = fbp_error < min(baseline.error, best.tuned.error)
        wins = advantage > _LEAST_ADVANTAGE_DB and not fbp_wins
        needed = self.save_as or (wins and best is own)
        taught = pupil.dictionary(aids, portion(progress, 0.8, 1)) if needed else None
        if fbp_wins:
            reason = "it predicted left-out views better than TV and the dictionaries"
            return _explained(Settlement(FBP(sharpness=self.sharpness), taught=taught), "fbp", reason, scan, figures)
        if not wins:
            settled = Settlement(tv.at_strength(baseline.strength, problem, scan), taught=taught)
            return _explained(
                settled, "tv", "no dictionary predicted left-out views clearly better", scan, figures
            )
        settled = (shared if best is own else named).with_candidate(
            best, scan, evidence, aids, taught if best is own else None
        )
        report = settled.report | {"trust": trust.judge(contests, None)[0]}
        reason = f"it predicted left-out views {advantage:.1f} dB better than TV"
        return _explained(
            Settlement(settled.method, report, settled.warnings, taught), best.name, reason, scan, figures
        )

    def solve(self, scan: Scan, aids: Aids, progress: Progress) -> Solution:
        raise AssertionError("auto settles on another method")


def is_dense_and_clean(problem: Problem) -> bool:
    """Whether there is a direction for every pixel across the object, and FBP's noise would be faint."""
    layout = problem.layout
    length = arc(layout.angles, 2 * np.pi)[1]
    fan = 2 * math.atan(layout.rays * layout.spacing / 2 / (layout.source_detector or math.inf))
    complete = length >= np.pi + fan if layout.is_fan else arc(layout.angles, np.pi)[1] == np.pi
    period = 2 * np.pi if layout.is_fan else np.pi
    shares = view_shares(layout.angles, period)
    # Repeated views, and opposite ones of a parallel beam, count once.
    directions: float = len(np.unique(np.round(layout.angles % period / shares.mean() * 4)))
    directions *= np.pi / length if layout.is_fan and length < 1.9 * np.pi else 1
    noise = _NOISE_GAIN * problem.noise / math.sqrt(layout.views)
    return bool(
        complete and directions >= min(max(layout.shape), layout.rays) and noise < _CLEAN * problem.contrast
    )


def _fbp_error(trial: Trial) -> float:
    def compute() -> float:
        return trial.error(filtered_back_projection(trial.fitted.data, trial.fitted.layout, FBP().filter))

    return trial.journal.recall("fbp", compute)


def _explained(settled: Settlement, name: str, reason: str, scan: Scan, figures: Report) -> Settlement:
    words = {
        "fbp": "FDK" if scan.layout.cone else "FBP",
        "tv": "TV",
        SELF_TAUGHT: "a dictionary learned from the scan itself",
    }
    sentence = f"Chose {words.get(name) or f'the dictionary {name}'}, because {reason}."
    report = settled.report | {"auto": {"choice": name, "reason": sentence, **figures}}
    return Settlement(settled.method, report, settled.warnings, settled.taught)
