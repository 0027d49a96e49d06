"""Reading pictures, and slices of volumes, to learn from or to simulate."""

from pathlib import Path

from pydantic import Field

from core.arrays import Array, finite_plane
from core.errors import InputError
from core.formats.base.catalogue import PICTURES
from core.formats.base.lazy import axes_to_keep
from core.formats.base.planes import read_planes
from core.formats.contents import ArrayInfo, Contents
from core.formats.files import open_file
from core.formats.limits import Limits
from core.formats.sources import ArraySource, choose_array
from core.notices import Notice
from core.selection import Selection, select


class ImageSource(ArraySource):
    """The images in an upload: a picture, the slices of a (slice, y, x) volume, or a zip of pictures."""

    slices: Selection | None = Field(None, description="Which slices of a volume; all by default.")


def image_shapes(contents: Contents, source: ImageSource, limits: Limits) -> list[tuple[int, int]]:
    """The shape of each image that `read_images` would give, from the description alone."""
    shapes: list[tuple[int, int]] = []
    for info, shape, slices in _chosen(contents, source, limits):
        if info.non_finite and source.slices is None:
            raise InputError(
                f"holds {info.non_finite} NaN or infinite values; replace them or crop them away"
            )
        shapes += [shape] * len(slices)
    return shapes


def read_images(
    path: Path, name: str, source: ImageSource, limits: Limits
) -> tuple[list[Array], list[Notice]]:
    """Read the images as (y, x), in the type that the file has, with notices on how they were read."""
    with open_file(path, name, limits) as file:
        images = [
            finite_plane(plane, name)
            for info, _, slices in _chosen(file.contents, source, limits)
            for plane in read_planes(file.array(info.name, source.raw).squeezed(2).as_stack(), slices)
        ]
        return images, list(file.catalogue.notices)


def _chosen(
    contents: Contents, source: ImageSource, limits: Limits
) -> list[tuple[ArrayInfo, tuple[int, int], Array]]:
    """Each array to read, with the shape and the indices of its images."""
    arrays = [info for info in contents.arrays if info.name.lower().endswith(PICTURES) and not info.made_of]
    if not arrays or source.array or source.raw or source.slices is not None:
        arrays = [choose_array(contents, source.array, source.raw)]
    chosen = []
    for info in arrays:
        shape = tuple(info.shape[axis] for axis in axes_to_keep(info.shape, 2))
        if len(shape) not in (2, 3):
            raise InputError(f"has shape {info.shape}; send a 2-D image or a (slice, y, x) volume")
        if len(shape) == 3 and shape[2] in (3, 4) and shape[0] > 4:
            raise InputError(
                f"has shape {info.shape}, which looks like colour channels; send it as grey values, "
                "or as PNG or TIFF"
            )
        count, height, width = (1, *shape)[-3:]
        limits.check_side(max(height, width), "the image")
        chosen.append((info, (height, width), select(source.slices, count, "slices")))
    return chosen
