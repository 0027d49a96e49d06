"""From a scan to an image."""

from core.methods.method import Reconstruction
from core.methods.registry import Method
from core.methods.running import reconstruct

__all__ = ["Method", "Reconstruction", "reconstruct"]
