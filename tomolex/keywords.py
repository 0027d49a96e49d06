"""The keywords of `reconstruct`, each short for a nested field: centre=3 is geometry={"centre": 3}."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomolex.arguments import Document, StrPath, as_array
from tomolex.errors import invalid

Angles = ArrayLike | StrPath | Mapping[str, Any]
AngleUnit = Literal["deg", "rad"]
Beam = Literal["parallel", "fan", "cone"]
Findable = float | Literal["auto"]
Indices = int | slice | Sequence[int] | NDArray[np.integer[Any]]
LengthUnit = Literal["nm", "um", "mm", "cm", "m"]
Region = tuple[slice, slice] | Mapping[str, Any]

_SECTIONS = {
    **dict.fromkeys(("flats", "darks", "rows", "views"), "scan"),
    **dict.fromkeys(
        ("beam", "centre", "tilt", "detector_spacing", "source_origin", "source_detector"), "geometry"
    ),
    **dict.fromkeys(("pixel_size", "region"), "image"),
    "binning": "preparation",
}


def nested(arguments: Mapping[str, Any]) -> Document:
    """The scan and the options in the API's nesting, from all the `arguments` of a `reconstruct` by name."""
    scan = arguments["scan"]
    request = {
        **arguments["options"],
        "scan": scan if isinstance(scan, Mapping) else {"file": scan},
        "length_unit": arguments["length_unit"],
    }

    def put(section: str, name: str, value: Any) -> None:
        if not isinstance(holder := request.get(section) or {}, Mapping):
            raise invalid(f"is of type {type(holder).__name__}; give a dict", section)
        if holder.get(name) is not None:
            raise invalid(f"is given twice, as {name}= and in {section}=; keep one", f"{section}.{name}")
        request[section] = {**holder, name: value}

    for name, section in _SECTIONS.items():
        if (value := arguments[name]) is not None:
            put(section, name, _region(value) if name == "region" else value)
    if arguments["angles"] is not None or arguments["angles_unit"]:
        section, angles = _angles(arguments["angles"], arguments["angles_unit"])
        put(section, "angles", angles)
    # A cone of one detector row is taken for a fan.
    if arguments["source_origin"] and not request["geometry"].get("beam"):
        put("geometry", "beam", "cone")
    return request


def _angles(angles: Any, unit: str | None) -> tuple[str, Document]:
    """Their section and their field. A unit alone is that of the angles in the scan's own file."""
    stated = {"unit": unit} if unit else {}
    if angles is None or isinstance(angles, str | os.PathLike):
        return "scan", {"file": angles, **stated}
    if isinstance(angles, Mapping):
        if unit and angles.get("unit", unit) != unit:
            raise invalid("have two units; keep one", "angles")
        return "scan" if angles.keys() & {"file", "array", "entries"} else "geometry", {**angles, **stated}
    if not unit:
        raise invalid('give their unit too, as angles_unit="deg" or "rad"', "angles")
    return "geometry", {"values": np.atleast_1d(as_array(angles, "angles").squeeze()), **stated}


def _region(region: Any) -> Any:
    if isinstance(region, Mapping):
        return region
    spans = region if isinstance(region, tuple | list) else ()
    if len(spans) != 2 or not all(isinstance(span, slice | range) for span in spans):
        raise invalid("give the rows and the columns as slices, such as numpy.s_[100:300, 50:250]", "region")
    return dict(zip("yx", spans, strict=True))
