"""Pixel sizes that were measured in different units. The science itself takes all lengths in one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from core.errors import InputError
from core.formats.base.catalogue import METRES
from core.formats.contents import LengthUnit
from core.learning import Dictionary
from core.notices import Notice
from core.options import Report

PIXEL_SIZES_DIFFER = Notice.warning(
    "pixel_sizes_differ",
    "pixel_size",
    "The training files disagree about their pixel size, so it was not used.",
)

Size = tuple[float, LengthUnit | None]


def common_pixel_size(known: Sequence[Size]) -> tuple[float | None, LengthUnit | None]:
    """The one pixel size of training images, and its unit."""
    unit = next((own for _, own in known if own), None)
    sizes = [size * METRES[own] / METRES[unit] if own and unit else size for size, own in known]
    if sizes and max(sizes) > 1.05 * min(sizes):
        raise InputError(
            f"have pixel sizes from {min(sizes):g} to {max(sizes):g}; "
            "reconstruct them on one grid, or give pixel_size to treat them alike",
            "images",
        )
    return next(iter(sizes), None), unit


def training_pixel_size(
    given: float | None, results: Sequence[Size], files: Sequence[Size]
) -> tuple[float | None, LengthUnit | None, list[Notice]]:
    """Decide the training images' pixel size, and give it with its unit and any notice.

    Other programs' calibration may be stale, so files that disagree are set aside, and not refused.

    Args:
        results: The sizes of those images that Tomolex reconstructed.
        files: The sizes that the images' files state.
    """
    if given:
        return given, None, []
    try:
        return *common_pixel_size([*results, *files]), []
    except InputError as error:
        message = f"The files' pixel sizes were not used, as the images {error.message}."
        return *common_pixel_size(results), [PIXEL_SIZES_DIFFER.saying(message)]


def in_unit(dictionary: Dictionary, metadata: Report, unit: LengthUnit | None) -> Dictionary:
    """Convert the dictionary's pixel size to `unit`, if its file's metadata names its own."""
    provenance, size = metadata.get("provenance"), dictionary.training.pixel_size
    own = provenance.get("length_unit") if isinstance(provenance, dict) else None
    if not (size and unit and own and own in get_args(LengthUnit)):
        return dictionary
    training = replace(dictionary.training, pixel_size=size * METRES[own] / METRES[unit])
    return replace(dictionary, training=training)
