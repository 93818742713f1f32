"""Steady names for a band that turns back on itself, as those of layered guides often do.

Such a band is several waves, each born at one of its minima. Counting finds the band but not which
of them a wave is. The first to be born has the band's plain name, and each later one a further '.
"""

import numpy as np

from fenics_agf.branches.critical import BandSearch
from fenics_agf.branches.names import Namer
from fenics_agf.modes.base import ModeSolver

# A layer may put a minimum this much away from where its cross-section does.
SHIFTED = 0.02
# The first search goes up to where the slowest bulk wave turns by this much across the guide.
FIRST = 2.0


class Folds:
    """The minima of a guide's bands, without its loss, up to the highest frequency so far."""

    def __init__(self, solver: ModeSolver, namer: Namer) -> None:
        self._solver = solver
        self._namer = namer
        self._top = 0.0
        self._minima: dict[str, list[float]] = {}

    def renamed(self, omega: float, names: list[str], phase: np.ndarray) -> list[str]:
        """Counted names, with the marks that tell a band's waves apart."""
        while self._top < (1 + SHIFTED) * omega:
            self._search()
        result: list[str] = []
        for name, k in zip(names, np.abs(phase.real).tolist(), strict=True):
            plain = name.rstrip("'")
            is_backward = plain.endswith("b")
            minima = self._minima.get(plain.removesuffix("b"), [])
            if len(minima) > 1 and not name.endswith("e"):
                # A forward wave runs up in k from its minimum, and a backward one down.
                born = [at for at in minima if at > 0] if is_backward else minima
                reach = (
                    np.array(born) * (1 + SHIFTED) - k
                    if is_backward
                    else k - np.array(born) * (1 - SHIFTED)
                )
                name = plain + "'" * int(np.where(reach >= 0, reach, np.inf).argmin())
            while name in result:
                name += "'"
            result.append(name)
        return result

    def _search(self) -> None:
        """Add the next octave. Fixed ranges make the names independent of what was asked before."""
        layer = self._solver.layer
        top = 2 * self._top or FIRST / (layer.slowness * layer.width)
        search = BandSearch(self._solver, self._top, top)
        for point, name in search.labelled(self._namer) if search.reciprocal else ():
            if point.rises:
                self._minima.setdefault(name, []).append(point.phase)
        self._top = float(top)
