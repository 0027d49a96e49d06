"""A learned dictionary, and learning one."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Array
from core.compute import serial_blas
from core.errors import InputError
from core.iteration import Checkpoint
from core.learning.model import ModelOptions
from core.learning.training import TrainingSet, standardise
from core.notices import Notice
from core.options import Report
from core.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Dictionary:
    """What a model learned, on the grey scale of `training`.

    `training` is a sample of the images. Reconstruction matches grey scales against it, and learns again
    from it when the scan has another pixel size or inverted contrast.
    """

    model: ModelOptions
    arrays: Mapping[str, Array]
    training: TrainingSet

    def atom_images(self) -> Array:
        """The atoms as (count, rows, columns)."""
        return self.model.atom_images(self.arrays)

    def summary(self) -> Report:
        return {
            "model": self.model.model_dump(mode="json"),
            "atoms": len(self.atom_images()),
            "patch_shape": list(self.model.patch_shape),
            "grey_range": [self.training.low * self.training.unit, self.training.high * self.training.unit],
            "pixel_size": self.training.pixel_size,
        }


@dataclass(frozen=True, eq=False)
class Learned:
    dictionary: Dictionary
    report: Report
    notices: list[Notice]


def check_training_shapes(shapes: Sequence[Sequence[int]], model: ModelOptions) -> None:
    """Refuse images that cannot be learned from, by their shapes alone."""
    if not shapes:
        raise InputError("give at least one training image", "images")
    rows, columns = model.patch_shape
    for index, shape in enumerate(shapes):
        if len(shape) != 2:
            raise InputError(f"has shape {tuple(shape)}; a training image is 2-D", f"images.{index}")
        if shape[0] < rows or shape[1] < columns:
            raise InputError(
                f"is {shape[0]} x {shape[1]}, smaller than a patch of {rows} x {columns}; "
                "give a larger image, or choose a smaller patch",
                f"images.{index}",
            )


def learning_memory(shapes: Sequence[Sequence[int]], model: ModelOptions) -> int:
    """About how many bytes learning needs."""
    sizes = [int(np.prod(shape, dtype=float)) for shape in shapes]
    return model.memory() + 16 * sum(sizes) + 24 * max(sizes, default=0)


def learn(
    images: Sequence[ArrayLike],
    model: ModelOptions,
    *,
    pixel_size: float | None = None,
    progress: Progress = silent,
    checkpoint: Checkpoint | None = None,
) -> Learned:
    """Learn a dictionary from 2-D images that share one grey scale, whatever that is."""
    started = time.perf_counter()
    check_training_shapes([np.shape(image) for image in images], model)
    training = standardise(images, pixel_size)
    with serial_blas():
        fitted = model.fit(training.images(), progress, checkpoint)
    dictionary = Dictionary(model, fitted.arrays, training.sample())
    report = {**dictionary.summary(), **fitted.report, "seconds": time.perf_counter() - started}
    return Learned(dictionary, report, fitted.notices)
