"""A program written against a release keeps working."""

import subprocess
import sys
from pathlib import Path

from tests.servers import clean_environment
from tests.service import variables


def test_a_program_of_the_first_release_runs(api, tmp_path):
    done = subprocess.run(
        [sys.executable, Path(__file__).parent / "v0_1_0" / "program.py"],
        env=clean_environment() | variables(url=api.url, api_key=api.key),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
