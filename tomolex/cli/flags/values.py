"""How an option's value is typed: 0.2, auto, 200,200, 0:180:6, or JSON."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from tomolex.cli.flags.schema import Option

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_UNIT = re.compile(r"(.*[\d.])\s*(deg(?:rees)?|rad(?:ians)?|°)?", re.IGNORECASE | re.DOTALL)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def parse(text: str, option: Option) -> Any:
    """The value that `text` spells. What spells none is passed on, for the model to refuse."""
    kinds = option.kinds
    if kinds == {"string"}:
        return text
    text = text.strip()
    if text.startswith(("[", "{")):
        return from_json(text)
    if (word := text.strip('"').lower()) in option.words:
        return word
    if "boolean" in kinds and word in _TRUTH:
        return _TRUTH[word]
    if "span" in kinds and 1 <= text.count(":") <= 2:
        parts = zip(("start", "stop", "step"), map(str.strip, text.split(":")), strict=False)
        return {name: _number(part) for name, part in parts if part}
    if kinds & {"number", "integer"} and not isinstance(number := _number(text), str):
        return number
    if (item := option.item()) and "string" not in kinds:
        return _list(text, item)
    if "number" in kinds and "," in text:
        raise ValueError("write it with a decimal point and no comma")
    return text


def _list(text: str, item: Option) -> list[Any]:
    if not item.kinds & {"number", "integer"}:
        return [parse(piece.strip(), item) for piece in text.split(",") if piece.strip()]
    pieces = re.sub("[,;x×()]", " ", text).split()
    return [None if piece.lower() in ("none", "null") else _number(piece) for piece in pieces]


def parse_angles(text: str) -> dict[str, Any] | None:
    """0:180deg or 0,30,60deg as `geometry.angles`. None if it is neither, and so names a file."""
    if text.lstrip().startswith("{"):
        return dict(from_json(text))
    if not (match := _UNIT.fullmatch(text.strip())):
        return None
    unit = {"unit": match[2].lower().replace("°", "deg")[:3]} if match[2] else {}
    numbers = [_number(piece.strip()) for piece in re.split("[:,]", match[1])]
    if len(numbers) < 2 or any(isinstance(number, str) for number in numbers):
        if re.fullmatch(r"[-+\d.:, ]{1,30}", match[1]):
            raise ValueError("is no file; give a range with both its ends, as in 0:180deg")
        return None
    if ":" not in text:
        return {"values": numbers, **unit}
    if len(numbers) > 2:
        raise ValueError("give only START:STOP, as in 0:180deg; the scan's views are spread evenly over that")
    return {"start": numbers[0], "stop": numbers[1], **unit}


def parse_region(text: str, option: Option) -> Any:
    """100:300,50:250 as `image.region`."""
    if text.lstrip().startswith("{"):
        return from_json(text)
    spans = re.split("[,;]", text.strip().strip("[]()"))
    if len(spans) != 2 or not all(":" in span for span in spans):
        raise ValueError("give the rows and then the columns, each as START:STOP, as in 100:300,50:250")
    return {part.name: parse(span, part) for part, span in zip(option.parts(), spans, strict=True)}


def spelled(value: Any) -> str:
    """How `value` is typed, in the shortest way."""
    if isinstance(value, list):
        return ",".join("none" if item is None else spelled(item) for item in value)
    if isinstance(value, dict) and {"start", "stop"} <= set(value) <= {"start", "stop", "unit"}:
        return f"{value['start']}:{value['stop']}{value.get('unit', '')}"
    return value if isinstance(value, str) else json.dumps(value)


def from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not JSON: {error}") from None


def _number(text: str) -> int | float | str:
    if _NUMBER.fullmatch(plain := text.replace("−", "-")):
        with suppress(ValueError):
            return int(plain)
        if math.isfinite(number := float(plain)):
            return number
    return text
