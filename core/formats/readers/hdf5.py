"""HDF5, and with it NeXus, Data Exchange and MATLAB v7.3.

A file can name other files in external links, virtual data sets and external storage. The library is
never allowed to follow such a name: each is looked up here, among the members of the same upload.
"""

import posixpath
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py
import hdf5plugin  # importing it registers the compression filters that detectors use
import numpy as np

from core.arrays import Array
from core.formats.base.catalogue import Catalogue, Format
from core.formats.base.lazy import Box, LazyArray, extent
from core.formats.base.parts import Part, Window, damaged

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ATTRIBUTES = {"units", "unit", "axes", "pixel_size", "slice_spacing", "length_unit", "MATLAB_class"}
_ATTRIBUTES |= {"transformation_type", "vector", "depends_on"}
_ANGLE_ATTRIBUTES = ("angle", "theta", "rotation_angle")  # of a data set that is one view
_GROUP_ATTRIBUTES = ("version", "NeXus_Coordinate_System")
_MAX_NESTING = 4  # of virtual data sets
_MAX_LINKS = 16
_MAX_DEPTH = 32
_MAX_REPORT_BYTES = 2**24


class _UnreadableError(Exception):
    """One entry cannot be read, for the reason given. The rest of the file may be fine."""


class _HeapChecked(Window):
    """A file's bytes for the library, which loops for ever on a heap of strings whose sizes are damaged."""

    def __init__(self, part: Part) -> None:
        super().__init__(part.stream, 0, part.size)
        self._part = part

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        head = bytes(memoryview(buffer).cast("B")[: min(count, 16)])
        if len(head) == 16 and head.startswith(b"GCOL\x01"):
            self._check_heap(start + 16, start + int.from_bytes(head[8:], "little"))
        return count

    def _check_heap(self, position: int, end: int) -> None:
        while position + 16 <= end <= self._part.size:
            self._part.stream.seek(position)
            index, size = struct.unpack("<H6xQ", self._part.stream.read(16))
            step = 16 + size + -size % 8 if index else size  # object 0 is the free space, header included
            if not 0 < step <= end - position:
                raise damaged(self._part.name, "a heap of strings is broken")
            position += step


