"""From a scan to an image."""

from core.methods.registry import Method
from core.methods.running import Reconstruction, reconstruct

__all__ = ["Method", "Reconstruction", "reconstruct"]
