"""Measured scans, judged by views that no method saw: `python -m benchmarks.unseen [CASE ...]`.

It writes a picture of each case to results/unseen. From the left, it shows FBP, FBP under the best Gaussian,
TV, auto, what auto's result lacks, and FBP of the other views.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
from PIL import Image
from scipy.ndimage import binary_erosion

import tomolex
from benchmarks.output import RESULTS, Rows, chosen_parts, print_table
from benchmarks.suite import gain
from benchmarks.unseen.cases import CASES, HELD_OUT, Case
from benchmarks.unseen.judge import Judge
from core.arrays import Array
from core.methods import running
from core.methods.method import ChosenParameters

_FILTERS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
# In pixels: how far inside the outline the detail is measured, clear of the cylinder's wall.
_WALL = 8


@contextmanager
def _chosen_once() -> Iterator[Callable[[int], None]]:
    """Keep the first run's choices. The function that this gives doubles their strength so many times.

    That gives what `sharpness` does, without training the dictionary again for each rung.
    """
    kept: list[ChosenParameters] = []
    choose_parameters, doublings = running.choose_parameters, [0]

    def remembered(*arguments: object) -> ChosenParameters:
        if not kept:
            kept.append(choose_parameters(*arguments))
        method = kept[0].method
        name = "weight" if method.type == "tv" else "strength"
        changed = method.model_copy(update={name: getattr(method, name) * 2 ** doublings[0]})
        return replace(kept[0], method=changed)

    with patch.object(running, "choose_parameters", remembered):
        yield lambda count: doublings.__setitem__(0, count)


def _with_best(case: Case, judge: Judge, method: str) -> tuple[tomolex.Reconstruction, float, float, float]:
    """The method's result with its defaults, its seconds, its best fixed setting's error, and that factor."""
    with _chosen_once() as double:
        started = time.perf_counter()
        result = case.reconstruct(method)
        seconds = time.perf_counter() - started

        @cache
        def cost(doublings: int) -> float:
            double(doublings)
            return math.log(judge.error(case.reconstruct(method).image if doublings else result.image))

        at = 0
        while (best := min((at, at + 1, at - 1), key=cost)) != at:
            at = best
        rise, fall = cost(at + 1) - cost(at), cost(at - 1) - cost(at)
    shift = (fall - rise) / (2 * (fall + rise))
    return result, seconds, math.exp(cost(at) - (fall + rise) / 2 * shift**2), 2 ** (at + shift)


def _draw(case: Case, judge: Judge, volumes: list[Array]) -> None:
    slices = len(judge.fbp)
    chosen = sorted({slices // 5, slices // 2, slices * 4 // 5})
    stacks = [volume.reshape(judge.fbp.shape)[chosen] for volume in volumes]
    high = np.quantile(judge.reference[judge.inside], 0.99)
    sheet = np.hstack([np.vstack(stack) for stack in stacks])
    (folder := RESULTS / "unseen").mkdir(parents=True, exist_ok=True)
    Image.fromarray(((sheet / high + 0.1) / 1.1 * 255).clip(0, 255).astype(np.uint8)).save(
        folder / f"{case.name}.png"
    )


def unseen(cases: list[Case]) -> Rows:
    """Errors in per cent, and gains in dB. `Short` is how far a method is behind its best fixed setting."""
    yield [
        *("Scan", "Best filter", "Smooth FBP", "TV", "Short", "Best at", "auto", "Short", "Best at"),
        *("Gain on smooth FBP", "Detail kept, %", "Choice", "Notices", "Seconds"),
    ]
    for case in cases:
        judge = Judge(case)
        filtered = min(judge.error(case.reconstruct({"type": "fbp", "filter": f}).image) for f in _FILTERS)
        smooth = judge.smooth_fbp()
        row: list[object] = [
            case.title + " †" * (case in HELD_OUT),
            100 * filtered,
            100 * judge.error(smooth),
        ]
        volumes = [judge.fbp, smooth]
        for method in ("tv", "auto"):
            result, seconds, least, factor = _with_best(case, judge, method)
            error = judge.error(result.image)
            row += [100 * error, gain(least, error), f"× {factor:.1f}"]
            volumes.append(result.image)
        core = binary_erosion(judge.inside, np.ones((1, 3, 3)), _WALL)
        codes = sorted({notice["code"] for notice in result.notices if notice["severity"] != "info"})
        _draw(case, judge, [*volumes, 3 * result.missed, judge.reference])
        yield [
            *(*row, gain(error, judge.error(smooth)), round(100 * judge.detail_kept(result.image, core))),
            *(result.report["auto"]["choice"], " ".join(codes), round(seconds)),
        ]


if __name__ == "__main__":
    by_name = {case.name: case for case in CASES}
    print_table(unseen.__doc__, unseen([by_name[name] for name in chosen_parts(__doc__, list(by_name))]))
