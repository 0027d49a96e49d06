"""How a cone's slabs share the rays that climb through several of them.

Each round starts from the same estimate of the whole volume. A slab takes on the share of each ray's
residual that it has of the ray's length, with the ray's weight over that share. So the slabs' corrections
never add up to too much, and once the rounds stop changing the volume, it is the whole problem's solution.

The first round has no estimate, so a ray's share is only a guess, and weighs as little as the object's
contrast makes it uncertain.

In a rough round, a slab's file holds its core's image, and then that image's projection on the slab's rows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.pipeline.cutting import Piece
from core.pipeline.job import EarlierOutput
from core.projection import Cone, Layout, Projector, Scan
from core.projection.cone import slants
from core.projection.geometry import within
from core.solver.problem import Normalisation

_LEAST_SHARE = 0.01
_MOST_VARIANCE = 1e4


def slab_problem(
    scan: Scan, normalisation: Normalisation, piece: Piece, before: Sequence[tuple[Piece, EarlierOutput]]
) -> tuple[Scan, Array | None]:
    """Subtract the other slabs' projections from the rows that see this slab.

    Args:
        scan: Line integrals as (row, view, ray). Overwritten, to save memory.
        before: Each slab with its result of the round before; empty in the first round.

    Returns:
        The slab's scan, and its starting volume as (slice, y, x), or None in the first round.
    """
    layout, data = scan.layout, scan.sinogram
    projector = Projector(layout)
    start = np.zeros(layout.volume_shape, np.float32) if before else None
    for other, earlier in before:
        core, rows = range(*other.core), range(*other.rows)
        if start is not None and (shared := within(core, range(*piece.slices))):
            planes = earlier.planes(layout.shape, shared.start - core.start, shared.stop - core.start)
            start[shared.start - piece.slices[0] : shared.stop - piece.slices[0]] = planes
        if shared := within(rows, range(*piece.rows)):
            skipped = len(core) * math.prod(layout.shape)
            planes = earlier.planes(
                data.shape[1:], shared.start - rows.start, shared.stop - rows.start, skipped
            )
            data[shared.start - piece.rows[0] : shared.stop - piece.rows[0]] -= planes
    shares = projector.forward(np.ones(layout.volume_shape, np.float32))
    lengths = _lengths_across(layout)
    for row, slant in zip(shares, slants(layout), strict=True):
        row[:] = np.divide(row, lengths * slant, out=np.ones_like(row), where=lengths > 0).clip(0, 1)
    data *= shares
    if start is not None:
        data += projector.forward(start)
        variances = shares
    else:
        unknown = (
            normalisation.contrast
            * layout.pixel_size
            * max(layout.shape)
            / (normalisation.noise * normalisation.scale)
        )
        variances = 1 + np.float32(min(unknown**2, _MOST_VARIANCE)) * (1 - shares)
    weights = np.divide(1, variances, out=np.zeros_like(shares), where=shares > _LEAST_SHARE)
    if scan.weights is not None:
        weights *= scan.weights
    return replace(scan, sinogram=data, weights=weights), start


def projection(image: Array, layout: Layout, piece: Piece) -> Array:
    """Project the core's (slice, y, x) `image` onto the slab's rows, as (row, view, ray)."""
    core = range(piece.core[0] - piece.slices[0], piece.core[1] - piece.slices[0])
    return Projector(layout.part(core, range(layout.rows))).forward(image)


def _lengths_across(layout: Layout) -> Array:
    """Each (view, ray)'s length inside the image, in the source's plane."""
    assert layout.cone
    slices = 2 * math.ceil(1 / layout.rows_per_slice()[0]) + 1
    level = replace(layout, slices=slices, cone=Cone(1, layout.cone.spacing, 0.0, (slices - 1) / 2))
    return np.asarray(Projector(level).chords[0])
