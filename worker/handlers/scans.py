"""What the handlers that start from a scan share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from core.errors import InputError
from core.methods.method import MethodOptions
from core.options import Report
from core.preparation import Choices, ScanReader, Slice, open_scan
from core.requests import ScanRequest
from worker.handlers.work import Work, limits

AnyMethod = TypeVar("AnyMethod", bound=MethodOptions)


@dataclass(frozen=True)
class OpenScan:
    work: Work
    request: ScanRequest
    reader: ScanReader

    def slices(self, choices: Choices, start: int, stop: int) -> Iterator[Slice]:
        """The prepared slices, each with the request's support mask."""
        support = self.work.images([self.request.support])[0][0] != 0 if self.request.support else None
        if support is not None and not support.any():
            raise InputError("is 0 everywhere; mark where the object may be with any other value", "support")
        for piece in self.reader.slices(choices, start, stop):
            yield piece if support is None else replace(piece, scan=replace(piece.scan, support=support))

    def typical(self, choices: Choices) -> Slice:
        """The slice on which choices are made for all."""
        (piece,) = self.slices(choices, choices.typical, choices.typical + 1)
        return piece

    def summary(self, choices: Choices, bad_rays: int) -> tuple[Report, list[str]]:
        """What a result's report and warnings say of the scan and the job's other inputs."""
        report, warnings = choices.summary(bad_rays)
        if self.request.support:
            report["support"] = self.request.support.model_dump(mode="json", exclude_none=True)
        return report | self.work.provenance(), warnings


@contextmanager
def opened(work: Work, request: ScanRequest) -> Iterator[OpenScan]:
    files = {file_id: work.file(file_id) for file_id in request.scan.files()}
    with open_scan(request, files, limits()) as reader:
        yield OpenScan(work, request, reader)


def pinned(work: Work, method: AnyMethod) -> AnyMethod:
    """The method with each dictionary's name replaced by the name@version that it meant at submission."""
    ids = tuple(dict.fromkeys(work.claim.inputs.dictionaries[name].id for name in method.dictionary_names()))
    return method.model_copy(update={"dictionary": ids if len(ids) > 1 else ids[0]}) if ids else method
