"""What every kind of dictionary provides. A new kind is one subclass and one line in `registry`."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from pydantic import Field

from core.arrays import Array
from core.iteration import Checkpoint
from core.notices import Notice
from core.options import Options, Report
from core.progress import Progress

FEW_PATCHES = Notice.warning(
    "few_patches", "images", "The images are too small for a dictionary of this size."
)


@dataclass(frozen=True)
class Fitted:
    """What learning found: the arrays to store, and what to tell the user."""

    arrays: dict[str, Array]
    report: Report
    notices: list[Notice] = field(default_factory=list)


class ModelOptions(Options):
    """The options of one kind of dictionary, and how that kind is learned."""

    type: str
    seed: int = Field(0, ge=0, lt=2**32, description="The same seed and images give the same dictionary.")

    @property
    @abstractmethod
    def patch_shape(self) -> tuple[int, int]:
        """Rows and columns of a patch."""

    def for_slices(self) -> Self:
        """The model for images that are not neighbouring slices."""
        return self

    @abstractmethod
    def memory(self) -> int:
        """About how many bytes `fit` needs, beside the images."""

    @abstractmethod
    def fit(self, images: Sequence[Array], progress: Progress, checkpoint: Checkpoint | None) -> Fitted:
        """Learn from float32 images, each at least a patch in size, whose largest magnitude is 1."""

    @abstractmethod
    def fault(self, arrays: Mapping[str, Array]) -> str | None:
        """What is wrong with finite arrays that a file says this model learned, if anything."""

    @abstractmethod
    def atom_images(self, arrays: Mapping[str, Array]) -> Array:
        """The atoms as (count, rows, columns), for pictures."""
