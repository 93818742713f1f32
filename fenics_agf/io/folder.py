"""A command's output folder, which holds the results of one case at a time."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import Any

from fenics_agf.errors import InputError
from fenics_agf.io import report
from fenics_agf.io.atomic import SCRATCH_SUFFIX, atomic, writing
from fenics_agf.io.store import SWEEP_FILE

MANIFEST = "fenics-agf.json"
JOURNAL = "sweep.partial"
CROSS_SECTIONS = "cross_section"
_FORMAT = 1


@dataclass(frozen=True)
class Claim:
    """A command's hold on a folder, with the arguments of `claim` and the file system's time."""

    folder: Path
    problem: dict[str, Any]
    command: str
    settings: Any
    patterns: tuple[str, ...]
    time: int

    def holds(self) -> bool:
        """Whether the folder has not been given to another case since."""
        now = _read_manifest(self.folder)
        entry = now and now["problem"] == self.problem and now["commands"].get(self.command)
        return bool(entry and entry["settings"] == self.settings)

    def files(self, since: int) -> list[Path]:
        """The command's files that were written since some claim's `time`, in that order."""
        found = [path for path in _matching(self.folder, self.patterns) if path.is_file()]
        timed = sorted((path.lstat().st_mtime_ns, path) for path in found)
        return [path for time, path in timed if time >= since]


_watched: dict[Path, list[Claim]] = {}


@contextmanager
def watching(folder: Path) -> Iterator[list[Claim]]:
    """A list that gathers this process's claims on a folder."""
    try:
        yield _watched.setdefault(folder, [])
    finally:
        del _watched[folder]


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
    stale, reports = list(files), _reports(folder)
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
            stale, reports = [], {}
    if commands:
        reports = {path: own for path, own in reports.items() if own.command == command}
    with writing(folder):
        for scratch in [*folder.glob(f".*{SCRATCH_SUFFIX}"), *folder.glob(f"*/.*{SCRATCH_SUFFIX}")]:
            if scratch.parent == folder or scratch.parent.name in files:
                shutil.rmtree(scratch) if scratch.is_dir() else scratch.unlink()
        earlier = _move_aside(folder, {*_matching(folder, stale), *reports})
    commands[command] = {"settings": settings, "files": list(files)}
    with atomic(folder / MANIFEST) as stream:
        json.dump({"format": _FORMAT, "problem": problem, "commands": commands}, stream, indent=1)
    time = (folder / MANIFEST).stat().st_mtime_ns
    _watched.get(folder, []).append(Claim(folder, problem, command, settings, tuple(files), time))
    return earlier and f"{folder} held {reason}. They are now in {earlier}."


def make_room_for_report(claim: Claim) -> tuple[list[str], str | None]:
    """Free the name report.html, in a `locked` folder, of all but the command's own last report.

    Another command's report takes that command's name, as report-dispersion.html. Anything else
    moves to a subfolder.

    Returns:
        The warnings in the command's last report, and what to tell the user if anything was moved.
    """
    folder, reports = claim.folder, _reports(claim.folder)
    latest = folder / report.REPORT
    own = [path for path, origin in reports.items() if origin == (claim.command, True)]
    warnings = list(dict.fromkeys(text for path in own for text in report.warnings_in(path)))
    other = reports.get(latest)
    renamed = None
    if other and other.is_intact and other.command != claim.command:
        renamed = folder / f"report-{other.command}.html"
    needed = renamed or latest
    is_taken = os.path.lexists(needed) and needed not in own
    with writing(latest):
        earlier = _move_aside(folder, {needed} if is_taken else set())
        if renamed:
            latest.rename(renamed)
        for path in set(own) - {latest}:
            path.replace(latest)
    told = f"{needed} was not as this case left it, or was your own file. It is now in {earlier}."
    return warnings, earlier and told


def _reports(folder: Path) -> dict[Path, report.Origin]:
    """The reports in a folder, under the names that commands give them. Copies are the user's."""
    found = {path: report.origin(path) for path in _matching(folder, ["report*.html"])}
    return {
        path: origin
        for path, origin in found.items()
        if origin and path.name in (report.REPORT, f"report-{origin.command}.html")
    }


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """The record of what the folder holds, or None if there is none that can be trusted."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        entries = manifest["commands"].values()
        whole = "problem" in manifest and all({"settings", "files"} <= set(e) for e in entries)
        return manifest if whole and manifest["format"] == _FORMAT else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _matching(folder: Path, patterns: Sequence[str]) -> set[Path]:
    return {p for p in folder.iterdir() if any(fnmatchcase(p.name, name) for name in patterns)}


def _move_aside(folder: Path, found: set[Path]) -> str | None:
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
