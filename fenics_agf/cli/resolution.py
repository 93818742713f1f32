"""Whether a mesh is fine enough for a frequency, and whether its unit can be right."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import basix
import numpy as np

from fenics_agf.errors import InputError, ModelWarning
from fenics_agf.plot.style import frequency_text, unit_for

if TYPE_CHECKING:
    from fenics_agf.case.build import Media
    from fenics_agf.case.case import Case
    from fenics_agf.geometry import Model

_WAVENUMBER_ERROR = 0.005
# No mesh that was meant for the frequency has cells this many wavelengths long.
_ABSURD_CELL = 5.0
# Nor is a whole model often this small a part of its shortest wavelength.
_TINY_MODEL = 0.02


class Resolution:
    """A mesh's cells against the slowest bulk wave in each. Making one is collective."""

    def __init__(self, model: Model, media: Media, degree: int) -> None:
        mesh = model.mesh
        comm = model.mesh.comm
        self._degree = degree
        size = _longest_edges(model)
        speed = _speeds(model, media)
        self._largest_cell = max(comm.allgather(size.max(initial=0)))
        self._crossing_time = max(comm.allgather((size / speed).max(initial=0)))
        self._slowest = min(medium.slowest_speed for medium in media.values())
        low = np.min(comm.allgather(mesh.geometry.x.min(axis=0, initial=np.inf)), axis=0)
        high = np.max(comm.allgather(mesh.geometry.x.max(axis=0, initial=-np.inf)), axis=0)
        self._extent = float((high - low).max())

    def check_unit(self, omega: float, case: Case) -> None:
        """Refuse a model that is absurdly large for its highest frequency. Warn of a tiny one."""
        wavelength = self._slowest * math.tau / omega
        facts = (
            f"The model is {_length(self._extent)} across, and the wavelength at "
            f"{frequency_text(omega)} is {_length(wavelength)}"
        )
        lengths = "[geometry] takes metres"
        if case.mesh is not None:
            lengths = f'[mesh] has unit = "{case.mesh.unit}" (of "m", "cm", "mm" and "in")'
        cure = f"Check the units: {lengths}, frequencies are in Hz and moduli in Pa."
        cell = self._crossing_time * omega / math.tau
        if cell > _ABSURD_CELL:
            raise InputError(f"{facts}, so one cell spans {cell:.3g} wavelengths. {cure}")
        if self._extent < _TINY_MODEL * wavelength:
            warnings.warn(f"{facts}, which is far longer. {cure}", ModelWarning, stacklevel=2)

    def too_coarse(self, omega: float, wavenumber: float = 0.0) -> str | None:
        """A warning if the mesh is too coarse for a frequency, or for a guided wavenumber."""
        phase = max(omega * self._crossing_time, wavenumber * self._largest_cell)
        if phase <= self._allowed_phase():
            return None
        return (
            f"The mesh is too coarse for {frequency_text(omega)}: it has {math.tau / phase:.2g} "
            f"cells per wavelength, and degree {self._degree} needs "
            f"{math.tau / self._allowed_phase():.2g}. The energy balance does not show this "
            "error. Use smaller cells or a higher degree."
        )

    def _allowed_phase(self) -> float:
        """The kh at which the relative error of k, (p!/(2p)!)² (kh)^2p / (4p + 2), is 0.5%."""
        p = self._degree
        constant = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (4 * p + 2)
        return (_WAVENUMBER_ERROR / constant) ** (1 / (2 * p))


def _longest_edges(model: Model) -> np.ndarray:
    mesh = model.mesh
    nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    longest = np.zeros(len(nodes))
    for a, b in basix.topology(mesh.basix_cell())[1]:
        edge = mesh.geometry.x[nodes[:, a]] - mesh.geometry.x[nodes[:, b]]
        longest = np.maximum(longest, np.linalg.norm(edge, axis=1))
    return longest


def _speeds(model: Model, media: Media) -> np.ndarray:
    """The slowest bulk speed in each cell that this rank owns."""
    from fenics_agf.physics.regions import fill

    filling = fill(model.mesh, media, object, model, model.cell_tags)
    return np.array([medium.slowest_speed for medium in filling.media])[filling.index]  # type: ignore[attr-defined]


def _length(metres: float) -> str:
    scale, unit = unit_for(2 * metres, "m")
    return f"{metres / scale:.3g} {unit}"
