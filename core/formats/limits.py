"""How large a file's contents may be."""

import math

import numpy as np
from pydantic import Field

from core.errors import LimitError
from core.options import Options


class Limits(Options):
    """Bounds on what a file may expand to. They are checked from headers, before any data is decoded."""

    max_expanded_bytes: int = Field(
        64 * 2**30, ge=1, description="Bytes that an archive, an array or a result may expand to."
    )
    max_image_side: int = Field(
        16_384, ge=1, description="Pixels along a side of an image, or across the detector."
    )
    max_plane_values: int = Field(
        2**28, ge=1, description="Values in one picture, sinogram or compressed block, which is read whole."
    )
    max_entries: int = Field(100_000, ge=1, description="Members, pages or arrays in one file.")

    def check_bytes(self, size: int, what: str, field: str | None = None) -> None:
        if size > self.max_expanded_bytes:
            raise LimitError(
                f"{what} expands to {in_bytes(size)}, past the limit of {in_bytes(self.max_expanded_bytes)} "
                "(max_expanded_bytes); crop, bin or split it",
                field,
            )

    def check_array(self, shape: tuple[int, ...], dtype: np.dtype, what: str) -> None:
        self.check_bytes(math.prod(shape) * dtype.itemsize, f"{what}, of shape {shape},")

    def check_plane(self, shape: tuple[int, ...], what: str, field: str | None = None) -> None:
        if (values := math.prod(shape)) > self.max_plane_values:
            raise LimitError(
                f"{what}, of shape {shape}, holds {values:,} values, past the limit of "
                f"{self.max_plane_values:,} (max_plane_values); crop or bin it",
                field,
            )

    def check_side(self, side: int, what: str, field: str | None = None) -> None:
        if side > self.max_image_side:
            raise LimitError(
                f"{what} is {side:,} pixels across, past the limit of {self.max_image_side:,} "
                "(max_image_side); crop or bin it",
                field,
            )

    def check_entries(self, count: int, what: str) -> None:
        if count > self.max_entries:
            raise LimitError(
                f"{what} has at least {count:,} entries, past the limit of {self.max_entries:,} "
                "(max_entries); split it"
            )


def in_bytes(size: float) -> str:
    """Spell a size for a message."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} TiB"
