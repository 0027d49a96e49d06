"""What was found in a file, as JSON: the reply to an upload, and all that is needed to check a request."""

from typing import Annotated, Literal, Self

from pydantic import AliasChoices, BaseModel, BeforeValidator, Field, computed_field

from core.notices import Notice, from_stored, messages

Axis = Literal["angle", "row", "detector"]
LengthUnit = Literal["nm", "um", "mm", "cm", "m"]
Values = Literal["counts", "transmission", "line_integrals"]
Unconfirmed = Literal["direction", "centre", "tilt"]


class ArrayInfo(BaseModel):
    """One array of real numbers."""

    name: str = Field(description="What a request's `array` calls it.")
    shape: tuple[int, ...]
    dtype: str
    non_finite: int | None = Field(None, description="NaN and infinite values; null if it was not counted.")
    range: tuple[float, float] | None = Field(
        None, description="The lowest and highest finite value; null if they were not looked for."
    )
    made_of: tuple[str, ...] | None = Field(
        None, description="The arrays that it links to or is put together from; null if that is not known."
    )


class FoundAngles(BaseModel):
    """An array that holds angles."""

    array: str
    unit: Literal["deg", "rad"] | None = Field(None, description="Null if the file does not say.")
    values: tuple[float | None, ...] = Field(description="Null stands for NaN or infinity.")
    by_file: tuple[int, ...] | None = Field(
        None, description="If the list names each angle's file: its entries in the order of those files."
    )


class FoundScan(BaseModel):
    """The arrays that make up a scan, and the geometry that the file states."""

    convention: str = Field(description="How the scan was recognised.")
    projections: str
    aliases: tuple[str, ...] = Field((), description="Other names by which `scan.array` chooses this scan.")
    axes: tuple[Axis, ...] | None = None
    flats: str | None = None
    darks: str | None = None
    angles: str | None = None
    name_numbers: str | None = Field(None, description="An array of the number in each view's file name.")
    beam: Literal["parallel", "fan", "cone"] | None = None
    detector_spacing: float | None = None
    spacing_at_axis: bool = Field(False, description="Whether the spacings are those at the axis.")
    row_spacing: float | None = Field(None, description="Null if the detector's pixels are square.")
    centre: float | None = None
    centre_row: float | None = None
    tilt: float | None = None
    source_origin: float | None = None
    source_detector: float | None = None
    length_unit: LengthUnit | None = None
    values: Values | None = Field(None, description="What the projections hold, if the file says.")
    white_level: float | None = Field(None, description="What the open beam reads, in a scan with no flats.")
    column_shifts: str | None = Field(
        None, description="An array that says by how many columns each view lies too far towards the last."
    )
    row_shifts: str | None = Field(None, description="The same for rows.")
    unconfirmed: tuple[Unconfirmed, ...] = Field(
        (), description="What the file leaves in doubt, so that the data decide it."
    )
    image_shape: tuple[int, int] | None = Field(None, description="Of the image that was simulated.")
    image_slices: int | None = Field(None, description="Of the volume that was simulated in a cone.")
    pixel_size: float | None = Field(None, description="Of the image that was simulated.")
    notices: Annotated[list[Notice], BeforeValidator(from_stored)] = Field(
        default=[],
        validation_alias=AliasChoices("notices", "notes"),
        description="How it was read. A job repeats each, unless its request settles the matter.",
    )

    @computed_field(description="The messages of `notices`.")  # type: ignore[prop-decorator]
    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(messages(self.notices))

    def noting(self, notice: Notice, **changes: object) -> Self:
        """Copy the scan with one more notice, and with these changes."""
        return self.model_copy(update={"notices": [*self.notices, notice], **changes})


class Contents(BaseModel):
    """What was found in a file."""

    format: str
    size: int = Field(description="The file's size in bytes.")
    arrays: tuple[ArrayInfo, ...] = ()
    scan: FoundScan | None = None
    other_scans: tuple[FoundScan, ...] = Field((), description="Those that `scan.array` can choose instead.")
    angles: tuple[FoundAngles, ...] = ()
    other_angles: tuple[FoundAngles, ...] = Field((), description="The other lists that the scans name.")
    pixel_size: float | None = None
    pixel_height: float | None = Field(None, description="Null if the pixels are square.")
    slice_spacing: float | None = None
    length_unit: LengthUnit | None = None
    missing: dict[str, str] = Field({}, description="Entries that cannot be read, each with the reason.")
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = Field((), description="Those `notes` that a request has to settle.")
