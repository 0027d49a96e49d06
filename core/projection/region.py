"""A rectangle of each slice, for a result that needs no more."""

from dataclasses import dataclass

from pydantic import Field, field_validator

from core.arrays import Array
from core.options import Options, Report
from core.selection import Span, select


class Region(Options):
    """In the whole image's pixels, counted from its top left corner."""

    y: Span = Field(Span(), description="The region's rows, counted from the image's top; all by default.")
    x: Span = Field(Span(), description="The region's columns, counted from the left; all by default.")

    @field_validator("y", "x")
    @classmethod
    def _neighbouring_pixels(cls, span: Span) -> Span:
        if span.step != 1:
            raise ValueError("cannot have a step; for coarser pixels, use preparation.binning")
        return span


@dataclass(frozen=True)
class Window:
    """A region with its ends filled in, inside an image of the shape `whole`."""

    y: range
    x: range
    whole: tuple[int, int]

    @classmethod
    def of(cls, whole: tuple[int, int], region: Region | None = None) -> "Window":
        region = region or Region()
        y, x = select(region.y, whole[0], "image.region.y"), select(region.x, whole[1], "image.region.x")
        return cls(range(y[0], y[-1] + 1), range(x[0], x[-1] + 1), whole)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @property
    def corner(self) -> tuple[float, float]:
        """The x and y of its first pixel, in pixels from the rotation axis."""
        return self.x.start - (self.whole[1] - 1) / 2, (self.whole[0] - 1) / 2 - self.y.start

    def corner_in(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Its first row and column in whole slices, which may have an even margin all round."""
        return self.y.start + (shape[-2] - self.whole[0]) // 2, self.x.start + (
            shape[-1] - self.whole[1]
        ) // 2

    def cut(self, image: Array) -> Array:
        top, left = self.corner_in(image.shape)
        return image[..., top : top + len(self.y), left : left + len(self.x)]

    def report(self) -> Report:
        """As a request's `image.region`."""
        return {name: {"start": own.start, "stop": own.stop} for name, own in (("y", self.y), ("x", self.x))}
