"""The paper's reconstruction: non-overlapping patches, each a sparse sum of non-negative atoms."""

from core.methods.paper.options import PaperOptions
from core.methods.paper.prior import PaperPrior

__all__ = ["PaperOptions", "PaperPrior"]
