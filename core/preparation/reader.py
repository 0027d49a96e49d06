"""Reading a scan's rows from its files, or from arrays in memory."""

import math
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Array
from core.compute import serial_blas
from core.errors import InputError
from core.formats.base.kinds import is_vector
from core.formats.base.lazy import LazyArray, in_memory
from core.formats.base.planes import BLOCK_BYTES
from core.formats.contents import ArrayInfo, Axis, Contents
from core.formats.files import OpenFile, open_file, read_angles
from core.formats.limits import Limits
from core.notices import Notice, distinct
from core.preparation.calibration.orientation import is_horizontal
from core.preparation.chain import Chain, Prepared
from core.preparation.choices import Choices, choose
from core.preparation.corrections.registry import CORRECTIONS
from core.preparation.corrections.truncation import widen, widen_to, with_added
from core.preparation.options import Preparation, ScanOptions
from core.preparation.plan.amendments import Amendments, with_views
from core.preparation.plan.angles import angle_array
from core.preparation.plan.plan import Plan, plan_scan
from core.preparation.plan.stacks import Stack, chosen_scan
from core.preparation.read.decoded import Decoded
from core.preparation.read.detector import Detector
from core.preparation.read.samples import sampled_rows
from core.progress import Progress, silent
from core.projection import Geometry, ImageGrid, Layout, Scan
from core.projection.geometry import within
from core.selection import Selection, Span

# Undoing a tilt holds the rows that it makes, and reads past both ends of them.
_BATCH_BYTES = 64 * 2**20
# From so many rows in a compressed block on, a job decodes its scan once and keeps it.
_COARSE_GRAIN = 32
_TILT_REACH = 0.05  # of the detector's width
_ROOM = 4  # for the rows on their way, the file, its copy in the store, and the job's own slabs

TRANSPOSED = Notice.info(
    "pictures_transposed",
    "scan.axes",
    "The rotation axis is horizontal in the pictures, so each was transposed: geometry.centre and "
    "scan.columns count down the stored pictures, and scan.rows across them. To prevent that, give "
    "scan.axes.",
)


@dataclass(frozen=True, eq=False)
class Slice:
    """One slice of the result, ready to reconstruct."""

    index: int
    scan: Scan
    bad_rays: int
    zingers: int


@dataclass(frozen=True, eq=False)
class Slab:
    """Some detector rows, ready to reconstruct, and the numbers of bad rays and of zingers in each."""

    scan: Scan
    bad_rays: Array
    zingers: Array


