"""How a notebook shows a result: its picture, with what must be read before trusting it."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape

from tomolex.arguments import Document

_WARNING = "border-left:4px solid #e0a000;padding-left:8px;max-width:48em"
_PICTURE = "min-width:256px;max-width:100%;image-rendering:pixelated"


def as_html(title: str, png: bytes | None, report: Document, warnings: Iterable[str]) -> str:
    parts = [f"<p><b>{escape(title.strip('<>'))}</b></p>"]
    if png:
        parts.append(f'<img alt="" style="{_PICTURE}" src="data:image/png;base64,{b64encode(png).decode()}">')
    if auto := report.get("auto"):
        parts.append(f"<p>{escape(auto['reason'])}</p>")
    parts += [f'<p style="{_WARNING}"><b>Warning:</b> {escape(text)}</p>' for text in warnings]
    return f"<div>{''.join(parts)}</div>"
