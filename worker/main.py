"""One Celery worker process."""

import warnings
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from store.settings import Settings
from store.store import Store
from worker.publish import TASK, Publisher, celery_app
from worker.runner import Runner
from worker.sweeper import Sweeper


def run_worker(settings: Settings) -> None:
    """Work until SIGTERM, then hand any step under way back to the queue."""
    # Run as root, Celery warns for fear of pickled messages, and names a flag that we do not have.
    warnings.simplefilter("ignore", SecurityWarning)
    app = celery_app(settings)
    with Store(settings, connections=2) as store:
        publisher = Publisher(settings)
        runner = Runner(store, publisher)
        sweeper = Sweeper(store, publisher, runner)

        def run_step(*_: str) -> None:
            """Messages that release 0.1.0 left in the broker name a step."""
            runner.run()

        def keep_our_logging(**_: Any) -> None:
            """Celery sets up no logging of its own once this signal has a receiver."""

        app.task(name=TASK)(run_step)
        signals.setup_logging.connect(keep_our_logging)
        signals.worker_shutting_down.connect(lambda **_: runner.stopping.set(), weak=False)
        sweeper.start()
        try:
            # The solo pool forks nothing: the work is in the runner's child, which a fork would not suit.
            app.Worker(
                pool_cls="solo",
                concurrency=1,
                quiet=True,
                redirect_stdouts=False,
                without_gossip=True,
                without_mingle=True,
                without_heartbeat=True,
            ).start()
        finally:
            runner.stopping.set()
            runner.child.close()
            sweeper.leave()
