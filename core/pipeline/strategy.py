"""The three ways of solving a slab."""

from enum import Enum, auto

from core.methods.method import MethodOptions


class Strategy(Enum):
    # Parallel or fan rows that the method does not link: each is prepared, scaled and solved by itself.
    SLICE_BY_SLICE = auto()
    # A linear method such as FDK: the images of blocks of detector rows add up, so the slab needs no halo.
    ROW_BLOCKS = auto()
    # An iterative method on all the slab's rows at once, with a halo. A cone's slabs take several rounds.
    JOINT_FIT = auto()

    @classmethod
    def of(cls, method: MethodOptions, is_cut_apart: bool) -> "Strategy":
        """A method asks with `solves_slabs`, by which the volume was cut, and with `fits_data`."""
        if is_cut_apart:
            return cls.SLICE_BY_SLICE
        return cls.JOINT_FIT if method.fits_data else cls.ROW_BLOCKS
