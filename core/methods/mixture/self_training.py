"""A mixture that is learned from the scan itself.

A TV image is wrong in detail, but its patches show the material's grey levels and shapes. A mixture learned
from them gives a better image, which trains a better mixture. Each such turn is a training round.

A large volume adds patches from up to two other slabs. After each round, a step towards the data puts back
fine details that the mixture does not know.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.learning import Dictionary
from core.learning.mixture import Gaussians, MixtureModel
from core.learning.mixture.gaussians import SQUARE, across_axes, learn_gaussians
from core.learning.mixture.spectra import SIDE
from core.learning.training import standardise
from core.methods.mixture.bank import self_trained_bank
from core.methods.mixture.loop import Loop
from core.progress import Progress
from core.solver.consensus import State


class Schedules(NamedTuple):
    """Each round's level of noise: from the start, to refine a mixture, and on one of the other slabs."""

    first: tuple[int, ...]
    refining: tuple[int, ...]
    other: tuple[int, ...]


THOROUGH = Schedules((0, 1, 2, 2, 3, 3, 3), (2, 3, 3, 3), (2, 3, 3))
# Where the TV image is nearly right already, or as right as the scan's errors allow.
BRIEF = Schedules((1, 2, 3, 3), (2, 3), (2, 3))
_ITERATIONS = 3  # in a round: one across each axis
_FIRST_SWEEPS = 4
_MODEL = MixtureModel(components=300, patches=60_000)
_SLICE_MODEL = MixtureModel(components=100, patches=20_000)
_MOST_SLICES = 64


def learned(images: Sequence[Array], linked: bool, seed: int, start: Gaussians | None) -> Gaussians:
    """Learn a mixture of the patches of these (slice, y, x) slabs."""
    # A patch must fit, however small the image.
    slabs = [
        np.pad(image, [(0, 0)] + [(0, max(0, SIDE - side)) for side in image.shape[1:]], "symmetric")
        for image in images
    ]
    stacks = [stack for slab in slabs for stack in (across_axes(slab) if linked else [slab])]
    size, sweeps = _MODEL if linked else _SLICE_MODEL, 1 if start else _FIRST_SWEEPS
    rng = np.random.default_rng(seed)
    return learn_gaussians(stacks, SQUARE, size.components, size.patches, sweeps, rng, start)


def self_train(
    loop: Loop, image: Array, model: Gaussians | None, schedule: tuple[int, ...], progress: Progress
) -> tuple[Gaussians, Array]:
    """Alternate reconstruction and learning, from a (slice, y, x) `image` and any earlier `model`.

    Returns:
        The mixture, and the slices that it last learned from, both on the grey scale of the loop's problem.
    """
    problem, linked, state = loop.problem, loop.linked, State.at(image)
    model = model or learned([image[problem.well_seen]], linked, 0, None)
    for number, level in enumerate(schedule):
        bank, total = self_trained_bank(model, problem.offset, linked), np.zeros_like(image)
        for turn in range(number * _ITERATIONS, (number + 1) * _ITERATIONS):
            progress(turn / (len(schedule) * _ITERATIONS), "learning from the scan")
            before = schedule[max(turn - 1, 0) // _ITERATIONS]
            state = loop.advance(state, bank, (before, level), turn, steady=turn % _ITERATIONS > 0)
            total += state.image
        image = total / np.float32(_ITERATIONS)
        image = loop.restored(image)
        model = learned([image[problem.well_seen]], linked, 1 + number, model)
    return model, image[problem.well_seen]


def as_dictionary(
    model: Gaussians, slices: Array, gain: float, pixel_size: float | None, linked: bool
) -> Dictionary:
    """Make a dictionary whose greys are attenuations. The mixture and the slices are `gain` times those."""
    planes = slices[:: -(-len(slices) // _MOST_SLICES)]
    planes = np.pad(planes, [(0, 0)] + [(0, max(0, SIDE - side)) for side in planes.shape[1:]], "symmetric")
    if not np.ptp(planes):  # an empty scan has no grey scale of its own
        planes[0, 0, 0] += 1
    training = standardise(list(planes), pixel_size).sample()
    model = model.scaled(1 / training.unit)
    arrays = model.tubes().arrays() | model.arrays("planar" if linked else "slice")
    options = (_MODEL if linked else _SLICE_MODEL).model_copy(update={"volume": linked})
    return Dictionary(options, arrays, replace(training, unit=training.unit / gain))
