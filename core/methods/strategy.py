"""The three ways in which the pipeline solves a slab. A method says which it needs."""

from enum import Enum, auto


class Strategy(Enum):
    # Parallel or fan rows that the method does not link: each is prepared, scaled and solved by itself.
    SLICE_BY_SLICE = auto()
    # A linear method such as FDK: the images of blocks of detector rows add up, so the slab needs no halo.
    ROW_BLOCKS = auto()
    # An iterative method on all the slab's rows at once, with a halo. A cone's slabs take several rounds.
    JOINT_FIT = auto()

    @property
    def is_iterative(self) -> bool:
        """Whether a method that needs this fits its image to the data, and so must cover the whole object."""
        return self is not Strategy.ROW_BLOCKS
