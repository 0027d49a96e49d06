"""Reconstruction with a mixture dictionary."""

from core.methods.mixture.prior import MixturePrior

__all__ = ["MixturePrior"]
