"""Writes an OLE compound file, as Microsoft's specification [MS-CFB] lays it out."""

import struct

import numpy as np

_FREE, _END, _FAT = 0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD
_SECTOR, _MINI = 4096, 64


def _store(content, size, sectors, table):
    """Append `content`, and give its first sector. Long streams are in two runs, the later one first."""
    pieces = [content[at : at + size].ljust(size, b"\0") for at in range(0, len(content), size)]
    places = np.roll(np.arange(len(pieces)), len(pieces) // 2) + len(sectors)
    sectors += pieces
    table += [_END] * len(pieces)
    for piece, place, following in zip(pieces, places, [*places[1:], _END], strict=False):
        sectors[place], table[place] = piece, following
    return places[0] if pieces else _END


def compound_file(streams):
    tree = {}
    for path, content in streams.items():
        *folders, name = path.split("/")
        node = tree
        for folder in folders:
            node = node.setdefault(folder, {})
        node[name] = content
    sectors, table, minis, mini_table, entries = [], [], [], [], []

    def add(name, node, left=_FREE, right=_FREE):
        index = len(entries)
        entries.append(entry := {"name": name, "links": [left, right, _FREE], "kind": 1, "at": 0, "size": 0})
        if isinstance(node, dict):
            entry["links"][2] = balanced(sorted(node.items(), key=lambda kid: (len(kid[0]), kid[0].upper())))
        else:
            room = (_MINI, minis, mini_table) if len(node) < 4096 else (_SECTOR, sectors, table)
            entry.update(kind=2, at=_store(node, *room), size=len(node))
        return index

    def balanced(kids):
        half = len(kids) // 2
        return add(*kids[half], balanced(kids[:half]), balanced(kids[half + 1 :])) if kids else _FREE

    def keep(content):
        return _store(content, _SECTOR, sectors, table)

    add("Root Entry", tree)
    entries[0].update(kind=5, at=keep(b"".join(minis)), size=len(minis) * _MINI)
    first_mini = keep(np.array(mini_table, "<u4").tobytes())
    listing = b""
    for entry in entries:
        name = entry["name"].encode("utf-16-le")
        fields = (entry["kind"], 1, *entry["links"], entry["at"], entry["size"])
        listing += struct.pack("<64sHBB3I36xIQ", name, len(name) + 2, *fields)
    directory = keep(listing)
    own = list(range(len(sectors), len(sectors) + len(sectors) // 1023 + 1))
    fat = np.array(table + [_FAT] * len(own), "<u4").tobytes().ljust(len(own) * _SECTOR, b"\xff")
    counts = (-(-len(listing) // _SECTOR), len(own), directory, 0, 4096, first_mini, -(-len(minis) // 1024))
    header = struct.pack(
        "<8s16x5H6x9I", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", 62, 4, 0xFFFE, 12, 6, *counts, _END, 0
    )
    header = (header + np.array(own, "<u4").tobytes()).ljust(512, b"\xff").ljust(_SECTOR, b"\0")
    return header + b"".join(sectors) + fat
