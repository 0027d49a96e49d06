"""What a user can say about reconstruction with a tensor or matrix dictionary."""

from typing import Literal

from pydantic import Field

from core.options import Options

# At the paper's size there are 30 coefficients for each pixel, and FISTA holds about ten dense copies.
_BYTES_PER_PIXEL = {"split": 200, "fista": 2400}


class PaperOptions(Options):
    """For tensor and matrix dictionaries. Weights are for pixels of side 1 and grey values up to 1."""

    prior: Literal["sparse", "sparse_nuclear"] = Field(
        "sparse_nuclear",
        description="Tensor and matrix: penalise the sum of the codes, or that and their nuclear norm.",
    )
    solver: Literal["split", "fista"] = Field(
        "split",
        description="Tensor and matrix: the fast solver, or the paper's kind of method, which takes minutes.",
    )
    tau: float | None = Field(
        None, ge=0, le=1e6, description="Tensor and matrix: the prior's weight τ; from the data by default."
    )
    delta: float | None = Field(
        None,
        ge=0,
        le=1e4,
        description="Tensor and matrix: the weight δ of jumps at patch borders; from the data by default.",
    )
    iterations: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description="Tensor and matrix: the most iterations; by default 200 for split and 20,000 for fista.",
    )
    tolerance: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Tensor and matrix: stop at this relative change in one iteration; by default 1e-3 "
        "of the image for split, and 1e-7 of the codes for fista.",
    )

    def solver_memory(self, shape: tuple[int, int]) -> int:
        """About how many bytes the solver needs for an image of this shape, beside the scan."""
        return _BYTES_PER_PIXEL[self.solver] * shape[0] * shape[1]
