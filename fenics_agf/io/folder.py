"""A command's output folder, which holds the results of one case at a time."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import Any

from fenics_agf.errors import InputError
from fenics_agf.io.atomic import SCRATCH_SUFFIX, atomic, writing
from fenics_agf.io.store import SWEEP_FILE

MANIFEST = "fenics-agf.json"
JOURNAL = "sweep.partial"
CROSS_SECTIONS = "cross_section"
_FORMAT = 1


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and keep other commands out. The lock ends with the process."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another command is writing to {folder}. Wait for it, or choose another --out."
                ) from None
        yield
    finally:
        os.close(handle)


def claim(
    folder: Path, problem: dict[str, Any], command: str, settings: Any, files: Sequence[str]
) -> str | None:
    """Give the folder to a case. Results of any other move to a subfolder, where they stay usable.

    Args:
        folder: The folder, already `locked`.
        problem: Everything that decides the computed numbers, as JSON data.
        command: The command's name.
        settings: Everything else that decides this command's files, as JSON data.
        files: Patterns for the names of this command's files.

    Returns:
        What to tell the user, if anything was moved.
    """
    problem, settings = json.loads(json.dumps([problem, settings]))
    old = _read_manifest(folder)
    commands = old["commands"] if old and old["problem"] == problem else {}
    stale = list(files)
    reason = "files that no run of this case made"
    if not commands:
        stale += [SWEEP_FILE, JOURNAL] + [f"{CROSS_SECTIONS}.npz"] * ("plane_wave" in problem)
        if old:
            stale += [f"{CROSS_SECTIONS}.npz"]
            stale += [name for entry in old["commands"].values() for name in entry["files"]]
            changed = ", ".join(list(_differences(old["problem"], problem))[:5])
            reason = f"the results of a different case (changed: {changed})"
    elif command in commands:
        reason = "files made with other output settings"
        if commands[command]["settings"] == settings:
            stale = []
    with writing(folder):
        for scratch in [*folder.glob(f".*{SCRATCH_SUFFIX}"), *folder.glob(f"*/.*{SCRATCH_SUFFIX}")]:
            if scratch.parent == folder or scratch.parent.name in files:
                shutil.rmtree(scratch) if scratch.is_dir() else scratch.unlink()
        earlier = _move_aside(folder, stale)
    commands[command] = {"settings": settings, "files": list(files)}
    with atomic(folder / MANIFEST) as stream:
        json.dump({"format": _FORMAT, "problem": problem, "commands": commands}, stream, indent=1)
    return earlier and f"{folder} held {reason}. They are now in {earlier}."


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """The record of what the folder holds, or None if there is none that can be trusted."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        entries = manifest["commands"].values()
        whole = "problem" in manifest and all({"settings", "files"} <= set(e) for e in entries)
        return manifest if whole and manifest["format"] == _FORMAT else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _move_aside(folder: Path, patterns: Sequence[str]) -> str | None:
    found = [p for p in folder.iterdir() if any(fnmatchcase(p.name, name) for name in patterns)]
    if not found:
        return None
    earlier = next(p for p in (folder / f"earlier-{n}" for n in count(1)) if not p.exists())
    earlier.mkdir()
    if (folder / MANIFEST).exists():
        shutil.copy(folder / MANIFEST, earlier)
    for path in found:
        path.rename(earlier / path.name)
    return str(earlier)


def _differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{place}.{key}")
    elif old != new:
        yield place[1:]
