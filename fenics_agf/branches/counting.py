"""Numbering one frequency's waves, which says which branch each is on if branches do not cross."""

from collections.abc import Sequence

import numpy as np

# Modes are degenerate if k·period differs by less than this share, or by rounding alone.
DEGENERATE, SAME_PHASE = 1e-7, 1e-11


def numbered(family: str, number: int) -> str:
    """The name of a family's branch. By custom a round guide's are counted from 1, as is `{1}`."""
    return family.format(number + ("(" in family), number + 1)


def count_waves(families: Sequence[str], k: np.ndarray, start: int = 0) -> list[str]:
    """The names of a reciprocal guide's outgoing waves.

    Going down in |k|, each forward wave passes one more branch of its family, and a backward wave
    passes the last of them again.

    Args:
        families: Each wave's name, with `{}` for its number.
        k: The real parts of their wavenumbers.
        start: How many branches lie below the frequency at the largest k.
    """
    passed = dict.fromkeys(families, start)
    names = [""] * len(k)
    for i in _descending(np.abs(k)):
        family = families[i]
        returns = bool(k[i] < 0 and passed[family] and "{" in family)
        passed[family] -= returns
        names[i] = _unused(numbered(family, passed[family]) + "b" * returns, names)
        passed[family] += not returns
    return names


def count_both_ways(
    families: Sequence[str], k: np.ndarray, goes_out: np.ndarray, start: int = 0
) -> list[str]:
    """The names of the outgoing waves, and "" for the others, where k and -k are not alike.

    Going down in k itself, each outgoing wave passes one more branch and each incoming wave passes
    one back. A wave of negative k need not be backward: a flow carries cut-offs away from k = 0.
    """
    passed = dict.fromkeys(families, start)
    names = [""] * len(k)
    for i in _descending(k):
        if goes_out[i]:
            name = numbered(families[i], max(passed[families[i]], 0))
            names[i] = _unused(name + "b" * (name in names), names)
        passed[families[i]] += 1 if goes_out[i] else -1
    return names


def _descending(k: np.ndarray) -> list[int]:
    """Positions by falling k. Degenerate waves keep their order, whatever rounding says."""
    order = np.argsort(-k, kind="stable")
    steps = -np.diff(k[order], prepend=np.inf) > DEGENERATE * np.abs(k[order])
    return order[np.lexsort([order, np.cumsum(steps)])].tolist()


def _unused(name: str, names: Sequence[str]) -> str:
    while name in names:  # A branch that turns twice.
        name += "'"
    return name
