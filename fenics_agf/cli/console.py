"""What the commands print. Under MPI only rank 0 speaks."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from fenics_agf.errors import ModelWarning

_LOG_SECONDS = 5.0
_BAR_WIDTH = 30


def world() -> Any:
    """MPI's world, or None if MPI is not running."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def speaks() -> bool:
    """Whether this process is the one that prints."""
    if world() is not None:
        return world().rank == 0
    return all(os.environ.get(name, "0") == "0" for name in ("PMI_RANK", "OMPI_COMM_WORLD_RANK"))


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line. A terminal that lacks one of its letters doesn't stop the work."""
    stream = stream or sys.stdout
    if speaks():
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    say(f"warning: {text}", sys.stderr)


def warning_printer() -> Callable[..., None]:
    """A `warnings.showwarning` that prints each warning once, without its source line."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = (
            str(message)
            if issubclass(category, ModelWarning)
            else f"{category.__name__}: {message}"
        )
        if text not in seen:
            seen.add(text)
            warn(text)

    return show


def counted(number: int, singular: str, plural: str = "") -> str:
    """Such as "1 rank" or "2,000 cells"."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, set to (done, total) by what this yields. A pipe gets a line now and then."""
    if speaks() and sys.stdout.isatty():
        from rich import progress as bars

        columns = (
            label,
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(*columns) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    start = printed = time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal printed
        now = time.monotonic()
        if done == total or now - printed > max(_LOG_SECONDS, (now - start) / 10):
            printed = now
            filled = "#" * (_BAR_WIDTH * done // total)
            say(f"{label} [{filled:{_BAR_WIDTH}}] {done}/{total}, {now - start:.0f} s")

    yield show
