"""A reconstruction in memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from core.figures import preview_png
from core.formats import LengthUnit, OutputFormat, write_array
from tomolex.arguments import Document, StrPath, output_format

if TYPE_CHECKING:
    from tomolex.local.learning import Dictionary


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """A slice (y, x) or a volume (slice, y, x), in attenuation per length unit. It can be a training image.

    `report` holds every value that was used. The lengths are None where the scan gave none.
    `dictionary` is the self-taught one, if the method has `save_as`.
    """

    image: NDArray[np.float32]
    report: Document
    warnings: list[str]
    pixel_size: float | None
    slice_spacing: float | None
    length_unit: LengthUnit | None
    dictionary: "Dictionary | None" = None

    def __repr__(self) -> str:
        return f"<Reconstruction of shape {self.image.shape} by {self.report['method']['type']}>"

    def _repr_png_(self) -> bytes:
        """How a notebook shows it."""
        return preview_png(self._middle())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype, copy=copy)

    def save(self, path: StrPath) -> Path:
        """Write it in the format of the path's ending, with its pixel size and its report."""
        target, format = Path(path).expanduser(), cast(OutputFormat, output_format(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        image = self._middle() if format == "png" else self.image
        write_array(
            target,
            format,
            image.shape,
            image.reshape(-1, *image.shape[-2:]),
            self.pixel_size,
            self.report,
            length_unit=self.length_unit,
            slice_spacing=self.slice_spacing,
        )
        return target

    def _middle(self) -> NDArray[np.float32]:
        return self.image if self.image.ndim == 2 else self.image[len(self.image) // 2]
