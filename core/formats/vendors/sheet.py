"""A metadata file's values by key, with a record of what is wrong with them.

A value that cannot be used is NaN, so a reader carries on and the rest of the file still serves.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache

from core.formats.base.catalogue import METRES, length_unit
from core.formats.contents import LengthUnit
from core.formats.notices import GEOMETRY_ASSUMED, METADATA_IGNORED, METADATA_MISSING
from core.formats.vendors.text import Entry, to_number
from core.notices import Notice

_PATHS = {"helical": "heli[cx]|spiral", "laminographic": "lamino|planarct"}
_MODE = re.compile(r"(scan(ning)?|geometry|acquisition|reconstruction|ct)?(type|mode|trajectory)|acquisition")
_ON = ("1", "true", "yes", "on")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+|°)")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


@lru_cache(4096)
def _folded(key: str) -> str:
    """Keys differ in case and spacing, and the micro sign in every way that an encoding can spoil it."""
    key = re.sub(r"\([^\x00-\x7f]{1,3}m\)", "(um)", key)
    return re.sub("[^a-z0-9]", "", key.lower())


class Sheet:
    """A key is a name, or the end of its path, such as "CT/NumberImages". "A|B" means A, or else B."""

    def __init__(self, name: str, entries: Iterable[Entry] = ()) -> None:
        self.name = name
        self.problems: dict[str, Notice] = {}  # by the option that a request must give instead
        self.notices: list[Notice] = []
        self._entries: defaultdict[str, list[Entry]] = defaultdict(list)
        self._spelt: dict[str, str] = {}
        for path, value in entries:
            if value:
                folded = tuple(map(_folded, path))
                self._spelt.update(zip(folded[-2:], path[-2:], strict=True))
                self._entries[folded[-1]].append((folded, value))

    def texts(self, key: str) -> list[str]:
        """Every value of this key in the first section that has it."""
        for spelling in key.split("|"):
            wanted = tuple(map(_folded, spelling.split("/")))
            found = [each for each in self._entries.get(wanted[-1], ()) if each[0][-len(wanted) :] == wanted]
            if found:
                return [value for path, value in found if path == found[0][0]]
        return []

    def text(self, key: str) -> str:
        return next(iter(self.texts(key)), "")

    def is_on(self, key: str) -> bool:
        return self.text(key).lower() in _ON

    def number(self, key: str, default: float = math.nan, unit: LengthUnit | None = None) -> float:
        """A value that the scan can do without. If it is a length in `unit`, it is given in mm."""
        value, fault = self._parse(key, unit)
        if fault and self.texts(key):
            self.note(METADATA_IGNORED, f"{fault}, so it was ignored; correct the file.")
        return default if fault else value

    def need(self, key: str, option: str, unit: LengthUnit | None = None, signed: bool = False) -> float:
        """A value that is not 0, without which a request must give `option`."""
        value, fault = self._parse(key, unit)
        if not fault and (abs(value) if signed else value) < 1e-9:
            fault = f"{self._quoted(key)}, but must be {'other than' if signed else 'above'} 0"
        return self.fail(option, fault) if fault else value

    def views(self, key: str) -> int:
        """A number of views, or 0 if it cannot be used."""
        count = self.need(key, "angles")
        if not count.is_integer() or count > 100_000:
            self.fail("angles", f"{self._quoted(key)}, which is no number of views")
            return 0
        return int(count)

    def unit(self, key: str) -> LengthUnit:
        """The unit that this key names; mm if it is left out."""
        unit = length_unit(self.text(key).rstrip(".") or "mm")
        if unit is None:
            self.note(
                GEOMETRY_ASSUMED,
                f"{self._quoted(key)}, which is no known unit, so mm was taken; check the voxel size.",
                "length_unit",
            )
        return unit or "mm"

    def fail(self, option: str, fault: str) -> float:
        field = f"geometry.{option}"
        self.problems.setdefault(
            option, METADATA_MISSING.saying(f"{fault}; correct the file, or give {field}.", field)
        )
        return math.nan

    def note(self, kind: Notice, message: str, field: str | None = None) -> None:
        self.notices.append(kind.saying(message, field))

    def other_path(self) -> str | None:
        """Why this is no circular scan, if a switch or a mode says so."""
        for key, entries in self._entries.items():
            is_mode = _MODE.fullmatch(key)
            for path, value in entries:
                switch = path[-2] if key in ("active", "enable", "enabled") and len(path) > 1 else key
                for kind, words in _PATHS.items():
                    is_set = value.lower() in _ON and re.fullmatch(
                        rf"({words})(al|graphy)?(mode|scan|ct|planar)?", switch
                    )
                    if is_set or (is_mode and re.search(words, value, re.IGNORECASE)):
                        return f"a {kind} scan ({self._spelt[switch]} is {value[:40]})"
        return None

    def _quoted(self, key: str) -> str:
        spelling = next((each for each in key.split("|") if self.texts(each)), key)
        return f"{spelling} in {self.name} is {self.text(key)[:40]!r}"

    def _parse(self, key: str, unit: LengthUnit | None) -> tuple[float, str]:
        """The value, or what is wrong with it."""
        texts = self.texts(key)
        if not texts:
            return math.nan, f"{self.name} has no {key.partition('|')[0]}"
        value = _measure(texts[0], unit)
        if math.isnan(value):
            return value, f"{self._quoted(key)}, which is not a number"
        if any(_measure(text, unit) != value for text in texts[1:]):
            return math.nan, f"{self._quoted(key)} in one place and something else in another"
        if _MAYBE_THOUSANDS.fullmatch(texts[0]) and self._has_decimal_points:
            return math.nan, f"{self._quoted(key)}, where the comma could mark decimals or thousands"
        return value, ""

    @cached_property
    def _has_decimal_points(self) -> bool:
        values = [value for entries in self._entries.values() for _, value in entries]
        commas = (re.fullmatch(r"-?\d+,\d+", each) for each in values if not _MAYBE_THOUSANDS.fullmatch(each))
        return not any(commas) and any(re.fullmatch(r"-?\d+\.\d+", each) for each in values)


def _measure(text: str, unit: LengthUnit | None) -> float:
    """A number, which may be followed by its unit. A length comes out in mm."""
    if spelt := _WITH_UNIT.fullmatch(text[:80]):
        own = length_unit(spelt[2])
        if unit and own:
            text, unit = spelt[1], own
        elif not unit and spelt[2].lower() in ("°", "deg", "degrees", "px"):
            text = spelt[1]
    return to_number(text) * (METRES[unit] / METRES["mm"] if unit else 1)
