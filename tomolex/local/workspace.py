"""What a call may use of this machine: memory, and a folder that goes however the call ends."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from store.settings import SlabSettings


def memory_limit() -> int:
    """TOMOLEX_JOB_MEMORY. Where that is not set, a job that cannot be cut may have the whole machine."""
    settings = SlabSettings()
    if "job_memory" in settings.model_fields_set:
        return settings.job_memory
    return max(settings.job_memory, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))


@contextmanager
def working_folder(beside: Path | None) -> Iterator[Path]:
    """The system's temporary folder may be small or in memory, so work on an output stays `beside` it.

    Libraries' temporary files then go there too.
    """
    place = beside and next(parent for parent in beside.resolve().parents if parent.exists())
    prefix, before = ".tomolex-" if place else "tomolex-", tempfile.tempdir
    with _unwinding_on_signals(), tempfile.TemporaryDirectory(prefix=prefix, dir=place) as folder:
        try:
            if place:
                tempfile.tempdir = folder
            yield Path(folder)
        finally:
            if place:
                tempfile.tempdir = before


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """A signal that would end the process still does, but only after the block has cleaned up."""
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [
        each
        for each in (signal.SIGTERM, signal.SIGHUP)
        if is_main and signal.getsignal(each) == signal.SIG_DFL
    ]
    received = []

    def restore() -> None:
        for each in fatal:
            signal.signal(each, signal.SIG_DFL)

    def unwind(number: int, _: object) -> None:
        restore()
        received.append(number)
        raise SystemExit(128 + number)

    try:
        for each in fatal:
            signal.signal(each, unwind)
        yield
    finally:
        restore()
        if received:
            signal.raise_signal(received[0])
