"""Pixel sizes that were measured in different units. The science itself takes all lengths in one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from core.errors import InputError
from core.formats.catalogue import METRES
from core.formats.contents import LengthUnit
from core.learning import Dictionary
from core.options import Report


def common_pixel_size(
    known: Sequence[tuple[float, LengthUnit | None]],
) -> tuple[float | None, LengthUnit | None]:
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


def in_unit(dictionary: Dictionary, metadata: Report, unit: LengthUnit | None) -> Dictionary:
    """The dictionary with its pixel size in `unit`, if its file's metadata names its own."""
    provenance, size = metadata.get("provenance"), dictionary.training.pixel_size
    own = provenance.get("length_unit") if isinstance(provenance, dict) else None
    if not (size and unit and own and own in get_args(LengthUnit)):
        return dictionary
    training = replace(dictionary.training, pixel_size=size * METRES[own] / METRES[unit])
    return replace(dictionary, training=training)
