"""From what a scanner wrote to line integrals.

`plan_scan` checks a request against descriptions of its files. `open_scan` and `scan_from_arrays` give a
reader, which makes its choices once and then gives any range of detector rows.
"""

from core.preparation.choices import Choices
from core.preparation.options import Preparation, ScanOptions, ScanSource
from core.preparation.plan.plan import Plan, plan_scan
from core.preparation.reader import ScanReader, Slab, Slice, open_scan, scan_from_arrays

__all__ = [
    "Choices",
    "Plan",
    "Preparation",
    "ScanOptions",
    "ScanReader",
    "ScanSource",
    "Slab",
    "Slice",
    "open_scan",
    "plan_scan",
    "scan_from_arrays",
]
