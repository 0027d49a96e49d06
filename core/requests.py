"""What can be asked for: one model for each type of job, made of the science's own options."""

from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, field_validator

from core.details import Details, Lifetime
from core.formats import ImageSource
from core.learning import DEFAULT_MODEL, Model
from core.methods import Method
from core.options import Options, Report
from core.pipeline.preview import Look
from core.preparation import ScanOptions, ScanSource
from core.projection import Geometry, Simulation
from core.projection.geometry import Length
from core.studies import Sweep
from core.text import NAME, Line, Name

Image = Annotated[
    ImageSource,
    BeforeValidator(
        lambda value: {"file": value} if isinstance(value, str) else value,
        json_schema_input_type=str | ImageSource,
    ),
]
Images = Annotated[
    tuple[Image, ...],
    Field(min_length=1, max_length=1000, description="Training images: file ids, or parts of files."),
]
Part = TypeVar("Part", bound=Options)


class JobRequest(Options):
    labels: dict[Name, Line] = Field(
        {},
        max_length=32,
        description="Your own names and values, by which to list jobs.",
        json_schema_extra={"propertyNames": {"pattern": f"^{NAME}$"}},
    )
    expires_in: Lifetime | None = Field(
        None, description="Seconds after its end at which the job and its files are deleted."
    )

    def file_ids(self) -> dict[str, str]:
        """Each file that the request names, with the field that names it."""
        return dict(self._file_ids())

    def _file_ids(self) -> Iterator[tuple[str, str]]:
        for name, value in self:
            if isinstance(value, ScanSource):
                yield from ((id, f"{name}.file" if id == value.file else name) for id in value.files())
            elif isinstance(value, ImageSource):
                yield value.file, name
            elif isinstance(value, tuple):
                yield from (
                    (v.file, f"{name}.{n}") for n, v in enumerate(value) if isinstance(v, ImageSource)
                )

    def part(self, options: type[Part]) -> Part:
        """The fields that this request inherits from `options`, by themselves."""
        return options(
            **{name: getattr(self, name) for name in self.model_fields_set & set(options.model_fields)}
        )


class LearnRequest(JobRequest, Details):
    """Learn a dictionary from good images of a material."""

    name: Name = Field(description="The dictionary's name. A name that you already use gets a new version.")
    images: Images
    model: Model = DEFAULT_MODEL
    pixel_size: Length | None = Field(
        None, description="Of the images, in your scans' unit; by default what their files state."
    )


class ScanRequest(JobRequest, ScanOptions):
    support: Image | None = Field(None, description="A mask of the image's shape, 0 where nothing can be.")

    def settings(self) -> Report:
        """What was asked for, and nothing that was found, to use on other scans. A report keeps it."""
        unrepeated: dict[str, Any] = {"labels": True, "expires_in": True, "method": {"save_as"}}
        asked = self.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude=unrepeated)
        for part in (asked["scan"], *asked["scan"].values()):
            if isinstance(part, dict) and part.get("file") == self.scan.file:
                del part["file"]
        return asked


class ReconstructRequest(ScanRequest):
    """Reconstruct a slice or a volume."""

    method: Method = Field({"type": "tv"}, validate_default=True)


class PreviewRequest(ReconstructRequest):
    """One slice of a reconstruction at once, by FBP at a low resolution."""

    look: Look = Look()


class CompareRequest(ScanRequest):
    """Reconstruct one slice, or a cone's slices, by several methods, and set the results side by side."""

    methods: tuple[Method, ...] = Field(min_length=1, max_length=12)
    reference: Image | None = Field(
        None, description="The true image or volume, against which each result is scored."
    )

    @field_validator("methods")
    @classmethod
    def _keep_nothing(cls, methods: tuple[Method, ...]) -> tuple[Method, ...]:
        if any(method.saves_as() for method in methods):
            raise ValueError("a comparison keeps no dictionary; use save_as in a reconstruction")
        return methods


class SweepRequest(JobRequest, Sweep):
    """Learn the paper's dictionaries over a grid of options, and tabulate and plot how they do."""

    images: Images
    reference: Image | None = Field(None, description="An image that is not trained on, for the MAE.")


class SimulateRequest(JobRequest, Simulation):
    """Project an image into a sinogram, or a volume into projections, and add noise."""

    image: Image = Field(description="A file id, or a part of a file.")
    geometry: Geometry