class _Files:
    """The HDF5 files of one upload, opened as links lead to them."""

    def __init__(self) -> None:
        self._roots: dict[Part, Any] = {}
        self._arrays: dict[tuple[Part, Any], LazyArray] = {}
        self._links: dict[tuple[Part, Part], str] = {}

    def root(self, part: Part) -> Any:
        if part not in self._roots:
            self._roots[part] = part.cleanup.enter_context(h5py.File(_HeapChecked(part), "r"))["/"]
        return self._roots[part]

    def follow(self, part: Part, node: Any, path: str, links: int = 0) -> tuple[Part, Any]:
        """The object at `path` from `node`, and the file that holds it."""
        if links > _MAX_LINKS:
            raise _UnreadableError("its links go round in a circle")
        node = self.root(part) if path.startswith("/") else node
        for step in (step for step in path.split("/") if step not in ("", ".")):
            link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
            if isinstance(link, h5py.ExternalLink):
                part, node = self.follow_into(part, link.filename, link.path, links)
            elif isinstance(link, h5py.SoftLink):
                part, node = self.follow(part, node, link.path, links + 1)
            elif link is None:
                raise _UnreadableError(f"it links to {path}, which {part.name} does not hold")
            else:
                node = node[step]
        return part, node

    def follow_into(self, part: Part, file: str, path: str, links: int) -> tuple[Part, Any]:
        other = part if file == "." else part.neighbour(file)
        if other is not None and other is not part:
            # Files of one name from several folders cannot all be the one member of that name.
            folder = posixpath.basename(posixpath.dirname(posixpath.normpath(file.replace("\\", "/"))))
            if folder and self._links.setdefault((part, other), folder) != folder:
                other = None
        if other is None:
            namesakes = "".join(f" ({name} is in another folder)" for name in part.namesakes(file)[:1])
            raise _UnreadableError(
                f"it links to the file {file}, which is not in the upload{namesakes}; "
                "upload a zip of both files, with their folders"
            )
        return self.follow(other, None, f"/{path}", links + 1)

    def walk(self, part: Part, catalogue: Catalogue) -> Iterator[tuple[str, Part, Any]]:
        """Every data set by its path. A group that several links lead to is entered once."""
        queue = deque([("", part, self.root(part))])
        seen = {(part, self.root(part))}
        entries = 0
        while queue:
            prefix, owner, group = queue.popleft()
            entries += len(group)
            for key in (key for key in _GROUP_ATTRIBUTES if key in group.attrs):
                catalogue.texts[f"{prefix}@{key}"] = _text(group.attrs[key])
            part.limits.check_entries(entries, part.name)
            for stored in group:
                # h5py gives bytes for a name that is not UTF-8. Older programs wrote Latin-1.
                key = stored if isinstance(stored, str) else stored.decode("latin-1")
                if key.startswith("#"):
                    continue
                try:
                    is_plain = group.id.links.get_info(_encoded(stored)).type == h5py.h5l.TYPE_HARD
                    holder, node = (owner, group[stored]) if is_plain else self.follow(owner, group, key)
                except _UnreadableError as error:
                    catalogue.missing[prefix + key] = str(error)
                    continue
                if isinstance(node, h5py.Dataset):
                    yield prefix + key, holder, node
                elif isinstance(node, h5py.Group) and (holder, node) not in seen:
                    seen.add((holder, node))
                    if prefix.count("/") < _MAX_DEPTH:
                        queue.append((f"{prefix}{key}/", holder, node))

    def array(self, name: str, part: Part, dataset: Any, depth: int = 0) -> LazyArray:
        _check_storage(dataset)
        if (part, dataset) not in self._arrays:
            self._arrays[part, dataset] = (
                self._virtual(name, part, dataset, depth)
                if dataset.is_virtual
                else self._plain(name, part, dataset)
            )
        return replace(self._arrays[part, dataset], name=name)

    def _plain(self, name: str, part: Part, dataset: Any) -> LazyArray:
        if dataset.chunks:
            part.limits.check_plane(dataset.chunks, f"a chunk of {name}")
            bitshuffle = dataset.id.get_create_plist().get_filter_by_id(hdf5plugin.BSHUF_ID)
            if bitshuffle and bitshuffle[1][2:3] == (0,):  # the filter divides by this size of a value
                raise damaged(part.name, f"the compression settings of {name} are broken")
        grain = dataset.chunks or (1,) * (dataset.ndim - 1) + dataset.shape[-1:]
        return LazyArray(
            name, dataset.shape, dataset.dtype, grain, dataset.__getitem__, {}, _origin(part, dataset)
        )

    def _virtual(self, name: str, part: Part, dataset: Any, depth: int) -> LazyArray:
        """A data set stitched from others, each of which supplies some of its frames."""
        pieces: list[tuple[LazyArray, Array]] = []
        layout = dataset.id.get_create_plist()
        part.limits.check_entries(layout.get_virtual_count(), name)
        part.limits.check_array(dataset.shape, dataset.dtype, name)
        for index in range(layout.get_virtual_count()):
            file, path = layout.get_virtual_filename(index), layout.get_virtual_dsetname(index)
            holder, node = self.follow_into(part, file, path, 0)
            if not isinstance(node, h5py.Dataset) or depth >= _MAX_NESTING:
                raise _UnreadableError(
                    "it is a virtual data set that is nested too deeply; save a plain copy"
                )
            source = self.array(name, holder, node, depth + 1)
            if source.ndim == dataset.ndim - 1:
                source = source.arranged([None, *range(source.ndim)])
            source = source.take(_frames(layout.get_virtual_srcspace(index), source.shape), name)
            targets = _frames(layout.get_virtual_vspace(index), dataset.shape)
            if source.shape != (len(targets), *dataset.shape[1:]):
                raise _UnreadableError(_NOT_WHOLE_FRAMES)
            pieces.append((source, targets))
        if depth and sum(len(targets) for _, targets in pieces) > dataset.shape[0]:
            raise _UnreadableError("it is a virtual data set whose parts overlap; save a plain copy")

        def fetch(box: Box) -> Array:
            block = np.full(extent(box), dataset.fillvalue, dataset.dtype)
            for source, targets in pieces:
                first, stop = np.searchsorted(targets, (box[0].start, box[0].stop)).tolist()
                if first < stop:
                    block[targets[first:stop] - box[0].start] = source.read(slice(first, stop), *box[1:])
            return block

        grain = pieces[0][0].grain if pieces else (1,) * dataset.ndim
        origins = _origin(part, dataset).union(*(source.origins for source, _ in pieces))
        return LazyArray(name, dataset.shape, dataset.dtype, grain, fetch, {}, origins)


