"""The back projection: the adjoint of the forward one, and Feldkamp's."""

from collections.abc import Callable
from functools import partial

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel, split
from core.progress import Progress, silent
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
from core.projection.region import Window
from core.vectors import (
    LANES,
    WIDE,
    clipped,
    counting_wide,
    interpolated,
    item,
    load_first,
    load_wide,
    padded,
    prefetch,
    repeated_wide,
    store,
    store_first,
    transpose_block,
)

_FILTERED_AT_ONCE = 2**16  # rays, which stay in the cache until they are summed


def back(layout: Layout, sinograms: Array, orbit: Orbit | None = None) -> Array:
    """The adjoint of `forward`."""
    path = orbit.checked(layout) if orbit else Orbit.of(layout)
    volume = np.empty(layout.volume_shape, np.float32)

    def fill(views: slice, sums: Array) -> None:
        _sum_rows(sinograms, views.start, path, layout.pixel_size, False, sums)

    _spread_views(layout, path, fill, False, Window.of(layout.shape), volume, silent)
    return volume


def feldkamp(
    layout: Layout, filtered: Callable[[slice], Array], window: Window, volume: Array, progress: Progress
) -> None:
    """Give each voxel of a window its shadow's mean over its depth squared, which is 1 at the axis.

    `filtered` gives a few views as contiguous float32 (row, view, ray). Several threads call it at once.
    """
    orbit, step = Orbit.of(layout), 1 + _FILTERED_AT_ONCE // (layout.rows * layout.rays)

    def fill(views: slice, sums: Array) -> None:
        for first in range(0, len(sums), step):
            own = sums[first : first + step]
            start = views.start + first
            _sum_rows(filtered(slice(start, start + len(own))), 0, orbit, 1.0, True, own)

    _spread_views(layout, orbit, fill, True, window, volume, progress)


