"""A device's exteriors, and the effort that their solutions have asked of them so far."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from fenics_agf.equation.equation import Equation
from fenics_agf.errors import InputError, warn
from fenics_agf.exterior.design import Design, Effort
from fenics_agf.exterior.space import OpenSpace
from fenics_agf.exterior.survey import Survey
from fenics_agf.exterior.waves import Waves
from fenics_agf.fem.ends import Exterior, Lead
from fenics_agf.fem.integrals import exterior
from fenics_agf.leads.assembler import LeadAssembler

# Rays are improved at most so often for one band, and less often where they widen a lead's face.
MAX_IMPROVEMENTS, MAX_BESIDE_LEADS = 4, 1
CURE = (
    "Move it further from sources and scatterers, or the frequency off a cut-off of the layers "
    "that go on."
)
BESIDE_LEADS = (
    "That is usual near the frequency at which a leaky or trapped wave first appears. Leave that "
    "wave out of incoming, or lower tol."
)
# Leads that part by more than this angle, in radians, leave space between them.
PARTING = 1e-3


def with_open_walls(ends: Any, bcs: Sequence[Any] | None) -> tuple[Any, list[Any]]:
    """A user's leads and conditions, with the exteriors of `physics.walls` among the first."""
    opened = [bc for bc in bcs or () if isinstance(bc, Exterior)]
    rest = [bc for bc in bcs or () if not isinstance(bc, Exterior)]
    return [*ends, *opened] if isinstance(ends, Sequence) else ends, rest


def split_ends(ends: Any) -> tuple[list[Lead], list[Exterior]]:
    """The leads and the exteriors in a user's list."""
    if not isinstance(ends, Sequence) or not all(isinstance(e, Lead | Exterior) for e in ends):
        raise InputError(
            "leads must be a list of agf.Lead or agf.Exterior objects, such as [agf.Lead(tags, 1)]."
        )
    exteriors = [end for end in ends if isinstance(end, Exterior)]
    for end in exteriors:
        if sum(other.name == end.name for other in ends) > 1:
            raise InputError(f"Two leads or exteriors are called {end.name!r}. Name them apart.")
    return [end for end in ends if isinstance(end, Lead)], exteriors


class Surroundings:
    """Chooses the exteriors' designs.

    Attributes:
        faces: The owned `[cell, facet]` that any of them opens.
    """

    def __init__(self, exteriors: Sequence[Exterior], equation: Equation) -> None:
        self.spaces = [OpenSpace(given, equation) for given in exteriors]
        nothing = np.zeros_like(exterior(equation.space.mesh))
        self.faces = np.any([nothing, *(space.faces for space in self.spaces)], axis=0)
        for first, second in combinations(self.spaces, 2):
            if np.isin(first.patch.lead_vertices, second.patch.lead_vertices).any():
                raise _join(first, second, "touch, so they are one space")
        # In 3D a lead's face is mostly ray, and its self-energy takes the cube of that.
        self._surveys = [Survey(own) if own.patch.tdim < 3 else own for own in self.spaces]
        self._waves: list[Waves] = []
        self._growth, self._is_band = 0.0, False
        self._plain: list[Design] = []
        self._efforts: list[Effort] = []
        self._improvements = 0
        self._warned: set[str] = set()

    def meet(self, assemblers: Sequence[LeadAssembler]) -> None:
        """Find the leads that have open walls, and warn of those that stand in for open space."""
        for space in self.spaces:
            space.meet(assemblers)
        for first, second in combinations([space for space in self.spaces if space.leads], 2):
            raise _join(first, second, "both run along leads, which cannot tell their power apart")
        for a, b in combinations(assemblers, 2):
            if _leave_a_corner(a, b):
                warn(
                    f"Leads {a.lead.name!r} and {b.lead.name!r} go on as two closed guides, with "
                    "walls round the corner between them. That is a junction. If it is to be open "
                    "space, use one agf.Exterior for those sides."
                )
                return

    def cover(self, omegas: Sequence[complex], signs: np.ndarray) -> None:
        """Prepare for some frequencies. What was learnt on the same rays is kept."""
        self._waves = [survey.waves(omegas, signs) for survey in self._surveys]
        self._is_band = len(omegas) > 1
        self._growth = max(-float(np.angle(omegas).min()), 0.0)
        if (plain := self._designs([Effort()] * len(self.spaces))) != self._plain:
            self._plain, self._efforts = plain, [Effort()] * len(self.spaces)
            self._improvements, self._warned = 0, set()

    @property
    def designs(self) -> list[Design]:
        """The present ones."""
        return self._designs(self._efforts)

    def improve(self, errors: Sequence[np.ndarray], slack: float) -> bool:
        """Try harder if errors are over their tolerance and a slack. Warns once that is in vain.

        Rays that are too poor for the device show so in every field. A leaky wave that they have
        only just uncovered shows in its own field alone. In a band it is left at that, as better
        rays would only uncover it at the next frequency.
        """
        efforts = list(self._efforts)
        for i, (space, own) in enumerate(zip(self.spaces, errors, strict=True)):
            parts = own[(np.argmin if self._is_band else np.argmax)(own.sum(axis=1))]
            tol, most = space.given.tol, MAX_BESIDE_LEADS if space.leads else MAX_IMPROVEMENTS
            if not parts.sum() <= tol + slack and self._improvements < most:
                steps = (parts > tol / 3) | (parts == parts.max())
                efforts[i] = Effort(*(efforts[i] + steps).tolist())
        if efforts != self._efforts:
            self._efforts, self._improvements = efforts, self._improvements + 1
            return True
        for space, own in zip(self.spaces, errors, strict=True):
            name, tol, error = space.given.name, space.given.tol, own.sum(axis=1).max()
            if not error <= tol + slack and name not in self._warned:
                self._warned.add(name)
                warn(
                    f"Exterior {name!r} has an error of about {error:.0e}, over its tol of "
                    f"{tol:.0e}, as boundary_error shows. {BESIDE_LEADS if space.leads else CURE}"
                )
        return False

    def _designs(self, efforts: Sequence[Effort]) -> list[Design]:
        each = zip(self.spaces, self._waves, efforts, strict=True)
        return [space.design(waves, self._growth, effort) for space, waves, effort in each]


def _join(first: OpenSpace, second: OpenSpace, reason: str) -> InputError:
    return InputError(
        f"Exteriors {first.given.name!r} and {second.given.name!r} {reason}. Give their tags to "
        f"one: agf.Exterior(tags, {first.given.tag + second.given.tag})."
    )


def _leave_a_corner(a: LeadAssembler, b: LeadAssembler) -> bool:
    """Whether two leads' faces meet, and the leads part from there."""
    faces = [own.patch.vertices[:, own.patch.facet_vertices][own.shape.face] for own in (a, b)]
    if len(np.intersect1d(*faces)) < max(a.patch.tdim - 1, 1):
        return False
    first, second = (own.patch.facet_corners(own.shape.face).mean(axis=(0, 1)) for own in (a, b))
    apart = (first - second) / np.linalg.norm(first - second)
    return bool((a.shape.normal - b.shape.normal) @ apart > PARTING)
