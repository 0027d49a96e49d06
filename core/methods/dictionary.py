"""Reconstruction with a learned dictionary: choose it, tune it, check it, and solve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from core.learning import Dictionary
from core.learning.adaptation import adapt, zoom_for
from core.learning.paper import PaperModel
from core.methods.method import MethodOptions, Reconstruction, Sharpness
from core.methods.mixture import MixturePrior
from core.methods.paper import PaperOptions, PaperPrior
from core.options import Report
from core.progress import Progress, portion
from core.projection import Layout, Scan
from core.projection.coverage import is_narrow
from core.solver.prior import Prior
from core.solver.problem import Problem, pose
from core.tuning import trust
from core.tuning.evidence import Evidence
from core.tuning.greyscale import Match, matches, palette
from core.tuning.matching import Tuned, tune

_Name = Annotated[str, Field(min_length=1, max_length=4096)]


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    dictionary: Dictionary
    zoom: float
    prior: Prior
    tuned: Tuned


class DictionaryMethod(PaperOptions, MethodOptions):
    """A dictionary learned from images of the material. Only `dictionary` is needed."""

    type: Literal["dictionary"] = "dictionary"
    dictionary: _Name | Annotated[tuple[_Name, ...], Field(min_length=1, max_length=16)] = Field(
        description="A name or name@version. Of several, the one that suits the scan best is used."
    )
    sharpness: Sharpness = 0
    strength: float | None = Field(
        None,
        ge=1e-6,
        le=1e6,
        description="The prior's weight, over what the noise alone calls for; searched for by default.",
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

    def dictionary_names(self) -> tuple[str, ...]:
        return (
            (self.dictionary,) if isinstance(self.dictionary, str) else tuple(dict.fromkeys(self.dictionary))
        )

    def memory(self, layout: Layout) -> int:
        return super().memory(layout) // 2 + self.solver_memory(layout.shape) + 2**27

    def run(self, scan: Scan, dictionaries: Mapping[str, Dictionary], progress: Progress) -> Reconstruction:
        evidence, names = Evidence(pose(scan)), self.dictionary_names()
        tuning = 0.6 if self.strength is None or self.trust_check else 0.1
        marks = [tuning * k / len(names) for k in range(len(names) + 1)]
        candidates = [
            self._candidate(
                name, dictionaries[name], scan, evidence, portion(progress, marks[k], marks[k + 1])
            )
            for k, name in enumerate(names)
        ]
        best, verdict, warnings = self._judge(candidates, evidence, portion(progress, tuning, tuning + 0.1))
        result = self._solve(best, scan, evidence.problem, portion(progress, tuning + 0.1, 1))
        warnings += trust.about_coverage(scan.layout) + result.warnings
        return replace(result, report=result.report | verdict, warnings=warnings)

    def _candidate(
        self, name: str, dictionary: Dictionary, scan: Scan, evidence: Evidence, progress: Progress
    ) -> _Candidate:
        zoom = zoom_for(
            dictionary, scan.layout.pixel_size if self.rescale and scan.layout.calibrated else None
        )
        dictionary = adapt(
            dictionary, zoom, self.invert, portion(progress, 0, 0.2, "adapting the dictionary")
        )
        prior: Prior = MixturePrior(dictionary)
        strength = self.strength
        if isinstance(dictionary.model, PaperModel):
            prior = paper = PaperPrior(dictionary.model, dictionary.arrays, self)
            strength = strength or (None if paper.uses_strength else 1.0)
        unit = dictionary.training.unit
        offset = None if self.offset is None else self.offset / unit
        if self.gain:
            colours, likely = None, [Match(self.gain / unit, offset or 0.0)]
        else:
            colours = palette(dictionary.training)
            likely = matches(evidence.pilot, colours, offset, is_narrow(scan.layout))
        needs_trial = not strength or len(likely) > 1 or self.trust_check or len(self.dictionary_names()) > 1
        if needs_trial and evidence.trial:
            # On a narrow arc, left-out views prefer a gain so low that the prior invents pores.
            refine = None if strength or is_narrow(scan.layout) else colours
            tuned = tune(prior, evidence.trial, likely, refine, strength, portion(progress, 0.2, 1))
        else:
            tuned = Tuned(likely[0], strength or 1.0)
        return _Candidate(name, dictionary, zoom, prior, tuned)

    def _judge(
        self, candidates: list[_Candidate], evidence: Evidence, progress: Progress
    ) -> tuple[_Candidate, Report, list[str]]:
        """The best candidate, with the ranking and the trust check's report and warnings."""
        report: Report = {"trust": None}
        warnings: list[str] = []
        if not self.trust_check and len(candidates) == 1:
            return candidates[0], report, warnings
        if not (trial := evidence.trial):
            return candidates[0], report, [trust.TOO_FEW_VIEWS]
        best, *others = sorted(candidates, key=lambda candidate: candidate.tuned.error)
        if others:
            errors = {each.name: trial.relative(each.tuned.error) for each in (best, *others)}
            report["ranking"] = [{"dictionary": name, "error": error} for name, error in errors.items()]
        if self.trust_check:
            checking = portion(progress, 0, 1, "checking against TV")
            contests = evidence.against_tv(best.prior, best.tuned, checking)
            report["trust"], warnings = trust.judge(contests, best.name)
        return best, report, warnings

    def _solve(self, best: _Candidate, scan: Scan, problem: Problem, progress: Progress) -> Reconstruction:
        """From the settled values alone, so that a request with those gives the same image."""
        unit, match = best.dictionary.training.unit, best.tuned.match
        gain = self.gain or match.gain * unit
        offset = match.offset * unit if self.offset is None else self.offset
        strength = best.tuned.strength / 2**self.sharpness
        chosen = {"dictionary": best.name, "strength": strength, "gain": gain, "offset": offset}
        chosen["rescale"] = best.zoom != 1
        settled = self.model_copy(update={**chosen, "sharpness": 0.0, "trust_check": False})
        problem = problem.regraded(gain / unit, offset / unit)
        solution = best.prior.solve(problem, strength, progress)
        noise = problem.noise / problem.gain * scan.layout.pixel_size
        report, warnings = solution.report | {"training_zoom": best.zoom, "noise": noise}, []
        if not isinstance(best.prior, PaperPrior):
            report["method"] = settled.model_dump(mode="json", exclude=set(PaperOptions.model_fields))
            idle = self.model_dump(include=set(PaperOptions.model_fields), exclude_defaults=True)
            warnings = [
                f"{name}: ignored, since only tensor and matrix dictionaries use it." for name in idle
            ]
        return Reconstruction(problem.in_scan_units(solution.image), settled, report, warnings)
