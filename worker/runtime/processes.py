"""Starting processes that do not outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

_PR_SET_PDEATHSIG = 1
# Linux ties a child to the thread that started it, so all are started from one that lives as long as we do.
_starter = ThreadPoolExecutor(1, "starter")


def start_module(
    module: str, environment: Mapping[str, str], *arguments: str, **options: Any
) -> subprocess.Popen[bytes]:
    """Run a module in its own process group, out of reach of the terminal's Ctrl-C."""
    # Without -P, an app.py or core.py in the user's folder would be imported in place of our packages.
    command = [sys.executable, "-P", "-m", module, *arguments]
    return _starter.submit(
        lambda: subprocess.Popen(command, env={**os.environ, **environment}, process_group=0, **options)
    ).result()


def die_with_parent() -> None:
    """On Linux, have the kernel end this process with its parent, even inside a long C call."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def describe_exit(status: int) -> str:
    return (
        f"was ended by signal {-status}, {signal.strsignal(-status)}"
        if status < 0
        else f"exited with {status}"
    )


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores
    return max(1, min(cores, quota // period))
