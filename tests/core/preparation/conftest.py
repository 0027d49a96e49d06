from dataclasses import dataclass

import pytest

from core.formats import Limits, describe
from core.methods import reconstruct
from core.methods.fbp import FBP
from core.notices import messages
from core.preparation import ScanOptions, open_scan, plan_scan
from tests.scans import samples


@dataclass
class Prepared:
    plan: object
    scans: list
    report: dict
    notices: list

    @property
    def warnings(self):
        return messages(self.notices)

    @property
    def scan(self):
        (scan,) = self.scans
        return scan

    @property
    def chosen(self):
        return self.report["preparation"]

    @property
    def findings(self):
        return self.report["findings"]

    def image(self, method=None):
        return reconstruct(self.scan, method or FBP()).image

    def warned(self, *words):
        return any(all(word in warning for word in words) for warning in self.warnings)


@pytest.fixture
def store(tmp_path):
    """Write an array, or bytes by file name, and give the options and the files. A file's id is its name."""

    def store(files, geometry=None, scan=None, **request):
        files = files if isinstance(files, dict) else {"scan.npy": samples.npy(files)}
        for name, content in files.items():
            (tmp_path / name).write_bytes(content)
        options = ScanOptions(
            scan={"file": next(iter(files)), **(scan or {})}, geometry=geometry or {}, **request
        )
        return options, {name: (tmp_path / name, name) for name in files}

    return store


@pytest.fixture
def check(store):
    """The check that a request gets before it is queued."""

    def check(*arguments, **request):
        options, files = store(*arguments, **request)
        return plan_scan(options, {id: describe(*file, Limits()) for id, file in files.items()}, Limits())

    return check


@pytest.fixture
def prepare(store, check):
    """All that a job does before it reconstructs."""

    def prepare(*arguments, **request):
        promised = check(*arguments, **request)
        with open_scan(*store(*arguments, **request), Limits()) as reader:
            choices = reader.choose()
            choices = choices.model_validate_json(choices.model_dump_json())
            pieces = list(reader.slices(choices))
        assert (promised.shape, promised.slices) == (reader.plan.shape, len(pieces))
        summary = choices.summary(sum(each.bad_rays for each in pieces), sum(each.zingers for each in pieces))
        return Prepared(reader.plan, [piece.scan for piece in pieces], *summary)

    return prepare
