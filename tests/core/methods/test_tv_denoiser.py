from types import SimpleNamespace

import numpy as np
import pytest

from core.methods.tv.denoiser import Denoiser


def plainly(noisy, field, step, support):
    """Eight steps of Beck and Teboulle's fast gradient projection, on whole arrays."""
    axes = (1, 2, 0)[: len(field)]

    def clean(field):
        divergence = sum(np.diff(part, axis=axis, prepend=0) for part, axis in zip(field, axes, strict=True))
        return np.where(support, np.clip(noisy + divergence, 0.1, 0.7), 0.1)

    ahead = field
    for count in range(8):
        image = clean(ahead)
        gradient = np.array([np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in axes])
        new = ahead + gradient / (4 * len(axes))
        new *= step / np.maximum(np.linalg.norm(new, axis=0), step)
        ahead, field = new + count / (count + 3) * (new - field), new
    return clean(field), field


def denoiser(shape, linked):
    support = np.random.default_rng(1).random(shape[1:]) > 0.1
    problem = SimpleNamespace(shape=shape, gain=2.0, offset=0.1, support=support)
    return Denoiser(problem, (0, 0.3), 0.05, linked), support


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 16), (12, 25, 37)])
def test_two_calls_make_the_plain_steps(shape, linked):
    (denoise, support), noisy = denoiser(shape, linked), np.random.default_rng(0).random(shape, np.float32)
    field = np.zeros((3 if linked else 2, *shape))
    for _ in range(2):
        image, field = plainly(noisy, field, 0.05, support)
        assert np.allclose(denoise(noisy), image, atol=1e-5)
        assert np.allclose(denoise.field[..., 1:, 1:], field, atol=1e-5)


@pytest.mark.parametrize("linked", [False, True])
def test_tiles_change_no_bit(linked, monkeypatch):
    noisy = np.random.default_rng(0).random((40, 130, 50), np.float32)
    whole, tiled = (denoiser(noisy.shape, linked)[0] for _ in range(2))
    images = [whole(noisy) for _ in range(2)]
    for name, value in {"_DEEPEST": 14, "_WIDEST_LINKED": 20, "_WIDEST": 20, "threads": lambda: 7}.items():
        monkeypatch.setattr(f"core.methods.tv.denoiser.{name}", value)
    assert np.array_equal([tiled(noisy) for _ in range(2)], images)
    assert np.array_equal(tiled.field, whole.field)
