"""A team's deployment on loopback: `tomolex api` and `tomolex worker` on PostgreSQL, Valkey and S3."""

import secrets
import subprocess
from contextlib import ExitStack, contextmanager

import httpx
import psycopg

from tests.proxy import Proxy
from tests.servers import Valkey, clean_environment, eventually, free_ports
from tests.service import TOMOLEX, Api, Command, variables


class Team:
    """A context. Each process has a data folder of its own, as it would on its own machine.

    They reach the database, the broker and S3 through the `proxies` of those names.
    """

    def __init__(self, folder, postgres, s3, workers=2, **settings):
        self.postgres, self.s3 = postgres, s3
        self._folder, self._workers, self._settings = folder, workers, settings

    def __enter__(self):
        with ExitStack() as stack:
            self.broker = stack.enter_context(Valkey())
            (port,), key = free_ports(1), secrets.token_hex(16)
            self.database_url, prefix = self.postgres.new_database(), self.s3.new_prefix()
            self.bucket, endpoint = self.s3.bucket(prefix), self.s3.environment["AWS_ENDPOINT_URL"]
            urls = {"database": self.database_url, "broker": self.broker.url, "S3": endpoint}
            self.proxies = {name: stack.enter_context(Proxy(url)) for name, url in urls.items()}
            self.environment = self.s3.environment | {"AWS_ENDPOINT_URL": self.proxies["S3"].url}
            self.environment |= variables(
                database_url=self.proxies["database"].url,
                broker_url=self.proxies["broker"].url,
                artifacts_url=prefix,
                api_key=key,  # as deployments of release 0.1.0 give it
                **self._settings,
            )
            self.run("migrate").check_returncode()
            self.server = stack.enter_context(self._running("api", "--port", port))
            self.workers = [stack.enter_context(self.worker()) for _ in range(self._workers)]
            probe = "/ready" if self.workers else "/health"
            self.api = stack.enter_context(Api(f"http://127.0.0.1:{port}", key))
            eventually(lambda: self.api.get(probe).is_success, ignoring=[httpx.TransportError])
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def run(self, *arguments):
        """An operator's command, to its end."""
        command = [*TOMOLEX, *arguments, "--data", self._folder / "operator"]
        return subprocess.run(command, env=clean_environment() | self.environment, capture_output=True)

    def ask(self, query, *values):
        """The first column of each row, straight from the database."""
        with psycopg.connect(self.database_url) as connection:
            return [row[0] for row in connection.execute(query, values)]

    def worker(self, **settings):
        """A context with one more worker."""
        return self._running("worker", **settings)

    @contextmanager
    def _running(self, *arguments, **settings):
        data = self._folder / f"{arguments[0]}-{secrets.token_hex(2)}"
        environment = self.environment | variables(**settings)
        command = Command((*arguments, "--data", data), environment, data.with_suffix(".log")).start()
        try:
            yield command
        finally:
            command.stop()
