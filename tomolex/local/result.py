"""A reconstruction in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Array
from core.figures import preview_png
from core.formats import LengthUnit, write_array
from core.preparation import Plan
from tomolex.arguments import Document, StrPath
from tomolex.local.dictionary import Dictionary
from tomolex.notebook import as_html
from tomolex.saving import Format, Target, replacing


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """A slice (y, x) or a volume (slice, y, x), in attenuation per length unit. It can be a training image.

    `report` holds every value that was used. The lengths are None where the scan gave none.
    `dictionary` is the self-taught one, if the method has `save_as`.
    Each of the `notices` has a "code", a "severity", a "field" and a "message", which is in `warnings` too.
    `missed` is the amplitude of structure that the scan shows and `image` lacks, in its shape and units, and
    0 where nothing clearly is missing. FBP has none.
    """

    image: NDArray[np.float32]
    report: Document
    warnings: list[str]
    pixel_size: float | None
    slice_spacing: float | None
    length_unit: LengthUnit | None
    dictionary: Dictionary | None = None
    notices: list[Document] = field(default_factory=list)
    missed: NDArray[np.float32] | None = None

    def __repr__(self) -> str:
        return f"<Reconstruction of shape {self.image.shape} by {self.report['method']['type']}>"

    def _repr_html_(self) -> str:
        return as_html(repr(self), self._repr_png_(), self.report, self.warnings, self.notices)

    def _repr_png_(self) -> bytes:
        return preview_png(self._middle())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype, copy=copy)

    def save(self, path: StrPath, format: Format | None = None) -> Path:
        """Write it with its pixel size and its report, by default in the format of the path's ending.

        "zarr" is OME-Zarr, and "tiff16" a 16-bit TIFF for each slice. Both make a folder, or a .zip.
        """
        target = Target.of(path, format)
        write(target, self.image.shape, self.image.reshape(-1, *self.image.shape[-2:]), self, self.report)
        return target.path

    def _middle(self) -> NDArray[np.float32]:
        return self.image if self.image.ndim == 2 else self.image[len(self.image) // 2]


def write(
    target: Target,
    shape: tuple[int, ...],
    slices: Iterable[Array],
    grid: Plan | Reconstruction,
    report: Document,
    deflated_size: int | None = None,
) -> None:
    with replacing(target.path, target.is_folder) as path:
        write_array(
            path,
            target.format,
            shape,
            slices,
            grid.pixel_size,
            report,
            length_unit=grid.length_unit,
            slice_spacing=grid.slice_spacing,
            deflated_size=deflated_size,
        )
