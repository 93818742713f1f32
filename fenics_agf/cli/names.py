"""Matching the names in a case to those in its results, and making file names of them."""

import re
from collections.abc import Iterable, Sequence

from fenics_agf.cli import console
from fenics_agf.errors import InputError
from fenics_agf.results.channels import family


def match(typed: str, known: Sequence[str]) -> str | None:
    """The known name that was typed, in any letter case and with any spaces."""
    if typed in known:
        return typed
    squeezed = {"".join(name.casefold().split()): name for name in reversed(known)}
    return squeezed.get("".join(typed.casefold().split()))


def families(typed: Sequence[str], modes: Iterable[str]) -> tuple[str, ...]:
    """The families and single modes asked for in [output], as the modes spell them."""
    modes = list(dict.fromkeys(modes))
    known = list(dict.fromkeys(family(mode) for mode in modes))
    found = {name: match(name, known + modes) for name in typed}
    missing = ", ".join(repr(name) for name, spelt in found.items() if spelt is None)
    text = f"output.families: no mode of {missing} opens. These do: {', '.join(known) or 'none'}."
    if typed and not any(found.values()):
        raise InputError(text)
    if missing:
        console.warn(text)
    return tuple(spelt for spelt in found.values() if spelt)


def for_files(leads: Sequence[str]) -> dict[str, str]:
    """A different, harmless piece of a file name for each lead."""
    stems = [re.sub(r"\W+", "_", lead).strip("_")[:40] for lead in leads]
    if not all(stems) or len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"lead{number}" for number in range(1, len(leads) + 1)]
    return dict(zip(leads, stems, strict=True))
