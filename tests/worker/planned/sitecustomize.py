"""With this folder on PYTHONPATH, a service's reconstructions are the steps of tests/worker/sweeps.py."""

import sys

if "worker.compute" in sys.orig_argv:
    from core import pipeline
    from tests.worker import sweeps

    pipeline.STEPS.update(sweeps.STEPS)
