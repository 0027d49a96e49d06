"""How a notebook shows a result: its picture, with what must be read before trusting it."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape

from tomolex.arguments import Document
from tomolex.findings import by_severity

_COLOURS = {"error": "#d03030", "warning": "#e0a000", "info": "#909090"}
_PICTURE = "min-width:256px;max-width:100%;image-rendering:pixelated"


def as_html(
    title: str, png: bytes | None, report: Document, warnings: list[str], notices: Sequence[Document]
) -> str:
    parts = [f"<p><b>{escape(title.strip('<>'))}</b></p>"]
    if png:
        parts.append(f'<img alt="" style="{_PICTURE}" src="data:image/png;base64,{b64encode(png).decode()}">')
    if auto := report.get("auto"):
        parts.append(f"<p>{escape(auto['reason'])}</p>")
    for severity, lead, text in by_severity({"warnings": warnings, "notices": notices}):
        style = f"border-left:4px solid {_COLOURS[severity]};padding-left:8px;max-width:48em"
        parts.append(f'<p style="{style}"><b>{lead}:</b> {escape(text)}</p>')
    return f"<div>{''.join(parts)}</div>"
