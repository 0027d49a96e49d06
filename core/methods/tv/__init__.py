"""Reconstruction by total variation."""

from core.methods.tv.prior import TotalVariation, TVPrior

__all__ = ["TVPrior", "TotalVariation"]