class ScanReader:
    """A scan whose rows are read as they are needed. `orient` and `choose` may amend its plan."""

    def __init__(
        self,
        options: ScanOptions,
        planner: Callable[[ScanOptions], Plan],
        array: Callable[[Stack], LazyArray],
        notices: Callable[[], list[Notice]] = list,
    ) -> None:
        self._detector, self._notices = Detector.of(options, planner, array), notices
        self._is_oriented = False

    @classmethod
    def deferred(
        cls, options: ScanOptions, planner: Callable[[ScanOptions], Plan], opened: Callable[[], "ScanReader"]
    ) -> "ScanReader":
        """Plan with an earlier reader's `planner`, and ask for an `opened` one only to read the files."""
        return cls(
            options, planner, lambda stack: opened()._detector.array(stack), lambda: opened()._notices()
        )

    @property
    def planner(self) -> Callable[[ScanOptions], Plan]:
        """It holds the files' descriptions, and outlasts the files."""
        return self._detector.planner

    @property
    def plan(self) -> Plan:
        return self._detector.plan

    def follow(self, amendments: Amendments) -> None:
        """Read the scan in this way from now on."""
        self._detector = self._detector.following(amendments)

    def orient(self) -> None:
        """Transpose the pictures if the rotation axis is horizontal in them."""
        was_oriented, self._is_oriented, plan = self._is_oriented, True, self._detector.asked
        if was_oriented or plan.options.scan.axes:
            return
        if is_horizontal(self._detector.stacks["projections"], plan.views, plan.layout.is_cone):
            try:
                self.follow(Amendments(turned=True))
            except InputError as error:
                raise InputError(f"{error.message}. {TRANSPOSED.message}", error.field) from None

    def coarser(self, binning: int, every: int) -> "ScanReader":
        """Make a reader for the same image, from pixels binned by `binning` in all, and `every`-th view."""
        self.orient()
        plan, asked = self.plan, self._detector.asked.options
        slices = plan.layout.slices if plan.layout.cone else None
        changes = {
            "image": ImageGrid(shape=plan.layout.shape, pixel_size=plan.layout.pixel_size, slices=slices),
            "preparation": asked.preparation.model_copy(update={"binning": binning}),
        }
        reader = ScanReader(
            asked.model_copy(update=changes),
            lambda options: with_views(self._detector.planner(options), slice(None, None, every)),
            self._detector.array,
            self._notices,
        )
        reader._is_oriented = True
        reader.follow(Amendments(turned=self._detector.amendments.turned))
        return reader

    def decode(self, rows: range, path: Path, progress: Progress) -> range:
        """Keep these of the plan's rows in `path`, if reading a few at a time would be wasteful.

        Gives the file's rows that are kept, for `read_from`. With too little room on the disk there are none.
        """
        detector, used = self._detector, self.plan.rows[rows.start : rows.stop]
        if min(detector.stacks["projections"].grain[0], used.size) < _COARSE_GRAIN:
            return range(0)
        # A tilt reaches a little past the rows in use.
        spare = math.ceil(_TILT_REACH * self.plan.projections.shape[2])
        kept = within(
            range(used[0, 0] - spare, used[-1, -1] + 1 + spare), range(self.plan.projections.shape[0])
        )
        decoded = Decoded(lambda: path, kept, detector.record)
        is_sparse = len(kept) > 2 * (used.size + spare)
        if is_sparse or not BLOCK_BYTES < decoded.size < shutil.disk_usage(path.parent).free / _ROOM:
            return range(0)
        decoded.write({role: detector.planes(role, np.array(kept)) for role in detector.stacks}, progress)
        return kept

    def read_from(self, path: Callable[[], Path], kept: range) -> None:
        """From now on, take rows from what `decode` wrote."""
        if kept:
            self._detector = replace(self._detector, decoded=Decoded(path, kept, self._detector.record))

    def choose(self, progress: Progress = silent) -> Choices:
        """Make every automatic choice, once for the whole volume."""
        progress(0, "reading the scan")
        self.orient()
        self.follow(Amendments(turned=(turned := self._detector.amendments.turned)))
        detector = self._detector.holding(self.plan.rows[sampled_rows(self.plan)[0]].ravel())
        with serial_blas():
            choices = choose(detector, lambda: self._notices() + [TRANSPOSED] * turned, progress)
        self.follow(choices.amendments)
        return choices

    def layout(self, choices: Choices) -> Layout:
        """Give the layout of the whole volume and all its rows, as they are once prepared."""
        self.follow(choices.amendments)
        return with_added(replace(self.plan.layout, centre=self.plan.binned(choices.centre)), choices.added)

    def slab(self, choices: Choices, rows: range) -> Slab:
        """Prepare a run of the plan's rows, as line integrals of shape (row, view, ray).

        No row's values depend on which others are read with it.
        """
        whole = self.layout(choices)
        if rows.step != 1 or not 0 <= rows.start <= rows.stop <= whole.rows:
            raise ValueError(f"{rows} is not a run of the scan's {whole.rows} rows")
        layout = whole.part(range(whole.slices) if whole.cone else rows, rows)
        sinogram, faults = np.empty(layout.data_shape, np.float32), np.zeros((2, len(rows)), int)
        weights: Array | None = None
        for index, row in enumerate(self._rows(choices, self.plan.lines[rows.start : rows.stop])):
            scan = row.weighed_at(choices.exposure)
            if any(choices.added):
                scan = widen_to(scan, choices.peak, choices.added, choices.fills_image)
            sinogram[index], faults[:, index] = scan.sinogram, (row.bad_rays, row.zingers)
            if scan.weights is not None:
                weights = np.ones_like(sinogram) if weights is None else weights
                weights[index] = scan.weights
        return Slab(Scan(sinogram, layout, weights, margin=choices.margin), *faults)

    def slices(self, choices: Choices, start: int = 0, stop: int | None = None) -> Iterator[Slice]:
        """Prepare a parallel or fan beam's slices, as (view, ray), each widened and weighted by itself."""
        self.follow(choices.amendments)
        if self.plan.layout.cone:
            raise ValueError("a cone's slices share their rows; read them as a slab")
        indices = np.arange(self.plan.slices)[start:stop]
        size = max(1, _BATCH_BYTES // (8 * self.plan.layout.views * self.plan.layout.rays))
        for batch in np.split(indices, range(size, len(indices), size) if choices.tilt else []):
            for index, row in zip(batch.tolist(), self._rows(choices, self.plan.lines[batch]), strict=True):
                scan = widen(row.scan, choices.peak)[0] if choices.preparation.wide_object else row.scan
                yield Slice(index, scan, row.bad_rays, row.zingers)

    def _rows(self, choices: Choices, lines: Array) -> Iterator[Prepared]:
        if len(lines):
            axis = self.plan.axis(choices.centre, choices.tilt)
            yield from Chain(CORRECTIONS, choices).upright_rows(self._detector, axis, lines)


@contextmanager
def open_scan(
    options: ScanOptions, files: Mapping[str, tuple[Path, str]], limits: Limits
) -> Iterator[ScanReader]:
    """Open a scan. `files` gives the path, and the name that its owner uses, of each file id in `options`."""
    with ExitStack() as cleanup:
        opened = {id: cleanup.enter_context(open_file(*files[id], limits)) for id in options.scan.files()}
        contents = {id: file.contents for id, file in opened.items()}
        if source := options.scan.angles:
            holder = source.file or options.scan.file
            scan = options.scan.array if holder == options.scan.file else None
            contents[holder] = _with_angles(opened[holder], source.array, scan)
        yield ScanReader(
            options,
            lambda options: plan_scan(options, contents, limits),
            lambda stack: opened[stack.file].array(stack.name, stack.raw),
            lambda: distinct(*(file.catalogue.notices for file in opened.values())),
        )


def _with_angles(file: OpenFile, name: str | None, scan: str | None) -> Contents:
    """The file's description, with the values of the list that a request takes for its angles."""
    found = chosen_scan(scan, file.contents) or file.contents.scan
    if (chosen := angle_array(name, found, file.contents, is_asked_for=True)) is None:
        return file.contents
    array = file.array(chosen)
    return file.contents.model_copy(
        update={"angles": (read_angles(chosen, array),) if is_vector(array) else ()}
    )


def scan_from_arrays(
    projections: ArrayLike,
    geometry: Geometry,
    image: ImageGrid | None = None,
    preparation: Preparation | None = None,
    *,
    flats: ArrayLike | None = None,
    darks: ArrayLike | None = None,
    axes: tuple[Axis, ...] | None = None,
    rows: Selection | None = None,
    views: Selection | None = None,
    columns: Span | None = None,
) -> ScanReader:
    """Open a scan in memory: a sinogram (angle, detector), or a stack (angle, row, detector)."""
    given = {"projections": projections, "flats": flats, "darks": darks}
    arrays = {name: _real(values, name) for name, values in given.items() if values is not None}
    source: dict[str, object] = {
        "file": "memory",
        "array": "projections",
        "axes": axes,
        "rows": rows,
        "views": views,
    }
    source |= {"columns": columns} | {name: {"array": name} for name in ("flats", "darks") if name in arrays}
    options = ScanOptions.model_validate(
        {"scan": source, "geometry": geometry, "image": image or {}, "preparation": preparation or {}}
    )
    infos = (
        ArrayInfo(name=name, shape=array.shape, dtype=array.dtype.name) for name, array in arrays.items()
    )
    contents = {"memory": Contents(format="arrays", size=0, arrays=tuple(infos))}
    return ScanReader(
        options,
        lambda options: plan_scan(options, contents, Limits()),
        lambda stack: in_memory(stack.name, arrays[stack.name]),
    )


def _real(values: ArrayLike, name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"holds {array.size} {array.dtype} values; give an array of real numbers", name)
    if np.ma.is_masked(values):
        return np.where(np.ma.asarray(values).mask, np.nan, array)
    return array
