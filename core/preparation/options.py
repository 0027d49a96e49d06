"""What a request says about a scan: where its parts are, and what is done to them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from core.formats.contents import Axis, LengthUnit, Values
from core.formats.sources import ArrayName, ArraySource, FileId, RawLayout
from core.options import Options
from core.projection import Geometry, ImageGrid
from core.selection import Selection, Span

MAX_HARDENING = 100


class Companion(Options):
    """An array that goes with the projections, in their file or in another."""

    file: FileId | None = Field(None, description="The id of an uploaded file; the scan's own by default.")
    array: ArrayName | None = Field(None, description="Its name or HDF5 path, if the file holds several.")


class FrameSource(Companion):
    """Flat or dark frames. Several are averaged."""

    raw: RawLayout | None = Field(None, description="The layout of a file that has no header.")


class AngleSource(Companion):
    """A list of angles, as text or as an array."""

    unit: Literal["deg", "rad"] | None = Field(None, description="Overrides the unit that the file states.")
    entries: Selection | None = Field(None, description="Which of the list's entries; all by default.")


def _file_id_is_short_for_source(value: object) -> object:
    return {"file": value} if isinstance(value, str) else value


Frames = Annotated[
    FrameSource, BeforeValidator(_file_id_is_short_for_source, json_schema_input_type=str | FrameSource)
]
AngleList = Annotated[
    AngleSource, BeforeValidator(_file_id_is_short_for_source, json_schema_input_type=str | AngleSource)
]


class ScanSource(ArraySource):
    """The projections, and what goes with them. What is left out is looked for in their file."""

    axes: tuple[Axis, ...] | None = Field(
        None, description="The array's axes in order; by default (angle, detector) or (angle, row, detector)."
    )
    flats: Frames | Literal[False] | None = Field(
        None, description="Frames with the beam on and no object; false ignores those in the file."
    )
    darks: Frames | Literal[False] | None = Field(
        None, description="Frames with the beam off; false ignores those in the file."
    )
    angles: AngleList | None = Field(None, description="A file or array that holds one angle per view.")
    rows: Selection | None = Field(
        None,
        description="Which detector rows become slices; all by default. "
        "Of a cone, the slices that are level with them at the axis.",
    )
    views: Selection | None = Field(None, description="Which views to use; all by default.")
    columns: Span | None = Field(
        None, description="Which detector columns to use. The centre still counts from the file's first."
    )

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: tuple[Axis, ...] | None) -> tuple[Axis, ...] | None:
        if axes is not None and sorted(axes) not in (["angle", "detector"], ["angle", "detector", "row"]):
            raise ValueError('name "angle" and "detector" once each, and "row" too for a stack')
        return axes

    @field_validator("columns")
    @classmethod
    def _neighbouring_columns(cls, columns: Span | None) -> Span | None:
        if columns is not None and columns.step != 1:
            raise ValueError("columns cannot have a step; use preparation.binning")
        return columns

    def files(self) -> list[str]:
        """The id of every file that this names, the projections' first."""
        companions = (part.file for part in (self.flats, self.darks, self.angles) if part and part.file)
        return list(dict.fromkeys((self.file, *companions)))


class Preparation(Options):
    """The steps from what the detector wrote to line integrals. "auto" acts only on clear evidence."""

    values: Values | Literal["auto"] = Field(
        "auto",
        description="What the array holds. Counts are divided by the flats, or else by the air level; "
        "counts and transmission go through the logarithm. Auto means counts if there are flats or darks, "
        "or if the values are whole numbers and air is bright.",
    )
    air: Annotated[float, Field(ge=-1e30, le=1e30)] | Literal["auto", "edges", "none"] = Field(
        "auto",
        description="What a ray through air reads, after flats and darks and before the logarithm: a number, "
        "or edges to measure it at the detector's ends in each view, or none for no correction.",
    )
    zingers: bool = Field(
        True, description="Leave out single readings that are far brighter than everything round them."
    )
    drop_bad_frames: bool = Field(
        True, description="Leave out views and flats that have no beam, and views that have no object."
    )
    shifts: bool = Field(True, description="Undo the shift of each view, where the file states one.")
    beam_hardening: Annotated[float, Field(ge=0, le=MAX_HARDENING)] | Literal["auto"] = Field(
        0.0,
        description="Remove cupping: each line integral p becomes p + this × p². Auto finds the strength "
        "that makes the object's main material even.",
    )
    stripes: bool | Literal["auto"] = Field(
        "auto", description="Remove the stripes of faulty detector pixels, which become rings in the image."
    )
    weights: bool | Literal["auto"] = Field(
        "auto", description="Trust each ray by the photons that it counted. Auto does so for counts."
    )
    binning: int = Field(
        1, ge=1, le=64, description="Average this many detector columns, and rows, into one."
    )
    wide_object: bool = Field(
        True, description="Allow for an object that the data show to reach past the detector or the image."
    )


class ScanOptions(Options):
    """Everything that turns uploaded files into slices ready to reconstruct."""

    scan: ScanSource
    geometry: Geometry = Geometry()
    image: ImageGrid = ImageGrid()
    preparation: Preparation = Preparation()
    length_unit: LengthUnit | None = Field(
        None, description="The unit of this request's lengths and of the result; by default the file's."
    )
