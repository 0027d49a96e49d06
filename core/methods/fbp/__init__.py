"""Filtered back projection, at any angles (Kak and Slaney, chapter 3).

On a cone beam it is the method of Feldkamp, Davis and Kress (1984), or FDK.
"""

from core.methods.fbp.method import FBP, filtered_back_projection

__all__ = ["FBP", "filtered_back_projection"]
