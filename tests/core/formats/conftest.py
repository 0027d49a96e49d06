from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.formats import Contents, Limits, describe, open_file
from core.formats.sources import choose_array
from core.notices import messages
from core.preparation import ScanOptions, plan_scan
from tests.scans import samples


@pytest.fixture
def upload(tmp_path):
    """Store bytes as the service does, under a name that says nothing, and describe them."""

    def upload(name, content, **limits):
        (tmp_path / "upload").write_bytes(content)
        return describe(tmp_path / "upload", name, Limits(**limits))

    return upload


@pytest.fixture
def read(tmp_path, upload):
    """The array that a request for this file would get."""

    def read(name, content, array=None, raw=None):
        chosen = choose_array(upload(name, content), array, raw)
        with open_file(tmp_path / "upload", name, Limits()) as file:
            return file.array(chosen.name, raw).read()

    return read


@dataclass
class Read:
    """What a job would read. The stacks are (frame, row, column)."""

    plan: object
    projections: np.ndarray
    flats: np.ndarray | None
    darks: np.ndarray | None
    messages: list

    @property
    def degrees(self):
        return np.rad2deg(self.plan.layout.angles)

    def says(self, *words):
        return any(all(word in message for word in words) for message in self.messages)

    def has(self, projections, flats=None, darks=None, degrees=None):
        assert_array_equal(self.projections, projections)
        assert_array_equal(self.flats, flats)
        assert_array_equal(self.darks, darks)
        if degrees is not None:
            assert_allclose(self.degrees, degrees, atol=1e-6)


@pytest.fixture
def scan(tmp_path, upload):
    """Read a file, or a zip of members by name, as a job would. `stop` spaces the views evenly."""

    def scan(content, name="a.zip", stop=None, request=None, **source):
        contents = upload(name, samples.zipped(content) if isinstance(content, dict) else content)
        contents = Contents.model_validate_json(contents.model_dump_json())
        angles = {"geometry": {"angles": {"stop": stop, "unit": "deg"}}} if stop else {}
        options = ScanOptions(scan={"file": "a", **source}, **angles, **(request or {}))
        plan = plan_scan(options, {"a": contents}, Limits())
        with open_file(tmp_path / "upload", name, Limits()) as file:
            stacks = [
                stack and file.array(stack.name).arranged(stack.order).read().swapaxes(0, 1)
                for stack in (plan.projections, plan.flats, plan.darks)
            ]
            return Read(plan, *stacks, messages([*file.catalogue.notices, *plan.notices]))

    return scan
