"""How close an image is to a known truth."""

import numpy as np
from skimage.metrics import structural_similarity

from core.arrays import Array
from core.errors import InputError
from core.options import Report

_SSIM_WINDOW = 11


def relative_error(image: Array, truth: Array) -> float:
    """‖image − truth‖ / ‖truth‖."""
    image, truth = _comparable(image, truth)
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))


def psnr(image: Array, truth: Array) -> float:
    """Peak signal-to-noise ratio in dB, with the truth's range as the peak. Equal images score 300."""
    image, truth = _comparable(image, truth)
    return float(-10 * np.log10(max(np.mean((image - truth) ** 2) / _range(truth) ** 2, 1e-30)))


def ssim(image: Array, truth: Array) -> float:
    """Structural similarity with the Gaussian window of Wang et al. (2004), over the truth's range."""
    image, truth = _comparable(image, truth)
    padding = [(0, max(0, _SSIM_WINDOW - side)) for side in truth.shape]
    image, truth = np.pad(image, padding, "symmetric"), np.pad(truth, padding, "symmetric")
    return float(
        structural_similarity(
            image, truth, data_range=_range(truth), gaussian_weights=True, use_sample_covariance=False
        )
    )


def scores(image: Array, truth: Array) -> Report:
    """Give the relative error, the PSNR in dB and the SSIM of an image against a truth of its shape."""
    measures = (relative_error, psnr, ssim)
    return {measure.__name__: measure(image, truth) for measure in measures}


def _range(truth: Array) -> float:
    return float(np.ptp(truth) or np.abs(truth).max())


def _comparable(image: Array, truth: Array) -> tuple[Array, Array]:
    if image.shape != truth.shape:
        raise InputError(f"has shape {truth.shape}, the image {image.shape}; make them equal", "reference")
    if not truth.any():
        raise InputError("is all zero, so no error relative to it exists; give the true image", "reference")
    return image.astype(float), truth.astype(float)