_NOT_WHOLE_FRAMES = "it is a virtual data set that is not made of whole frames; save a plain copy"


def _frames(space: Any, shape: tuple[int, ...]) -> Array:
    """The indices along the first axis that a selection of whole frames covers."""
    if shape and space.get_select_type() == h5py.h5s.SEL_ALL:
        return np.arange(shape[0])
    if shape and space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
        start, stride, count, block = space.get_regular_hyperslab()
        lengths = tuple(repeats * length for repeats, length in zip(count, block, strict=True))
        if lengths == shape[1:]:
            return np.arange(1)
        if lengths[1:] == shape[1:] and start[0] + (count[0] - 1) * stride[0] + block[0] <= shape[0]:
            starts = start[0] + stride[0] * np.arange(count[0])
            return np.ravel(np.add.outer(starts, np.arange(block[0])))
    raise _UnreadableError(_NOT_WHOLE_FRAMES)


def _origin(part: Part, dataset: Any) -> frozenset[object]:
    """The same for a member's data set whether it is read by itself or through another's link."""
    return frozenset({(part.name, h5py.h5o.get_info(dataset.id).addr)})


def _encoded(name: str | bytes) -> bytes:
    return name.encode() if isinstance(name, str) else name


def _check_storage(dataset: Any) -> None:
    if dataset.external:
        raise _UnreadableError(
            f"its values are kept in the file {dataset.external[0][0]}, which is not read; save a plain copy"
        )


def _text(value: Any) -> str:
    if np.shape(value) == (3,):
        return " ".join(map(str, value))
    value = np.ravel(value)[0] if np.size(value) == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read(part: Part) -> Catalogue:
    catalogue, files = Catalogue(), _Files()
    for name, holder, dataset in files.walk(part, catalogue):
        try:
            _add(catalogue, files, name, holder, dataset)
        except _UnreadableError as error:
            catalogue.missing[name] = str(error)
    return catalogue.recognise_result()


def _add(catalogue: Catalogue, files: _Files, name: str, part: Part, dataset: Any) -> None:
    _check_storage(dataset)
    if dataset.id.get_type().get_class() == h5py.h5t.STRING:
        is_wanted = (
            (name == "report" or name.endswith(("/definition", "_flipped")))
            and not dataset.is_virtual
            and dataset.shape == ()
        )
        if is_wanted and dataset.dtype.itemsize <= _MAX_REPORT_BYTES:
            catalogue.texts[name] = _text(dataset[()])
        return
    if dataset.dtype.kind not in "biuf" or dataset.dtype.itemsize > 8:
        return
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return
    attributes = {key: _text(dataset.attrs[key]) for key in _ATTRIBUTES if key in dataset.attrs}
    if angle := next((key for key in _ANGLE_ATTRIBUTES if key in dataset.attrs), None):
        attributes["angle"] = _text(dataset.attrs[angle])
    array = replace(files.array(name, part, dataset), attributes=attributes)
    if "MATLAB_class" not in attributes:
        catalogue.arrays[name] = array
    elif attributes["MATLAB_class"] != "char":
        catalogue.arrays[name] = array.reversed()  # MATLAB is column-major
    elif 0 < array.size <= (_MAX_REPORT_BYTES if name == "report" else 256):
        catalogue.texts[name] = array.read().astype("<u2").tobytes().decode("utf-16-le", "replace")


def _matches(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, start) for start in (0, 512, 1024, 2048))


HDF5 = Format("hdf5", (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".nx5", ".mat"), _matches, _read)
