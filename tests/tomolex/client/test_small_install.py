"""The manual's install for a machine that only uses the client."""

import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[3]
PROGRAM = """
import sys, numpy, tomolex
client = tomolex.Client(*sys.argv[1:])
job = client.reconstruct(numpy.eye(8), geometry={"angles": {"stop": 180, "unit": "deg"}}, method="fbp")
job.wait().save("image.tiff")
with tomolex.bars.terminal_bar("Bar") as bar:
    bar(0.5, "")
print(job.wait().image.shape)
"""


def with_dependencies(name):
    yield (found := distribution(name))
    for needed in map(Requirement, found.requires or ()):
        if not needed.marker or needed.marker.evaluate({"extra": ""}):
            yield from with_dependencies(needed.name)


def test_the_client_works_with_only_the_packages_that_the_manual_names(api, tmp_path):
    names = re.search(r"--no-deps \. && pip install ([\w ]*)", (ROOT / "docs/clients.md").read_text())[
        1
    ].split()
    packages = [each for name in names for each in with_dependencies(name)]
    files = {file.locate() for each in packages for file in each.files}
    assert sum(file.stat().st_size for file in files if file.exists()) < 140e6
    tops = {
        each.locate_file(file.parts[0]) for each in packages for file in each.files if file.parts[0] != ".."
    }
    for top in (*tops, ROOT / "tomolex"):
        (tmp_path / top.name).symlink_to(top)
    # With -S and -E, Python finds no package but those in this folder.
    command = [sys.executable, "-S", "-E", "-c", PROGRAM, api.url, api.key]
    assert subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True).stdout == "(8, 8)\n"
