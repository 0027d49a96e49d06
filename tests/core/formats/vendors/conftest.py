import warnings

import pytest

import tomolex
from tests.core.formats.vendors.rig import zipped


@pytest.fixture
def look(upload):
    """What is found in a zip of these files."""
    return lambda files: upload("scan.zip", zipped(files))


@pytest.fixture
def solve(tmp_path):
    """FDK of a zip of these files, or of a path."""

    def solve(files, **options):
        if isinstance(source := files, dict):
            (source := tmp_path / "scan.zip").write_bytes(zipped(files))
        with warnings.catch_warnings(action="ignore"):
            return tomolex.reconstruct(source, method="fbp", progress=False, **options)

    return solve
