"""Writes that leave either the old file or the whole new one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from fenics_agf.errors import Error

type PathLike = str | os.PathLike[str]

SCRATCH_SUFFIX = ".agf-tmp"


class WriteError(Error, OSError):
    """A file could not be written."""


def scratch_beside(path: Path) -> Path:
    """An unused name in the same folder, since a rename is atomic only within a file system."""
    return path.with_name(f".{secrets.token_hex(8)}{SCRATCH_SUFFIX}")


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Name the file, the cause and the cure when the block fails to write."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the path, its permissions and the free space. What was there is unchanged."
        ) from error


@contextmanager
def atomic(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """Open a stream whose content replaces `path` only if the block succeeds."""
    path = Path(path)
    scratch = scratch_beside(path)
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(scratch, mode, **text) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(scratch, path)
    finally:
        with suppress(OSError):
            scratch.unlink()
