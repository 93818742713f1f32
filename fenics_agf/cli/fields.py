"""The fields that a case asks for: their pictures, animations and ParaView files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fenics_agf import io, plot
from fenics_agf.case.build import about
from fenics_agf.case.case import FieldTable
from fenics_agf.cli import names
from fenics_agf.cli.job import Job
from fenics_agf.errors import InputError
from fenics_agf.results.channels import Channel
from fenics_agf.results.sweep import Sweep
from fenics_agf.results.text import frequency_text

FILES = ("field.png", "field.gif", "field-[0-9]*.png", "field-[0-9]*.gif", "paraview")


def check(job: Job) -> None:
    """Find a slip in [[fields]] before the sweep rather than after it."""
    for table in job.case.fields:
        with about("fields"):
            lead = _lead(job, table)
            if table.frequency is not None:
                _channel(job, table, lead, math.tau * table.frequency)
            elif table.mode is not None:
                _channel(job, table, lead, math.tau * job.case.require("frequencies").hertz.max())


def write(job: Job, sweep: Sweep, out: Path) -> None:
    """Solve for each field and write its files."""
    name, unit = job.unknown
    is_whole = job.model.mesh.topology.dim == 3 or job.case.physics == "axisymmetric"
    power = "1 W" if is_whole else "1 W/m"
    for number, table in enumerate(job.case.fields, start=1):
        with about("fields"):
            chosen = _choose(job, table, sweep)
        if chosen is None:
            continue
        omega, channel = chosen
        u = job.system.field(omega, channel)
        u.name = name
        stem = "field" if number == 1 else f"field-{number}"
        title = f"{channel.mode} from {channel.lead} at {frequency_text(omega)}, {power}"
        export(job, u, title, unit, out / stem, out / "paraview")


def export(job: Job, u: Any, title: str, unit: str, stem: Path, paraview: Path) -> None:
    """Write those files of one field that [output] asks for."""
    if job.case.output.plots:
        plot.field(u, title=title, unit=unit, path=stem.with_suffix(".png"))
    if job.case.output.animation:
        plot.animate(u, stem.with_suffix(".gif"), title=title, unit=unit)
    if job.case.output.paraview:
        io.write_paraview(paraview / f"{stem.name}.pvd", u)
    if job.case.output.revolve:
        io.write_paraview(paraview / f"{stem.name}-revolved.pvd", u, revolve=True)


def channel(job: Job, lead: str | None, mode: str | None, omega: float) -> Channel:
    """The open channel that a case names. By default the first lead, and its first mode."""
    table = FieldTable.model_construct(lead=lead, mode=mode)
    return _channel(job, table, _lead(job, table), omega)


def _choose(job: Job, table: FieldTable, sweep: Sweep) -> tuple[float, Channel] | None:
    """What the table leaves open is filled from the middle of the sweep."""
    lead = _lead(job, table)
    if table.frequency is not None:
        omega = math.tau * table.frequency
        return omega, _channel(job, table, lead, omega)
    wanted = next((c for c in sweep.incoming if lead in (None, c.lead)), None)
    if table.mode is not None:
        wanted = _channel(job, table, lead, sweep.omega.max())
    if wanted is None:
        return None
    omegas = np.sort([S.omega for S in sweep if wanted in S.channels] or [sweep.omega.max()])
    return float(omegas[len(omegas) // 2]), wanted


def _lead(job: Job, table: FieldTable) -> str | None:
    if table.lead is None:
        return None
    if (lead := job.lead(table.lead)) is None:
        raise InputError(f"there is no lead {table.lead!r}. The leads are: {', '.join(job.leads)}.")
    return lead


def _channel(job: Job, table: FieldTable, lead: str | None, omega: float) -> Channel:
    lead = lead or job.leads[0]
    known = job.system.modes(lead, omega).names
    typed = table.mode or "0"
    mode = names.match(typed, known)
    if mode is None and typed.isdecimal() and int(typed) < len(known):
        mode = known[int(typed)]
    if mode is None:
        raise InputError(
            f"lead {lead!r} has no open channel {typed!r} at {frequency_text(omega)}. "
            f"Its open channels are: {', '.join(known) or 'none'}."
        )
    return Channel(lead, mode)
