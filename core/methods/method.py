"""What every method provides. A new method is one subclass and one line in `registry`."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

from pydantic import Field

from core.arrays import Array
from core.learning import Dictionary
from core.options import Options, Report
from core.progress import Progress
from core.projection import Layout, Scan


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image of attenuation per length unit, and how it came about.

    `settled` is the method with every automatic choice fixed. It gives the same image again, sooner, and
    treats the other slices of a volume alike.
    """

    image: Array
    settled: "MethodOptions"
    report: Report = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


Sharpness = Annotated[
    float,
    Field(
        ge=-10, le=10, description="+1 halves the prior's weight, for more detail and noise; −1 doubles it."
    ),
]


class MethodOptions(Options):
    """The options of one method, and the method itself."""

    fits_data: ClassVar[bool] = True

    type: str

    def dictionary_names(self) -> tuple[str, ...]:
        """The dictionaries that `run` needs."""
        return ()

    def memory(self, layout: Layout) -> int:
        """About how many bytes `run` needs."""
        return 160 * layout.shape[0] * layout.shape[1] + 200 * layout.views * layout.rays

    @abstractmethod
    def run(self, scan: Scan, dictionaries: Mapping[str, Dictionary], progress: Progress) -> Reconstruction:
        """Reconstruct one slice."""
