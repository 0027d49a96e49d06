"""The paper's reconstruction problem (Soltani, Kilmer and Hansen, arXiv:1506.04954, section 5).

    minimise  ‖Ax − b‖²/(2m) + τ(‖C‖₁ [+ ‖C‖_*]) + δ²‖Lx‖²/(2 n_L)   over C ≥ 0, with x tiled from D * C.

The solvers work on m times this. Patches cover a *canvas*: the image, grown down and to the right to a whole
number of them. Canvas pixels outside the image or its support reach neither the rays nor the borders.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from core.arrays import Array
from core.compute import dot
from core.learning.paper.tiles import cut, padded_shape, tile
from core.solver.problem import Problem


def border_count(shape: tuple[int, int], patch: tuple[int, int]) -> int:
    """n_L: how many pairs of neighbouring pixels lie in different patches."""
    return (shape[0] - 1) // patch[0] * shape[1] + (shape[1] - 1) // patch[1] * shape[0]


def tube_gram(codes: csr_array | Array, length: int) -> Array:
    """CᵀC, for the codes laid out as the paper's sq × r matrix C."""
    if isinstance(codes, np.ndarray):
        tubes = codes.reshape(-1, length)
    else:
        patches = np.repeat(np.arange(codes.shape[0]), np.diff(codes.indptr))
        used, rows = np.unique(patches * codes.shape[1] + codes.indices // length, return_inverse=True)
        tubes = np.zeros((len(used), length))
        tubes[rows, codes.indices % length] = codes.data
    return np.asarray(tubes.T @ tubes)


@dataclass(frozen=True, eq=False)
class Objective:
    """One slice's problem with its weights. Patches are flattened; codes are (patch, atom · r + shift)."""

    problem: Problem
    patch: tuple[int, int]
    length: int  # of a tube: r, or 1 for a matrix dictionary
    tau: float
    delta: float
    nuclear: bool

    @property
    def code_weight(self) -> float:
        return self.problem.rays * self.tau

    @property
    def border_weight(self) -> float:
        return self.problem.rays * self.delta**2 / max(1, border_count(self.problem.layout.shape, self.patch))

    @property
    def canvas(self) -> tuple[int, int]:
        return padded_shape(self.problem.layout.shape, self.patch)

    def image(self, patches: Array) -> Array:
        """As a slab of one."""
        return self.problem.confine(self._tiled(patches))

    def value(self, patches: Array, codes: csr_array | Array) -> float:
        """The paper's objective, where `patches` is D * `codes`."""
        image = self.image(patches)
        penalty = float(codes.sum())
        if self.nuclear:
            penalty += float(np.sqrt(np.linalg.eigvalsh(tube_gram(codes, self.length)).clip(0)).sum())
        smooth = self.problem.misfit(image) + self.border_weight * dot(image, self._borders(image)) / 2
        return (smooth + self.code_weight * penalty) / max(1, self.problem.rays)

    def hessian(self, patches: Array) -> Array:
        """The smooth terms' gradient is `hessian(patches) − target`."""
        image = self._inside(self._tiled(patches))
        return self._as_patches(self.problem.normal(image) + self.border_weight * self._borders(image))

    @cached_property
    def target(self) -> Array:
        empty = self.problem.confine(np.zeros(self.problem.shape, np.float32))
        return self._as_patches(self.problem.back_data - self.problem.normal(empty))

    def _tiled(self, patches: Array) -> Array:
        rows, columns = self.problem.layout.shape
        return tile(patches, self.canvas, self.patch)[None, :rows, :columns]

    def _inside(self, image: Array) -> Array:
        return image if self.problem.support is None else image * self.problem.support

    def _as_patches(self, image: Array) -> Array:
        canvas = np.zeros(self.canvas, np.float32)
        canvas[: image.shape[1], : image.shape[2]] = self._inside(image)[0]
        return cut(canvas, self.patch)

    def _borders(self, image: Array) -> Array:
        """LᵀLx."""
        result, support = np.zeros(image.shape, np.float32), self.problem.support
        for axis, side in enumerate(self.patch):
            before, after = (
                (slice(None),) * axis + (lines,) for lines in (np.s_[side - 1 : -1 : side], np.s_[side::side])
            )
            jumps = image[0][after] - image[0][before]
            if support is not None:
                jumps *= support[after] & support[before]
            result[0][after] += jumps
            result[0][before] -= jumps
        return result
