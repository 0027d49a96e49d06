"""The forward projection."""

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel, split
from core.projection.cone import shadows
from core.projection.cone.orbit import Orbit, slants_from
from core.projection.cone.shadows import SHARES, STEP, TAPS
from core.projection.cone.tiles import (
    COLUMNS,
    RUN,
    SIDE,
    SLICES,
    SLICES_AHEAD,
    STRETCH,
    Tile,
    cleared,
    tile_at,
    tile_count,
    view_blocks,
    views_for_a_thread,
)
from core.projection.geometry import Layout
from core.vectors import (
    LANES,
    WIDE,
    at_most,
    clipped,
    counting_wide,
    differences,
    interpolated,
    item,
    load_first,
    load_wide,
    prefetch,
    repeated_wide,
    store,
    store_first,
    transpose_block,
)


def forward(layout: Layout, volume: Array, orbit: Orbit | None = None) -> Array:
    """(slice, y, x) to (row, view, ray). An `orbit` takes the place of the layout's circle."""
    path = orbit.checked(layout) if orbit else Orbit.of(layout)
    sinograms = np.empty(layout.data_shape, np.float32)

    def project(start: int, stop: int) -> None:
        blocks = view_blocks(start, stop)
        most = max(views.stop - views.start for views in blocks)
        room = np.empty((most, layout.rays + LANES, layout.rows + WIDE), np.float32)
        for views in blocks:
            (turned := room[: views.stop - views.start]).fill(0)
            _project(path.with_views(views), volume, layout.rows, layout.rays, turned)
            _turn_back(path, views.start, layout.pixel_size, turned, sinograms)

    split(project, layout.views, grain=views_for_a_thread(layout))
    return sinograms


@kernel
def _project(orbit: Orbit, volume: Array, rows: int, rays: int, turned: Array) -> None:
    """Add the shadows of all voxels to (view, column, row), which has room to spare after both."""
    (slices, height, width), (views, wide, tall) = volume.shape, turned.shape
    # An odd number of vectors keeps the columns from competing for the same places in the cache.
    long = (min(slices, SLICES) // WIDE + 3 | 1) * WIDE
    sums, planes = cleared(COLUMNS * long), cleared(LANES * COLUMNS + WIDE)
    patch, (table, starts) = cleared((rays + TAPS) * WIDE), shadows.empty_tables()
    for number in range(tile_count(volume.shape)):
        tile = tile_at(number, volume.shape)
        if not _sum_slices(volume, tile, planes, sums, long):
            continue
        shadows.place(tile, (-(width - 1) / 2, (height - 1) / 2), table)
        count = tile.down * tile.across
        for view in range(views):
            shadow = shadows.cast(orbit, view, tile, rays, False, True, table, starts)
            level, centre = orbit.level[view] - tile.bottom, orbit.row[view]
            lowest, highest = shadows.reach(
                centre, -level, tile.slices - level, shadow.shortest, shadow.tallest, rows
            )
            least, most = 1 / shadow.tallest, 1 / shadow.shortest
            for tap in range(0, shadow.taps, TAPS):
                shadows.share(tap, table, starts)
                columns = min(shadow.last + min(TAPS, shadow.taps - tap), rays - tap) - shadow.first
                for row in range(lowest, highest, RUN):
                    up = row - centre
                    start, stop = shadows.reach(
                        level, up, up + min(RUN, highest - row), least, most, tile.slices
                    )
                    if start < stop <= start - start % WIDE + STRETCH:  # aligned loads are quicker
                        start -= start % WIDE
                    to = (view * wide + shadow.first + tap) * tall + row
                    # These arrive while the run is added up.
                    for column in range(columns):
                        prefetch(turned, to + column * tall)
                        prefetch(turned, to + column * tall + RUN)
                    for z in range(start, stop, STRETCH):
                        ends = up, level - z, min(STRETCH, tile.slices - z)
                        if shadow.taps - tap > 2:
                            _add_run(sums, z, long, count, table, starts, ends, 3, patch, shadow.first)
                        else:
                            _add_run(sums, z, long, count, table, starts, ends, 2, patch, shadow.first)
                    for column in range(columns):
                        at = to + column * tall
                        store(turned, at, load_wide(turned, at) + load_wide(patch, column * WIDE))
                        store(patch, column * WIDE, repeated_wide(0))


@inlined
def _sum_slices(volume: Array, tile: Tile, planes: Array, sums: Array, long: int) -> bool:
    """Fill (column, face) with the sum of the voxels below each face. False if all of them are zero."""
    (_, height, width), count = volume.shape, tile.down * tile.across
    zero, blank = repeated_wide(0), 2**WIDE - 1
    for face in range(tile.slices + 1):
        at, before = face % LANES * COLUMNS, (face - 1) % LANES * COLUMNS
        if face:
            first = ((tile.bottom + face - 1) * height + tile.top) * width + tile.left
            for line in range(tile.down):
                for along in range(0, SIDE, WIDE):
                    prefetch(volume, first + line * width + along + SLICES_AHEAD * height * width + WIDE - 1)
                    values = load_first(volume, first + line * width + along, tile.across - along)
                    blank &= at_most(values, zero) & at_most(zero, values)
                    cell = line * tile.across + along
                    store(planes, at + cell, load_wide(planes, before + cell) + values)
        else:
            for column in range(0, COLUMNS, WIDE):
                store(planes, column, zero)
        if face % LANES == LANES - 1 or face == tile.slices:
            for column in range(0, count, LANES):
                transpose_block(planes, column, COLUMNS, sums, column * long + face - face % LANES, long)
    return bool(blank != 2**WIDE - 1)


@inlined
def _add_run(
    sums: Array,
    z: int,
    long: int,
    count: int,
    table: Array,
    starts: Array,
    ends: tuple[float, float, int],
    taps: int,
    patch: Array,
    first: int,
) -> None:
    """Add what each column has in a run of rows to `patch`, which is (detector column from `first`, row)."""
    edges, origin = repeated_wide(ends[0]) + counting_wide(), repeated_wide(ends[1])
    zero, last = repeated_wide(0), repeated_wide(ends[2])
    for column in range(count):
        places = clipped(origin + edges * repeated_wide(item(table, STEP + column)), zero, last)
        at, to = column * long + z, (item(starts, column) - first) * WIDE
        values = differences(interpolated(load_wide(sums, at), load_wide(sums, at + WIDE), places))
        for tap in range(taps):
            share, cell = repeated_wide(item(table, SHARES + tap * COLUMNS + column)), to + tap * WIDE
            store(patch, cell, load_wide(patch, cell) + share * values)


@kernel
def _turn_back(orbit: Orbit, first: int, voxel: float, turned: Array, sinograms: Array) -> None:
    """Write the views from `first` on, in the layout's unit of length."""
    (rows, _, rays), (views, wide, tall) = sinograms.shape, turned.shape
    lines = cleared(LANES * WIDE)
    for view in range(first, first + views):
        for block in range(0, rows, LANES):
            for column in range(0, rays, WIDE):
                for part in range(0, min(WIDE, rays - column), LANES):
                    at = ((view - first) * wide + column + part) * tall + block
                    transpose_block(turned, at, tall, lines, part, WIDE)
                for row in range(block, min(block + LANES, rows)):
                    lengths = repeated_wide(voxel) * slants_from(orbit, view, row, column)
                    to = (row * sinograms.shape[1] + view) * rays + column
                    store_first(
                        sinograms, to, rays - column, lengths * load_wide(lines, (row - block) * WIDE)
                    )
