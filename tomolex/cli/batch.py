"""Reconstructing one scan or many, here or on a service. A scan that fails does not stop the others."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import typer

from tomolex.arguments import Document
from tomolex.cli.flags.settings import Requests
from tomolex.cli.missed import download_missed, missed_output
from tomolex.cli.output import print_findings, print_json, print_line, print_outcome, say
from tomolex.cli.places import unused
from tomolex.cli.session import (
    FAILED,
    REFUSED,
    UNREACHABLE,
    as_failure,
    exit_status,
    failure_json,
    wait_or_cancel,
)
from tomolex.client import Client, Job
from tomolex.errors import TomolexError
from tomolex.saving import Target

# Jobs on the service at once: enough to keep its workers busy during a download, and no flood of its queue.
_AHEAD = 4


@dataclass(eq=False)
class Batch:
    """With no `targets`, the jobs are left on the service. `missed` are for their missed volumes."""

    scans: Sequence[str]
    requests: Requests
    targets: Sequence[Target] | None
    missed: Sequence[Target | None]
    as_json: bool
    reword: Callable[[str], str]
    _done: dict[int, Document] = field(default_factory=dict)
    _failed: dict[int, TomolexError] = field(default_factory=dict)

    def run_here(self) -> None:
        from tomolex.local.reconstruction import reconstruct_into

        assert self.targets
        for number, (scan, target) in enumerate(zip(self.scans, self.targets, strict=True)):
            with self._attempting(number):
                missed = self.missed[number]
                result, dictionary, has_missed = reconstruct_into(target, self.requests.of(scan), missed)
                if dictionary:
                    kept = dictionary.save(unused(dictionary.name, ".npz"))
                    say(f"Saved the self-taught dictionary as {kept}.", "green")
                self._tell(number, {"result": result} | missed_output(missed, has_missed), target)
        self._conclude()

    def run_on(self, url: str | None) -> None:
        waiting = deque[tuple[int, Job]]()
        with Client(url) as client:
            try:
                for number, scan in enumerate(self.scans):
                    if len(waiting) == _AHEAD:
                        self._fetch(*waiting.popleft())
                    if self._is_hopeless:
                        break
                    with self._attempting(number):
                        job = client.reconstruct(**self.requests.of(scan))
                        waiting.append((number, job)) if self.targets else self._tell(number, job.info, None)
                while waiting and not self._is_hopeless:
                    self._fetch(*waiting.popleft())
            except (KeyboardInterrupt, typer.Exit):
                for _, job in waiting:
                    with suppress(TomolexError):
                        job.cancel()
                raise
        for number, job in waiting:
            say(f"{self.scans[number]}: the job may still go on; `tomolex jobs wait {job.id}` follows it.")
        self._conclude()

    @property
    def _is_hopeless(self) -> bool:
        """Whether the fault was the key's or the service's, so that every other scan would meet it too."""
        return any(exit_status(error) in (REFUSED, UNREACHABLE) for error in self._failed.values())

    def _fetch(self, number: int, job: Job) -> None:
        assert self.targets
        with self._attempting(number):
            target = self.targets[number]
            (result := wait_or_cancel(job)).save(target.path, target.format)
            self._tell(number, job.info | download_missed(result, self.missed[number]), target)

    @contextmanager
    def _attempting(self, number: int) -> Iterator[None]:
        try:
            yield
        except (BrokenPipeError, typer.Exit):
            raise
        except Exception as caught:
            if len(self.scans) == 1:
                raise
            self._failed[number] = error = as_failure(caught)
            say(f"Error: {self.scans[number]}: {self.reword(error.detail)}", "red")

    def _tell(self, number: int, job: Document, target: Target | None) -> None:
        self._done[number] = job | ({"output": str(target.path)} if target else {})
        is_alone = len(self.scans) == 1

        def named(text: str) -> str:
            return self.reword(text) if is_alone else f"{self.scans[number]}: {self.reword(text)}"

        if target and (is_alone or not self.as_json):
            print_outcome(job, target.path, self.as_json, named)
        elif target:
            print_findings(job["result"], named)
        elif not self.as_json:
            print_line(job["id"])
        elif is_alone:
            print_json(job)

    def _conclude(self) -> None:
        if len(self.scans) == 1:
            return
        if self.as_json:
            print_json({"items": [{"scan": scan, **self._item(n)} for n, scan in enumerate(self.scans)]})
        if missing := [scan for number, scan in enumerate(self.scans) if number not in self._done]:
            say(f"{len(missing)} of {len(self.scans)} scans gave no result: {', '.join(missing)}", "red")
            statuses = set(map(exit_status, self._failed.values()))
            raise typer.Exit(max(statuses) if len(statuses) == 1 or self._is_hopeless else FAILED)

    def _item(self, number: int) -> Document:
        if number in self._done:
            return self._done[number]
        left = TomolexError("was left, as the service refused or did not answer", "cancelled")
        return failure_json(self._failed.get(number, left))
