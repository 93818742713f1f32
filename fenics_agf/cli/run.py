"""`fenics-agf run`: a case's S-matrices, with their tables, plots and fields."""

import time
from itertools import batched, compress
from pathlib import Path

import numpy as np

from fenics_agf import io, plot
from fenics_agf.cli import console, fields, incoming, names
from fenics_agf.cli.job import Job, prepare, read
from fenics_agf.cli.sweep import resumable_sweep
from fenics_agf.io.units import angular
from fenics_agf.parallel import on_root
from fenics_agf.plot.scattering import MAX_ROWS, incoming_modes
from fenics_agf.results.sweep import Sweep
from fenics_agf.results.text import frequency_text

_FILES = (
    "smatrix.csv",
    "smatrix.s[0-9]*p",
    "transmission_loss.csv",
    "transmission_loss-*.png",
    "power-*.png",
    "mesh.png",
    *fields.FILES,
)
_MAX_PAGES = 4
_ENERGY_ERROR = 1e-4


def execute(path: Path, out: Path) -> None:
    """Solve the case at `path` into the folder `out`."""
    start = time.monotonic()
    text, case = read(path)
    omegas = angular(case.require("frequencies").hertz)
    job = prepare(path, text, case, omegas.max(), case.solver.groups)
    job.check_mesh(omegas.max())
    with job.in_step():
        fields.check(job)
        sent = incoming.resolved(job, omegas)
    with job.output(out, "run", case.model_dump(include={"output", "fields"}), _FILES):
        with job.in_step():
            if job.leading and case.output.plots:
                plot.mesh(job.model, case.leads, path=out / "mesh.png")
        sweep = resumable_sweep(job, omegas, sent, out)
        families = names.families(case.output.families, (c.mode for c in sweep.channels))
        on_root(job.world, lambda: _export(job, sweep, families, out))
        with job.in_step():
            if job.leading:
                fields.write(job, sweep.select(*families) if families else sweep, out)
    _summarise(job, sweep, out, time.monotonic() - start)


def _export(job: Job, sweep: Sweep, families: tuple[str, ...], out: Path) -> None:
    chosen = sweep.select(*families) if families else sweep
    io.write_csv(out / "smatrix.csv", chosen)
    if job.case.output.touchstone and chosen.channels and job.case.incoming is None:
        io.write_touchstone(out / "smatrix", chosen)
    if len(job.leads) > 1:
        io.write_transmission_loss(out / "transmission_loss.csv", sweep, families=families)
    if job.case.output.plots:
        _plot(job, sweep, families, out)


def _plot(job: Job, sweep: Sweep, families: tuple[str, ...], out: Path) -> None:
    for lead, stem in names.for_files(job.leads).items():
        modes = incoming_modes(sweep, lead, families)
        if len(modes) > _MAX_PAGES * MAX_ROWS:
            console.warn(f"Only the first {_MAX_PAGES * MAX_ROWS} modes of {lead} are plotted.")
        for page, rows in enumerate(batched(modes[: _MAX_PAGES * MAX_ROWS], MAX_ROWS), start=1):
            path = out / f"power-{stem}{f'-{page}' if page > 1 else ''}.png"
            lossy = not job.system.lossless
            plot.power(sweep, lead, modes=rows, families=families, lossy=lossy, path=path)
        if modes and len(job.leads) > 1:
            path = out / f"transmission_loss-{stem}.png"
            plot.transmission_loss(sweep, lead, families=families, path=path)


def _summarise(job: Job, sweep: Sweep, out: Path, seconds: float) -> None:
    omega = sweep.omega
    count = console.counted(len(sweep), "frequency", "frequencies")
    span = " to ".join(dict.fromkeys(frequency_text(w) for w in (omega.min(), omega.max())))
    console.say(f"{count}, {span}, in {seconds:.0f} s")
    for lead in job.leads:
        modes = " ".join(channel.mode for channel in sweep.channels if channel.lead == lead)
        console.say(f"  channels of {lead}: {modes or 'none'}")
    is_solved = np.isfinite(sweep.error)
    if not is_solved.all():
        listed = ", ".join(frequency_text(w) for w in omega[~is_solved][:10])
        console.say(f"  singular, and so nan in the tables: {listed}")
        sweep = Sweep(tuple(compress(sweep, is_solved)), sweep.error[is_solved])
    if np.isfinite(error := sweep.boundary_error).any():
        at = frequency_text(sweep.omega[np.nanargmax(error)])
        console.say(f"  worst error of the open boundaries: {np.nanmax(error):.1e}, at {at}")
    if sweep.error.any():
        console.say(f"  estimated error of the reduced sweep: {sweep.error.max():.1e}")
    if not sweep.incoming:
        console.warn("No lead has an open channel at these frequencies. Try higher ones.")
    elif job.system.lossless:
        _report_balance(sweep)
    else:
        _report_absorption(sweep)
    console.say(f"Results are in {out}, with the S-matrices in {out / 'smatrix.csv'}")


def _report_balance(sweep: Sweep) -> None:
    error = sweep.energy_error
    at = frequency_text(sweep.omega[error.argmax()])
    console.say(f"  worst energy error: {error.max():.1e}, at {at}")
    if not error.max() <= _ENERGY_ERROR:
        console.warn(f"Energy is not conserved at {at}. Do not trust the results near there.")


def _report_absorption(sweep: Sweep) -> None:
    shares = [
        (S.absorbed(c), w) for w, S in zip(sweep.omega, sweep, strict=True) for c in S.incoming
    ]
    (least, omega), (most, _) = min(shares), max(shares)
    console.say(f"  absorbed power: {least:.3g} to {most:.3g} of the incoming")
    if least < -_ENERGY_ERROR:
        console.warn(
            f"The outgoing powers sum to {1 - least:.3g} at {frequency_text(omega)}. Modes of a "
            "lossy lead exchange power, most of all near a cut-off, so |S|² is inexact there."
        )
