"""PNG pictures of images and atoms."""

import io
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from core.arrays import Array
from core.learning import Dictionary
from core.quality import relative_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PREVIEW_SIDE = 1024
_ATOMS_SIDE = 800
_PANEL_INCHES = 2.8


def preview_png(image: Array) -> bytes:
    """The image in 8 bits, from its 0.5th to its 99.5th percentile, at most 1024 pixels a side."""
    picture = Image.fromarray(_eight_bit(image, *_window(image)))
    picture.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
    return _encoded(picture)


def atoms_png(dictionary: Dictionary) -> bytes:
    """Every atom, in reading order from the least variance to the most."""
    atoms = dictionary.atom_images()
    atoms = atoms[np.argsort(atoms.var(axis=(1, 2)), kind="stable")]
    across = math.ceil(math.sqrt(len(atoms)))
    spare = -len(atoms) % across
    tiles = np.pad(_eight_bit(atoms, *_window(atoms)), ((0, spare), (1, 0), (1, 0)), constant_values=255)
    sheet = tiles.reshape(-1, across, *tiles.shape[1:]).swapaxes(1, 2).reshape(-1, across * tiles.shape[2])
    zoom = max(1, _ATOMS_SIDE // max(sheet.shape))
    return _encoded(Image.fromarray(sheet[1:, 1:].repeat(zoom, 0).repeat(zoom, 1)))


def side_by_side_png(
    images: Mapping[str, Array], reference: Array | None = None, *, error_maps: bool = True
) -> bytes:
    """Titled images on one grey scale. With a reference: that first, the errors, and a row of error maps."""
    from matplotlib.figure import Figure  # slow to import, and most jobs draw no figure

    low, high = _window(np.median(list(images.values()), axis=0) if reference is None else reference)
    panels = list(images.items())
    if reference is not None:
        errors = [
            (f"{title}: {relative_error(image, reference):.1%} error", image) for title, image in panels
        ]
        panels = [("Truth", reference), *errors]
    rows = 2 if reference is not None and error_maps else 1
    aspect = float(np.clip(panels[0][1].shape[0] / panels[0][1].shape[1], 0.3, 2))
    figure = Figure((_PANEL_INCHES * len(panels), _PANEL_INCHES * aspect * rows + 0.45), layout="constrained")
    grid: list[list[Axes]] = figure.subplots(rows, len(panels), squeeze=False).tolist()
    for axes in figure.axes:
        axes.set_axis_off()
    for axes, (title, image) in zip(grid[0], panels, strict=True):
        axes.imshow(image, cmap="gray", vmin=low, vmax=high)
        axes.set_title(title, fontsize=10, parse_math=False)
    if reference is not None and error_maps:
        span = (high - low) / 2
        for axes, image in zip(grid[1][1:], images.values(), strict=True):
            shown = axes.imshow(image - reference, cmap="RdBu_r", vmin=-span, vmax=span)
        scale = grid[1][0].inset_axes((0.85, 0.1, 0.05, 0.8))
        figure.colorbar(shown, cax=scale, label="image − truth", ticklocation="left")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def _window(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)].astype(float)
    if not finite.size:
        return 0.0, 1.0
    low, high = np.percentile(finite, (0.5, 99.5))
    if low == high:
        low, high = finite.min(), finite.max()
    return float(low), float(high if high > low else low + (abs(low) or 1))


def _eight_bit(values: Array, low: float, high: float) -> Array:
    scaled = np.nan_to_num((values.astype(float) - low) / (high - low))
    return np.asarray(np.round(255 * np.clip(scaled, 0, 1)), np.uint8)


def _encoded(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()
