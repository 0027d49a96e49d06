import re
import subprocess

import pytest
from PIL import Image

from tests.servers import clean_environment
from tests.service import TOMOLEX


@pytest.mark.slow
def test_the_demo_shows_bars_errors_and_a_picture(tmp_path):
    # It must ignore a deployment that the environment names.
    environment = clean_environment() | {"TOMOLEX_DATA": str(tmp_path / "theirs")}
    run = subprocess.run([*TOMOLEX, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    errors = {
        name: float(value) for name, value in re.findall(r"^(\w+) +([\d.]+)%", run.stdout, re.MULTILINE)
    }
    assert max(errors["Auto"], errors["Trained"]) < errors["TV"] < errors["FBP"]
    assert len(re.findall(r"━+ 100%", run.stderr)) == 6
    assert "Chose a dictionary learned from the scan itself" in run.stdout + run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["tomolex-demo.png"]
    with Image.open(tmp_path / "tomolex-demo.png") as picture:
        assert picture.width > 1.5 * picture.height
