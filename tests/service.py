"""The real service in processes of its own, and a plain HTTP client for it."""

import io
import os
import re
import secrets
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil

from tests.servers import clean_environment, eventually, is_running
from worker.runtime.processes import die_with_parent

TOMOLEX = (sys.executable, "-P", "-m", "tomolex")


def checked(reply, status=200):
    assert reply.status_code == status, f"{reply.status_code}: {reply.text[:2000]}"
    return reply


class Api(httpx.Client):
    """An httpx client with a key, and short forms of the usual requests. They assert success."""

    def __init__(self, url, key):
        headers = {"Authorization": f"Bearer {key}"}
        super().__init__(base_url=url, headers=headers, timeout=300, trust_env=False, verify=False)
        self.url, self.key = url, key

    def upload(self, content, name=None, **options):
        """Upload an array, bytes or a path, and return the file's id."""
        if isinstance(content, Path):
            content, name = content.read_bytes(), name or content.name
        elif not isinstance(content, bytes):
            np.save(buffer := io.BytesIO(), content)
            content = buffer.getvalue()
        reply = self.post("/v1/files", params={"name": name or "array.npy", **options}, content=content)
        return checked(reply, 201).json()["id"]

    def download(self, file_id):
        """The file's array."""
        return np.load(io.BytesIO(self.content(file_id, format="npy")))

    def content(self, file_id, **options):
        return checked(self.get(f"/v1/files/{file_id}/content", params=options)).content

    def submit(self, type, request):
        """The new job's id."""
        return checked(self.post(f"/v1/jobs/{type}", json=request), 202).json()["id"]

    def job(self, job_id, wait=0):
        return checked(self.get(f"/v1/jobs/{job_id}", params={"wait": wait})).json()

    def result(self, job_id):
        job = self.job(job_id, wait=280)
        assert job["state"] == "succeeded", job["error"] or f"{job['state']}: {job['stage']}"
        return job["result"]

    def run(self, type, request):
        """Submit a job, wait for it, and return its result."""
        return self.result(self.submit(type, request))

    def member(self, role="submit", name=None):
        """A client for a new key, by default of a new member."""
        request = {"name": name or f"member-{secrets.token_hex(4)}", "role": role}
        return Api(self.url, checked(self.post("/v1/keys", json=request), 201).json()["secret"])


class Command:
    """A `tomolex` command that runs until it is stopped. Its output is added to `log`."""

    def __init__(self, arguments, environment, log, program=TOMOLEX):
        self.command = [*program, *map(str, arguments)]
        self.environment = clean_environment() | environment
        self.log = log

    def start(self):
        with self.log.open("ab") as output:
            self.process = psutil.Popen(
                self.command,
                env=self.environment,
                cwd=self.log.parent,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=die_with_parent,
            )
        return self

    def family(self, *words):
        """The process and all below it; with `words`, those whose command line has them."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for process in (self.process, *self.process.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    if is_running(process) and set(words) <= set(process.cmdline()):
                        found.append(process)
        return found

    def stop(self, number=signal.SIGTERM):
        """Signal the top process alone, and wait until all are gone. Returns its exit status."""
        family = self.family()
        try:
            if self.process.poll() is None:
                os.kill(self.process.pid, number)
            eventually(lambda: not any(map(is_running, family)), 60)
        finally:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        return self.process.wait()


def variables(**settings):
    return {f"TOMOLEX_{name.upper()}": str(value) for name, value in settings.items()}


class Service(Command):
    """`tomolex serve` on a free loopback port, as a context. Its data is in `folder`/data.

    `api` has an admin key. `settings` are those of `store.settings` and `store.limits`.
    """

    def __init__(self, folder, workers=1, program=TOMOLEX, environment=None, **settings):
        folder = Path(folder)
        self.key, self.data = secrets.token_hex(16), Path(settings.pop("data", folder / "data"))
        arguments = ("serve", "--port", 0, "--data", self.data, "--workers", workers)
        environment = {**variables(admin_key=self.key, **settings), **(environment or {})}
        super().__init__(arguments, environment, folder / f"serve-{time.time_ns()}.log", program)

    def __enter__(self):
        def address():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"is at (http://\S+)", self.log.read_text())

        self.start()
        try:
            self.url = eventually(address)[1]
        except BaseException:
            self.stop()
            raise
        self.api = Api(self.url, self.key)
        return self

    def __exit__(self, *_):
        self.api.close()
        self.stop()
