"""Telling workers of queued steps. A message only says to look: the database knows whose turn it is."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from redis.exceptions import RedisError

from store.errors import ServiceError
from store.settings import Settings

QUEUE = "tomolex"
TASK = "tomolex.step"
log = logging.getLogger(__name__)


def celery_app(settings: Settings, **transport: Any) -> Any:
    app, seconds = Celery("tomolex", set_as_current=False), min(settings.call_seconds, 5)
    app.conf.update(
        # These two outrank CELERY_BROKER_URL, which may be set for another program.
        broker_read_url=settings.require_broker(),
        broker_write_url=settings.require_broker(),
        broker_transport_options={
            "socket_connect_timeout": 2,
            "socket_timeout": seconds + 1,  # a wait for a message takes that second
            "health_check_interval": math.ceil(seconds),  # it drops a wait whose answer is overdue
            **transport,
        },
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        # The lease recovers lost work. Late acknowledgement would repeat every long job.
        task_acks_late=False,
        # It touches only late-acknowledged tasks, but Celery warns at each lost connection without it.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        # A busy worker must not hold a message that a free one could take.
        worker_disable_prefetch=True,
        # With remote control on, a worker often crashes when the broker restarts.
        worker_enable_remote_control=False,
    )
    return app


class Publisher:
    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings, max_retries=0, socket_timeout=2)

    def wake(self, steps: int) -> None:
        """Call workers to so many steps. It never fails: the sweeper makes up for lost messages."""
        with suppress(ServiceError), self._connection() as connection:
            for _ in range(steps):
                self._app.send_task(TASK, connection=connection, retry=False, ignore_result=True)

    def backlog(self) -> int:
        """How many messages the broker holds."""
        with self._connection() as connection:
            return int(connection.default_channel.queue_declare(QUEUE).message_count)

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        try:
            with self._app.connection_for_write() as connection:
                yield connection
        except (KombuError, RedisError, OSError) as error:
            log.debug("the broker failed: %s", error)
            raise ServiceError(
                "unavailable", "the broker does not answer; accepted jobs wait for it"
            ) from error
