"""`fenics-agf dispersion`: the modes of a case's leads."""

import math
from pathlib import Path

import numpy as np

from fenics_agf import io, plot
from fenics_agf.cli import console, names
from fenics_agf.cli.job import Job, prepare, read
from fenics_agf.cli.sweep import load_earlier
from fenics_agf.io import tables
from fenics_agf.io.store import DISPERSION_FILE
from fenics_agf.io.units import angular
from fenics_agf.parallel import on_root
from fenics_agf.plot.style import frequency_text
from fenics_agf.results.dispersion import Dispersion
from fenics_agf.results.modes import Modes

_FILES = (
    DISPERSION_FILE,
    "dispersion.csv",
    "dispersion-*.png",
    "cutoffs.csv",
    "shapes.csv",
    "shapes-*.png",
)


def execute(path: Path, out: Path) -> None:
    """Compute the branches of every lead of the case at `path`, into the folder `out`."""
    text, case = read(path)
    omegas = angular(case.require("frequencies").hertz)
    job = prepare(path, text, case, omegas.max())
    settings = {**case.dispersion.model_dump(), "families": case.output.families}
    with job.output(out, "dispersion", settings, _FILES):
        results = _solve(job, omegas, out / DISPERSION_FILE)
        shapes = [_shapes(job, result) for result in results]
        families = names.families(case.output.families, (n for r in results for n in r.names))
        if families:
            results = [result.select(*families) for result in results]
            shapes = [[modes.select(*families) for modes in of_lead] for of_lead in shapes]
        on_root(job.world, lambda: _export(results, shapes, out))
        if case.output.plots:
            on_root(job.world, lambda: _plot(results, shapes, out))
    _summarise(job, results, out)


def _solve(job: Job, omegas: np.ndarray, file: Path) -> list[Dispersion]:
    """Each lead's branches, saved as they are finished, or taken from an earlier run."""
    stored = on_root(job.world, lambda: load_earlier(file))
    kept = stored.dispersion if stored else {}
    done = {lead: d for lead, d in kept.items() if np.array_equal(d.omega, omegas)}
    missing = [lead for lead in job.leads if lead not in done]
    if missing:
        with console.progress("Leads", len(job.leads), len(job.leads) - len(missing)) as advance:
            for lead in missing:
                done[lead] = job.system.dispersion(lead, omegas, job.case.dispersion.evanescent)
                on_root(job.world, lambda: io.save(file, *done.values(), case=job.text))
                advance()
    return [done[lead] for lead in job.leads]


def _shapes(job: Job, result: Dispersion) -> list[Modes]:
    if job.case.dispersion.shapes_at is None:
        return [result.modes[int(result.omega.argmax())]]
    return [job.system.modes(result.lead, math.tau * f) for f in job.case.dispersion.shapes_at]


def _export(results: list[Dispersion], shapes: list[list[Modes]], out: Path) -> None:
    io.write_csv(out / "dispersion.csv", *results)
    tables.write_critical(out / "cutoffs.csv", *results)
    tables.write_shapes(out / "shapes.csv", *(modes for of_lead in shapes for modes in of_lead))


def _plot(results: list[Dispersion], shapes: list[list[Modes]], out: Path) -> None:
    stems = names.for_files([result.lead for result in results])
    for result, of_lead in zip(results, shapes, strict=True):
        stem = stems[result.lead]
        plot.dispersion(result, path=out / f"dispersion-{stem}.png")
        for number, modes in enumerate(of_lead, start=1):
            if len(modes):
                suffix = f"-{number}" if number > 1 else ""
                plot.mode_shapes(modes, path=out / f"shapes-{stem}{suffix}.png")


def _summarise(job: Job, results: list[Dispersion], out: Path) -> None:
    for result in results:
        console.say(f"Lead {result.lead}: {' '.join(result.names) or 'no propagating mode'}")
        for point in result.critical:
            console.say(f"  {frequency_text(point.omega):>12}  {point.mode}  {point.kind}")
    highest = max(np.abs(m.wavenumber.real).max(initial=0) for r in results for m in r.modes)
    if coarse := job.resolution.too_coarse(results[0].omega.max(), highest):
        console.warn(coarse)
    console.say(f"Results are in {out}, with the branches in {out / 'dispersion.csv'}")
