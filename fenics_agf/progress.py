"""What a long call is busy with, for whoever shows its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

type Listener = Callable[[str, float | None], None]

_LISTENERS: list[Listener] = []


def stage(text: str, seconds_left: float | None = None) -> None:
    """Say what is done next, and how long the whole call may still take."""
    for listener in _LISTENERS:
        listener(text, seconds_left)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Within the block, a function is told each stage."""
    _LISTENERS.append(listener)
    try:
        yield
    finally:
        _LISTENERS.remove(listener)
