"""Progress bars. They go to standard error, so that they never mix with a result."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with the finished fraction, 0 to 1, and a few words on the stage.
Callback = Callable[[float, str], None]
# True draws a bar where someone can see it: in a terminal or a notebook.
Progress = bool | Callback

# Gives the seconds left at this finished fraction, if they are known.
TimeLeft = Callable[[float], float | None]

_WIDTH = 30
# The pace counts from this fraction on, after kernels are loaded, and is known once it spans as much.
_TELLING = 0.025


def by_pace() -> TimeLeft:
    """For work that goes on here, whose finished fraction grows with time."""
    first: tuple[float, float] | None = None

    def left(fraction: float) -> float | None:
        nonlocal first
        if fraction < _TELLING:
            return None
        then, done = first = first or (time.monotonic(), fraction)
        is_known = fraction - done >= _TELLING
        return (time.monotonic() - then) * (1 - fraction) / (fraction - done) if is_known else None

    return left


def is_watched(progress: Progress) -> bool:
    return callable(progress) or (progress and (sys.stderr.isatty() or _in_notebook()))


@contextmanager
def showing(progress: Progress, title: str, left: TimeLeft = lambda _: None) -> Iterator[Callback]:
    """The callback that `progress` asks for. A bar shows the time `left` too."""
    if callable(progress):
        yield progress
    elif not is_watched(progress):
        yield lambda fraction, stage: None
    else:
        with (_notebook_bar if _in_notebook() else terminal_bar)(title) as bar:
            yield lambda fraction, stage: bar(fraction, _with_time_left(stage, left(fraction)))


def _with_time_left(stage: str, seconds: float | None) -> str:
    if not seconds:
        return stage
    minutes = round(seconds / 60)
    length = f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min"
    length = f"{max(1, round(seconds))} s" if seconds < 90 else length
    return ", ".join(filter(None, (f"{length} left", stage)))


@contextmanager
def terminal_bar(title: str) -> Iterator[Callback]:
    """In a log, only its last state is written."""
    from rich import progress as parts
    from rich.console import Console
    from rich.table import Column

    with parts.Progress(
        parts.TextColumn("{task.description}", markup=False, table_column=Column(width=24, no_wrap=True)),
        parts.BarColumn(_WIDTH),
        parts.TaskProgressColumn(),
        parts.TimeElapsedColumn(),
        parts.TextColumn("{task.fields[stage]}", markup=False, style="dim"),
        console=Console(stderr=True),
        redirect_stdout=False,
    ) as bars:
        task = bars.add_task(title, total=1, stage="")
        yield lambda fraction, stage: bars.update(task, completed=fraction, stage=stage)
        bars.update(task, completed=1, stage="")


@contextmanager
def _notebook_bar(title: str) -> Iterator[Callback]:
    """Plain text, as Rich draws nothing in a notebook that lacks ipywidgets."""
    shown = ""

    def draw(fraction: float, stage: str) -> None:
        nonlocal shown
        line = f"{title} {'█' * round(_WIDTH * fraction):·<{_WIDTH}} {fraction:4.0%} {stage}"
        if line != shown:
            print(f"\r{line:{len(shown)}}", end="", flush=True)  # a notebook paints standard error red
            shown = line

    try:
        yield draw
        draw(1, "")
    finally:
        print()


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules
