"""Settings that speed up the whole process. Only the command makes them, since it owns its own."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# The numbers of two options of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
# Blocks up to this many bytes come from the heap. glibc allows no more.
_LARGEST_REUSED = 2**25
# So many freed bytes stay at the top of the heap. A step that lacks memory has them released.
_KEPT = 2**27


def reuse_memory() -> None:
    """Keep what one frequency frees for the next, which would fault each page in again."""
    with suppress(AttributeError):  # Only glibc has this, and needs it.
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED):
            mallopt(_TRIM_THRESHOLD, _KEPT)


@contextmanager
def loading() -> Iterator[None]:
    """Keep the garbage collector from ever going through what the block imports."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
