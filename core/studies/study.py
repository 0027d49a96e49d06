"""What every study returns."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from core.arrays import Array
from core.notices import Notice
from core.options import Report


@dataclass(frozen=True, eq=False)
class Study:
    """`report["table"]` has a row for each case. `files` are by file name, and `images` by row."""

    report: Report
    files: dict[str, bytes]
    notices: list[Notice]
    images: list[Array] = field(default_factory=list)


def table_files(rows: Sequence[Report]) -> dict[str, bytes]:
    """The table as JSON and as CSV. Every text in it starts with a word of ours, so none is a formula."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return {
        "table.json": json.dumps(rows, indent=1, allow_nan=False).encode(),
        "table.csv": text.getvalue().encode(),
    }
