"""A program written against a release keeps working."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import clean_environment
from tests.service import variables


@pytest.mark.parametrize("release", ["v0_1_0", "v0_1_0_a0c8079"])
def test_a_program_of_a_release_runs(api, source_folder, release):
    (folder := source_folder / release).mkdir()
    done = subprocess.run(
        [sys.executable, Path(__file__).parent / release / "program.py"],
        env=clean_environment() | variables(url=api.url, api_key=api.key),
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
