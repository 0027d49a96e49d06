"""Denoising by total variation, within each slice or across them too (Beck and Teboulle, 2009)."""

import copy
import math

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel, split
from core.solver.problem import Problem

_DUAL_STEPS = 8

Bounds = tuple[float | None, float | None]


class Denoiser:
    """Approaches the least ½‖x − v‖² + step Σ|∇x| within the bounds.

    `field` is the dual variable, as (direction, slice, y, x): down, right and, if `linked`, onwards.
    It has a row and a column of zeros before those of the image. Each call goes on from the last one's, so a
    few steps are enough.
    """

    def __init__(self, problem: Problem, bounds: Bounds, step: float, linked: bool) -> None:
        slices, rows, columns = problem.shape
        self.field: Array = np.zeros((3 if linked else 2, slices, rows + 1, columns + 1), np.float32)
        self.step, self._problem = step, problem
        self._low, self._high = (
            np.float32(
                np.clip(missing if bound is None else problem.gain * bound + problem.offset, -1e9, 1e9)
            )
            for bound, missing in zip(bounds, (-math.inf, math.inf), strict=True)
        )

    def with_step_times(self, factor: float) -> "Denoiser":
        """A copy, which shares nothing that changes."""
        other = copy.copy(self)
        other.step, other.field = self.step * factor, self.field * np.float32(factor)
        return other

    def __call__(self, noisy: Array) -> Array:
        image, ahead, radius = np.empty_like(noisy), self.field.copy(), np.float32(self.step)
        lines, grain = len(image) * image.shape[1], max(1, 100_000 // image.shape[2])

        def clean(field: Array) -> Array:
            split(_add_divergence, lines, noisy, field, self._low, self._high, image, grain=grain)
            return self._problem.confine(image)

        for count in range(_DUAL_STEPS):
            momentum = np.float32(count / (count + 3))
            split(_ascend, lines, clean(ahead), radius, momentum, self.field, ahead, grain=grain)
        return clean(self.field)


@kernel
def _add_divergence(
    start: int, stop: int, noisy: Array, field: Array, low: float, high: float, image: Array
) -> None:
    """For lines `start` to `stop`, counted through all slices."""
    _, rows, columns = image.shape
    one, linked = np.uint64(1), len(field) == 3
    for line in range(start, stop):
        z, row = np.uint64(line // rows), np.uint64(line % rows)
        last, earlier, other = len(field) - 1, z - np.uint64(z > 0), np.float32(z > 0)
        for at in range(columns):
            column = np.uint64(at)
            value = (
                noisy[z, row, column] + field[0, z, row + one, column + one] - field[0, z, row, column + one]
            )
            value += field[1, z, row + one, column + one] - field[1, z, row + one, column]
            if linked:
                value += field[last, z, row + one, column + one]
                value -= other * field[last, earlier, row + one, column + one]
            value = low if value < low else value
            image[z, row, column] = high if value > high else value


@inlined
def _accept(new: Array, momentum: float, old: Array, leading: Array) -> None:
    for column in range(len(new)):
        leading[column] = new[column] + momentum * (new[column] - old[column])
        old[column] = new[column]


@kernel
def _ascend(
    start: int, stop: int, image: Array, radius: float, momentum: float, field: Array, ahead: Array
) -> None:
    """One projected gradient step from `ahead` to the new `field`, and from there to the new `ahead`."""
    (slices, rows, columns), pace = image.shape, np.float32(0.25 / len(field))
    new = np.zeros((3, columns), np.float32)
    down, right, onwards = new[0], new[1], new[2]
    for line in range(start, stop):
        z, row = line // rows, line % rows
        here, below, beside = image[z, row], image[z, min(row + 1, rows - 1)], image[z, row, 1:]
        ahead_down, ahead_right = ahead[0, z, row + 1, 1:], ahead[1, z, row + 1, 1:]
        for column in range(columns - 1):
            right[column] = ahead_right[column] + pace * (beside[column] - here[column])
        if len(field) == 3:
            behind, ahead_onwards = image[min(z + 1, slices - 1), row], ahead[2, z, row + 1, 1:]
            for column in range(columns):
                onwards[column] = ahead_onwards[column] + pace * (behind[column] - here[column])
        for column in range(columns):
            vertical, sideways, deep = (
                ahead_down[column] + pace * (below[column] - here[column]),
                right[column],
                onwards[column],
            )
            length = np.sqrt(vertical * vertical + sideways * sideways + deep * deep)
            shrink = radius / (length if length > radius else radius)
            down[column], right[column], onwards[column] = vertical * shrink, sideways * shrink, deep * shrink
        for axis in range(len(field)):
            _accept(new[axis], momentum, field[axis, z, row + 1, 1:], ahead[axis, z, row + 1, 1:])