def _spread_views(
    layout: Layout,
    orbit: Orbit,
    fill: Callable[[slice, Array], None],
    is_feldkamp: bool,
    window: Window,
    volume: Array,
    progress: Progress,
) -> None:
    """`fill` writes the running sums of some views."""
    tiles, grain, blocks = tile_count(volume.shape), views_for_a_thread(layout), view_blocks(0, layout.views)
    most = max(views.stop - views.start for views in blocks)
    # The last column is read up to two vectors past its end.
    room = np.zeros((most, padded(layout.rays + 2 * WIDE // LANES), padded(layout.rows + 1)), np.float32)

    def fill_part(first: int, start: int, stop: int) -> None:
        fill(slice(first + start, first + stop), room[start:stop])

    for views in blocks:
        progress(views.start / layout.views, "back projecting")
        sums = room[: views.stop - views.start]
        split(partial(fill_part, views.start), len(sums), grain=grain)
        given = orbit.with_views(views), sums, layout.rows, layout.rays, is_feldkamp, window.corner
        split(_spread, tiles, *given, views.start > 0, volume, grain=tiles * grain // len(sums))


@kernel
def _sum_rows(
    sinograms: Array, first: int, orbit: Orbit, voxel: float, is_feldkamp: bool, sums: Array
) -> None:
    """Fill `sums` with the views from `first` on, as (view, column, edge): the sum of the rows before it."""
    (rows, views, rays), (count, wide, tall) = sinograms.shape, sums.shape
    long = -(-rays // WIDE) * WIDE
    lines = cleared(LANES * long)
    for view in range(first, first + count):
        for column in range(0, rays, WIDE):
            store(lines, column, repeated_wide(0))
        for edge in range(1, rows + 1):
            at = ((edge - 1) * views + view) * rays
            own, before = edge % LANES * long, (edge - 1) % LANES * long
            for column in range(0, rays, WIDE):
                prefetch(sinograms, at + 2 * views * rays + column)
                values = load_first(sinograms, at + column, rays - column)
                if not is_feldkamp:
                    values = values * repeated_wide(voxel) * slants_from(orbit, view, edge - 1, column)
                store(lines, own + column, load_wide(lines, before + column) + values)
            if edge % LANES == LANES - 1 or edge == rows:
                for column in range(0, rays, LANES):
                    to = ((view - first) * wide + column) * tall + edge - edge % LANES
                    transpose_block(lines, column, long, sums, to, tall)


@kernel
def _spread(
    start: int,
    stop: int,
    orbit: Orbit,
    sums: Array,
    rows: int,
    rays: int,
    is_feldkamp: bool,
    corner: tuple[float, float],
    adds: bool,
    volume: Array,
) -> None:
    """Fill tiles `start` to `stop`, or add to them. `corner` is the x and y of the volume's first column."""
    views, wide, tall = sums.shape
    faces = cleared(-(-min(len(volume), SLICES) // RUN) * COLUMNS * WIDE)  # (run, column, face)
    planes, patch = cleared(WIDE * COLUMNS + WIDE), cleared((rays + TAPS) * 2 * WIDE)
    table, starts = shadows.empty_tables()
    for number in range(start, stop):
        tile = tile_at(number, volume.shape)
        shadows.place(tile, corner, table)
        count = tile.down * tile.across
        for view in range(views):
            if is_feldkamp:  # a constant takes the test out of the loop over columns
                shadow = shadows.cast(orbit, view, tile, rays, True, False, table, starts)
            else:
                shadow = shadows.cast(orbit, view, tile, rays, False, False, table, starts)
            level, centre = orbit.level[view] - tile.bottom, orbit.row[view]
            coming = min(view + 1, views - 1)
            middle, height = shadows.glance(orbit, coming, tile, table)
            lowest_ahead = orbit.row[coming] + (tile.bottom - orbit.level[coming]) * height
            for tap in range(0, shadow.taps, TAPS):
                shadows.share(tap, table, starts)
                columns = min(shadow.last + min(TAPS, shadow.taps - tap), rays - tap) - shadow.first
                for run, z in enumerate(range(0, tile.slices, RUN)):
                    up = z - level
                    lowest, highest = shadows.reach(
                        centre, up, up + min(RUN, tile.slices - z), shadow.shortest, shadow.tallest, rows
                    )
                    ahead = (coming * wide + middle - columns // 2 - 1) * tall + int(
                        lowest_ahead + z * height
                    )
                    _fetch_patch(sums, ahead, tall, columns + 2, run == 0)
                    for row in range(lowest, highest, STRETCH):
                        at = (view * wide + shadow.first + tap) * tall + row
                        _copy_patch(sums, at, tall, columns, patch)
                        ends = up, centre - row, min(STRETCH, rows - row)
                        if shadow.taps - tap > 2:
                            _add_run(patch, shadow.first, count, table, starts, ends, 3, faces, run)
                        else:
                            _add_run(patch, shadow.first, count, table, starts, ends, 2, faces, run)
        _empty_into(faces, planes, tile, adds, volume)


@inlined
def _fetch_patch(sums: Array, at: int, tall: int, columns: int, is_lowest: bool) -> None:
    """Ask for the next view's patch, without the part that the patch below it has."""
    for column in range(columns):
        prefetch(sums, at + column * tall + STRETCH)
        prefetch(sums, at + column * tall + RUN)
        if is_lowest:
            prefetch(sums, at + column * tall)


@inlined
def _copy_patch(sums: Array, at: int, tall: int, columns: int, patch: Array) -> None:
    """Two vectors of each column, less their first value: it would cancel, and small sums round less."""
    for column in range(columns):
        first = repeated_wide(item(sums, at + column * tall))
        for half in range(2):
            store(
                patch, (2 * column + half) * WIDE, load_wide(sums, at + column * tall + half * WIDE) - first
            )


@inlined
def _add_run(
    patch: Array,
    first: int,
    count: int,
    table: Array,
    starts: Array,
    ends: tuple[float, float, int],
    taps: int,
    faces: Array,
    run: int,
) -> None:
    """Add the running sum under each column's shadow to one run of its faces."""
    edges, origin = repeated_wide(ends[0]) + counting_wide(), repeated_wide(ends[1])
    zero, last = repeated_wide(0), repeated_wide(ends[2])
    for column in range(count):
        places = clipped(origin + edges * repeated_wide(item(table, STEP + column)), zero, last)
        at, to = (item(starts, column) - first) * 2 * WIDE, (run * COLUMNS + column) * WIDE
        share = repeated_wide(item(table, SHARES + column))
        lower, upper = share * load_wide(patch, at), share * load_wide(patch, at + WIDE)
        for tap in range(1, taps):
            share, cell = repeated_wide(item(table, SHARES + tap * COLUMNS + column)), at + tap * 2 * WIDE
            lower, upper = (
                lower + share * load_wide(patch, cell),
                upper + share * load_wide(patch, cell + WIDE),
            )
        store(faces, to, load_wide(faces, to) + interpolated(lower, upper, places))


@inlined
def _empty_into(faces: Array, planes: Array, tile: Tile, adds: bool, volume: Array) -> None:
    """Give the tile's voxels the differences between their faces, and leave the faces at zero."""
    _, height, width = volume.shape
    for run, first in enumerate(range(0, tile.slices, RUN)):
        for column in range(0, tile.down * tile.across, LANES):
            for face in range(0, WIDE, LANES):
                transpose_block(
                    faces,
                    (run * COLUMNS + column) * WIDE + face,
                    WIDE,
                    planes,
                    face * COLUMNS + column,
                    COLUMNS,
                )
        for column in range(COLUMNS):
            store(faces, (run * COLUMNS + column) * WIDE, repeated_wide(0))
        for z in range(min(RUN, tile.slices - first)):
            to = ((tile.bottom + first + z) * height + tile.top) * width + tile.left
            for line in range(tile.down):
                for along in range(0, SIDE, WIDE):
                    at, cell = z * COLUMNS + line * tile.across + along, to + line * width + along
                    count = tile.across - along
                    prefetch(volume, cell + SLICES_AHEAD * height * width + WIDE - 1)
                    values = load_wide(planes, at + COLUMNS) - load_wide(planes, at)
                    if adds:
                        values = values + load_first(volume, cell, count)
                    store_first(volume, cell, count, values)
