"""The Helsinki Tomography Challenge 2022, with default options: `python -m benchmarks.helsinki`."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, binary_fill_holes, zoom
from skimage.filters import threshold_otsu

from benchmarks import measured
from benchmarks.output import RESULTS, Rows, print_table
from benchmarks.quality import learned, ours
from core.arrays import Array
from core.figures.pictures import side_by_side_png
from core.learning import Dictionary
from core.methods import reconstruct
from core.methods.fbp import FBP
from core.methods.tv import TotalVariation
from core.projection import Scan
from core.quality import relative_error

_TRAINING = ("ta", "tb", "tc", "td")


def matthews(image: Array, truth: Array) -> float:
    """The correlation of Otsu's segmentation with the true one, on the truth's grid."""
    image = np.maximum(zoom(image, len(truth) / len(image), order=1, grid_mode=True, mode="nearest"), 0)
    return float(np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1])


def _images(scan: Scan, dictionary: Dictionary) -> dict[str, Array]:
    baselines = {"FBP": FBP(), "TV": TotalVariation()}
    images = {title: reconstruct(scan, method).image for title, method in baselines.items()}
    return images | {"ours": ours(scan, dictionary).image}


def arcs() -> Rows:
    """Matthews correlation on the test discs, from every fourth view"""
    dictionary, scores = learned([measured.dense(name) for name in _TRAINING]), []
    RESULTS.mkdir(exist_ok=True)
    yield ["Disc", "arc", "FBP", "TV", "ours", "TV, true outline given", "ours, true outline given"]
    for number in range(1, 8):
        name = f"0{number}a"
        scan, truth = measured.helsinki(name, slice(None, None, 4)), measured.helsinki_truth(name)
        images = _images(scan, dictionary)
        masked = replace(scan, support=binary_dilation(binary_fill_holes(truth), iterations=3)[::2, ::2])
        images["TV in outline"] = reconstruct(masked, TotalVariation()).image
        images["ours in outline"] = ours(masked, dictionary).image
        (RESULTS / f"helsinki-{name}.png").write_bytes(side_by_side_png(images))
        scores.append([matthews(image, truth) for image in images.values()])
        yield [name, f"{100 - 10 * number}°", *(f"{score:.3f}" for score in scores[-1])]
    yield ["mean", "", *(f"{score:.3f}" for score in np.mean(scores, axis=0))]


def few_views() -> Rows:
    """Few views over the full circle: each training disc with a dictionary of the other three, mean"""
    yield ["Views", "Matthews: FBP", "TV", "ours", "Error, %: FBP", "TV", "ours"]
    dictionaries = {n: learned([measured.dense(o) for o in _TRAINING if o != n]) for n in _TRAINING}
    for views in (15, 30):
        correlations, errors = [], []
        for name, dictionary in dictionaries.items():
            truth = measured.dense(name)
            images = _images(measured.helsinki(name, slice(0, 720, 720 // views)), dictionary).values()
            correlations.append([matthews(image, truth > threshold_otsu(truth)) for image in images])
            errors.append([100 * relative_error(image, truth) for image in images])
        yield [views, *(f"{score:.3f}" for score in np.mean(correlations, axis=0)), *np.mean(errors, axis=0)]


if __name__ == "__main__":
    for table in (arcs, few_views):
        print_table(table.__doc__, table())
