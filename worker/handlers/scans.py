"""What the handlers that start from a scan share."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from core.errors import InputError
from core.methods.method import MethodOptions
from core.options import Report
from core.pipeline import Job
from core.preparation import Plan, ScanOptions, ScanReader, open_scan
from core.requests import ScanRequest
from worker.handlers.work import Work, limits

AnyMethod = TypeVar("AnyMethod", bound=MethodOptions)
# By job, the least recent first. A planner holds only the files' descriptions, which are slow to make.
_planners: dict[str, Callable[[ScanOptions], Plan]] = {}
_JOBS_KEPT = 8


@dataclass(frozen=True)
class OpenScan:
    work: Work
    request: ScanRequest
    reader: ScanReader

    def job(self, method: MethodOptions) -> Job:
        work = self.work
        support = work.images([self.request.support])[0][0] != 0 if self.request.support else None
        if support is not None and not support.any():
            raise InputError("is 0 everywhere; mark where the object may be with any other value", "support")
        dictionaries = work.dictionaries(self.reader.plan.length_unit)
        memory = work.store.settings.job_memory
        return Job(self.reader, pinned(work, method), memory, support, dictionaries, is_watched=True)

    def inputs(self) -> Report:
        """What a result's report says of the job's inputs, beside the scan."""
        support = self.request.support
        named = {"support": support.model_dump(mode="json", exclude_none=True)} if support else {}
        return named | {"settings": self.request.settings()} | self.work.provenance()


@contextmanager
def opened(work: Work, request: ScanRequest) -> Iterator[OpenScan]:
    """Once a process has planned a job's scan, it opens the files only for a step that reads them."""
    with ExitStack() as cleanup:
        opening = threading.Lock()

        @cache
        def open_files() -> ScanReader:
            files = {file_id: work.file(file_id) for file_id in request.scan.files()}
            return cleanup.enter_context(open_scan(request, files, limits()))

        def real() -> ScanReader:
            with opening:
                return open_files()

        planner = _planners.pop(job_id := work.claim.job_id, None)
        reader = ScanReader.deferred(request, planner, real) if planner else real()
        _planners[job_id] = reader.planner
        if len(_planners) > _JOBS_KEPT:
            del _planners[next(iter(_planners))]
        yield OpenScan(work, request, reader)


def pinned(work: Work, method: AnyMethod) -> AnyMethod:
    """The method with each dictionary's name replaced by the name@version that it meant at submission."""
    ids = tuple(dict.fromkeys(work.claim.inputs.dictionaries[name].id for name in method.dictionary_names()))
    return method.model_copy(update={"dictionary": ids if len(ids) > 1 else ids[0]}) if ids else method
