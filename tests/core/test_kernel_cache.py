"""Kernels of a small package, which is edited between two processes that share a cache."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nFACTOR = 2\nTABLE = np.array([10, 20])\n",
    "instructions": """
from numba.extending import intrinsic
@intrinsic
def doubled(typing, value):
    return value(value), lambda context, builder, signature, values: builder.add(*values, *values)
""",
    "parts": """
from core.compute import inlined
from lab import instructions
@inlined
def part(x):
    return instructions.doubled(x) + 100
""",
    "kernels": """
from core.compute import kernel
from lab import constants
from lab.constants import FACTOR
from lab.parts import part
@kernel
def by_part(x):
    return part(x)
@kernel
def by_constant(x):
    return FACTOR * x
@kernel
def by_table(x):
    return constants.TABLE[x]
""",
}
RUN = """
import json
from lab.kernels import by_part, by_constant, by_table
found = {each.__name__: int(each(1)) for each in (by_part, by_constant, by_table)}
print(json.dumps([found, [name for name in found if globals()[name].stats.cache_misses]]))
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_anything_that_it_uses_changes_and_only_then(tmp_path):
    (lab := tmp_path / "lab").mkdir()
    for name, source in SOURCES.items():
        (lab / f"{name}.py").write_text(source)
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }

    def run():
        command = [sys.executable, "-B", "-c", RUN]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))

    expected = {"by_part": 102, "by_constant": 2, "by_table": 20}
    assert run() == [expected, list(expected)]
    for edits, changed in (
        ({"instructions": ("add", "sub"), "constants": ("= 2", "= 3")}, {"by_part": 100, "by_constant": 3}),
        ({"parts": ("100", "200"), "constants": ("20]", "21]")}, {"by_part": 200, "by_table": 21}),
    ):
        for name, edit in edits.items():
            (lab / f"{name}.py").write_text((lab / f"{name}.py").read_text().replace(*edit))
        expected |= changed
        assert run() == [expected, list(changed)]
    for path in tmp_path.glob("cache/*/*by_table*"):
        path.write_bytes(path.read_bytes()[:99])
    assert run() == [expected, ["by_table"]]
