"""A case file from Python."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from fenics_agf.case import build, solving, study
from fenics_agf.case.case import Case
from fenics_agf.case.combinations import Plan, parse_with_study
from fenics_agf.case.setup import Setup, system_of
from fenics_agf.case.toml import read_toml
from fenics_agf.errors import InputError, warn
from fenics_agf.io.folder import locked
from fenics_agf.io.units import angular
from fenics_agf.parallel import in_step, on_root

if TYPE_CHECKING:
    from fenics_agf.geometry.mesh.model import Model
    from fenics_agf.results.study import Study
    from fenics_agf.results.sweep import Sweep


def read_case(path: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD) -> CaseFile:
    """Read a case file, and build its model and its system as the commands do. Collective.

    Args:
        path: The TOML file, which rank 0 reads.
        comm: The mesh's communicator.
    """
    file = Path(path).expanduser()
    return CaseFile(file, *parsed(file, comm)[1:], comm)


def parsed(path: Path, comm: MPI.Intracomm) -> tuple[str, Case, Plan | None]:
    """A case file's text, its content and its study."""
    text, tables = on_root(comm, lambda: read_toml(path))
    return text, *parse_with_study(tables, path)


class CaseFile:
    """What `read_case` returns. It also unpacks, as in `model, system = agf.read_case(path)`.

    Attributes:
        model: The mesh and its groups, as with `accuracy = false`. None for a section.
        media: The material or fluid of each region.
    """

    def __init__(self, path: Path, case: Case, plan: Plan | None, comm: MPI.Intracomm) -> None:
        self._path, self._case, self._plan, self._comm = path, case, plan, comm
        self.model: Model | None = None
        self._system: Any
        with in_step(comm, comm):
            self.media = build.media(case)
            if case.section is not None:
                self._system = build.section(case, path.parent, comm)[0]
            else:
                self.model = build.model(case.with_solver(accuracy=False), path.parent, comm)
                self._system = system_of(case, self.model, case.highest)

    @property
    def system(self) -> Any:
        """The `OpenSystem` on the model, or the `Section`.

        Several circumferential orders make one object with the same methods, and `system.orders[n]`
        is the `OpenSystem` of order n. If `sweep` has let go of it, it is built again. Collective.
        """
        if self._system is None:
            assert self.model is not None
            with in_step(self._comm, self._comm):
                self._system = system_of(self._case, self.model)
        return self._system

    @cached_property
    def omegas(self) -> np.ndarray:
        """Those of [frequencies], in rad/s."""
        return angular(self._case.require("frequencies").hertz)

    def sweep(self) -> Sweep:
        """The S-matrices that `fenics-agf run` gives, with the case's `incoming` and `accuracy`."""
        if self.model is None or not self._case.leads:
            raise InputError(f"{self._path} has no mesh with leads, and so no S-matrix.")
        found = solving.refined(self._first(self.model), self.omegas, None, solving.Watcher())
        if found.shortfall:
            warn(found.shortfall)
        return self._case.output.referred(found.result)

    def study(self, folder: str | os.PathLike[str] | None = None) -> Study:
        """The S-matrices of every combination in [study]. A run that fails is left out, and warns.

        Args:
            folder: Where to keep each run. Those that are there already, also from `fenics-agf
                run --out`, are read and not solved again.
        """
        if self._plan is None:
            raise InputError(f"{self._path} has no [study] table. For one run, call sweep().")
        plan, source, out = self._plan, self._path.parent, None if folder is None else Path(folder)
        fingerprints = study.check(plan, source, self._comm)
        with _holding(out, self._comm):
            found, fault = study.solve(
                plan, fingerprints, source, out, self._comm, solving.Watcher()
            )
        if fault:
            warn(fault)
        return self._case.output.referred_study(found)

    def _first(self, own: Model) -> Setup:
        """What a sweep starts from. A system on a coarser mesh takes the place of `system`."""
        case, comm = self._case, self._comm
        if build.starts_coarser(case):
            with in_step(comm, comm):
                model = build.model(case, self._path.parent, comm)
                if model.fingerprint != own.fingerprint:
                    self._system = None
                    gc.collect()
                    return Setup(case, model, comm, system_of(case, model))
        return Setup(case, own, comm, self.system)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.model, self.system))

    def __repr__(self) -> str:
        return f"CaseFile({str(self._path)!r}, {self.model or self.system!r})"


@contextmanager
def _holding(folder: Path | None, comm: MPI.Intracomm) -> Iterator[None]:
    with ExitStack() as stack:
        if folder is not None:
            on_root(comm, lambda: stack.enter_context(locked(folder)))
        yield
