"""`fenics-agf dispersion`: the modes of a case's section or leads."""

import hashlib
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from fenics_agf import io, plot
from fenics_agf.accuracy.goals import Wavenumbers
from fenics_agf.accuracy.ladder import Ladder, Rung, Settled
from fenics_agf.case import build, refining
from fenics_agf.case.case import Case
from fenics_agf.case.solving import folder_of, load_earlier
from fenics_agf.cli import console, names, pictures, settling
from fenics_agf.cli.job import Task, prepare, read
from fenics_agf.errors import InputError
from fenics_agf.geometry.mesh.model import Model
from fenics_agf.io import tables
from fenics_agf.io.store import DISPERSION_FILE
from fenics_agf.io.units import angular
from fenics_agf.parallel import on_root
from fenics_agf.results.dispersion import Dispersion
from fenics_agf.results.modes import Modes
from fenics_agf.results.text import frequency_text
from fenics_agf.sections.stack import TAIL_ERROR

_STEPS = settling.steps_file("dispersion")
_FILES = (
    _STEPS,
    DISPERSION_FILE,
    "dispersion.csv",
    "dispersion-*.png",
    "cutoffs.csv",
    "shapes.csv",
    "shapes-*.png",
)
# Only a few frequencies are solved at the next degree, so the first is kept if it is this good.
_SPARE = 0.1

# Gives the system or section to solve, and its error if that is estimated.
type _Choose = Callable[[], tuple[Any, Settled[Any] | None]]


class _Guide(NamedTuple):
    """The `dispersion` and `modes` of a section, or of one lead."""

    dispersion: Callable[..., Dispersion]
    modes: Callable[[float], Modes]


def execute(path: Path, out: Path) -> None:
    """Compute the branches of the section or the leads of the case at `path`, into `out`."""
    text, case = read(path, takes_section=True)
    omegas = angular(case.require("frequencies").hertz)
    task, choose = (_of_leads if case.section is None else _of_section)(path, text, case, omegas)
    settings = {**case.dispersion.model_dump(), "families": case.output.families}
    settings |= case.output.model_dump(include={"thickness", "report"})
    with task.output(out, "dispersion", settings, _FILES):
        system, found = choose()
        guides = _guides(task, system)
        results = _solve(task, guides, omegas, _kept_file(task, found, out))
        if found is not None:
            on_root(task.world, partial(io.save, out / DISPERSION_FILE, *results, case=text))
        shapes = [_shapes(task, guides[result.lead], result) for result in results]
        families = names.families(case.output.families, (n for r in results for n in r.names))
        if families:
            results = [result.select(*families) for result in results]
            shapes = [[modes.select(*families) for modes in of_lead] for of_lead in shapes]
        on_root(task.world, lambda: _export(results, shapes, found, out))
        if case.output.plots:
            on_root(task.world, lambda: _plot(results, shapes, pictures.thickness(case), out))
    _summarise(case, results, found, out)
    settling.require(found)


def _of_leads(path: Path, text: str, case: Case, omegas: np.ndarray) -> tuple[Task, _Choose]:
    if not case.leads:
        raise InputError(f"{path} has no guide with modes. Name its leads, or give a [section].")
    job = prepare(path, text, case, omegas.max())
    return job, partial(_refined, job, job.model, refining.builder(job.setup), omegas)


def _of_section(path: Path, text: str, case: Case, omegas: np.ndarray) -> tuple[Task, _Choose]:
    world = MPI.COMM_WORLD
    if case.require("section").file is None:
        layered, fingerprint = build.section(case, path.parent, world)
        return Task(case, text, ("section",), fingerprint, world), lambda: (layered, None)
    flat = build.section_mesh(case, path.parent, world)
    first = build.meshed_section(case, flat, case.solver.degree)

    def section(_: Model, degree: int) -> Any:
        return first if degree == case.solver.degree else build.meshed_section(case, flat, degree)

    task = Task(case, text, ("section",), flat.fingerprint, world)
    return task, partial(_refined, task, flat, section, omegas)


def _refined(
    task: Task, model: Model, system_on: Callable[[Model, int], Any], omegas: np.ndarray
) -> tuple[Any, Settled[Any] | None]:
    """The system or section of a degree that is high enough, and its error."""
    solver = task.case.solver
    if solver.accuracy is False:
        return system_on(model, solver.degree), None

    def modes(rung: Rung, omega: float) -> list[Modes]:
        with console.progress(f"Checking degree {rung.degree}"):
            return [guide.modes(omega) for guide in _guides(task, rung.system).values()]

    report = partial(settling.say_step, "wavenumbers")
    # A guide's cells are never cut, which would spoil the symmetry that names its modes.
    ladder = Ladder(Wavenumbers(omegas, modes), system_on, None, report)
    found = refining.climbed(solver, ladder, model, _SPARE)
    return found.rung.system, found


def _guides(task: Task, system: Any) -> dict[str, _Guide]:
    if task.case.section is not None:
        return {"section": _Guide(system.dispersion, system.modes)}
    return {
        lead: _Guide(partial(system.dispersion, lead), partial(system.modes, lead))
        for lead in task.leads
    }


def _kept_file(task: Task, found: Settled[Any] | None, out: Path) -> Path:
    """Where finished branches are kept. Each degree has its own, since memory may decide it."""
    if found is None:
        return out / DISPERSION_FILE
    folder = folder_of(refining.at_degree(task.case, found.rung.degree), task.fingerprint, out)
    asked = task.case.dispersion.model_dump_json(exclude={"shapes_at"})
    return folder / f"dispersion-{hashlib.sha256(asked.encode()).hexdigest()[:16]}.npz"


def _solve(
    task: Task, guides: dict[str, _Guide], omegas: np.ndarray, file: Path
) -> list[Dispersion]:
    """Each lead's branches, saved as they are finished, or taken from an earlier run."""
    stored = on_root(task.world, lambda: load_earlier(file))
    kept = stored.dispersion if stored else {}
    done = {lead: d for lead, d in kept.items() if np.array_equal(d.omega, omegas)}
    missing = [lead for lead in guides if lead not in done]
    table = task.case.dispersion
    if missing:
        with console.progress("Solving") as show:

            def advance(solved: int, count: int) -> None:
                show(count * len(done) + solved, count * len(guides))

            for lead in missing:
                done[lead] = guides[lead].dispersion(
                    omegas, table.evanescent, table.point, table.direction, advance
                )
                on_root(task.world, lambda: io.save(file, *done.values(), case=task.text))
    return [done[lead] for lead in guides]


def _shapes(task: Task, guide: _Guide, result: Dispersion) -> list[Modes]:
    if task.case.dispersion.shapes_at is None:
        return [result.modes[int(result.omega.argmax())]]
    return [guide.modes(math.tau * hertz) for hertz in task.case.dispersion.shapes_at]


def _export(
    results: list[Dispersion], shapes: list[list[Modes]], found: Settled[Any] | None, out: Path
) -> None:
    if found is not None:
        settling.write_steps(out / _STEPS, found)
    io.write_csv(out / "dispersion.csv", *results)
    tables.write_critical(out / "cutoffs.csv", *results)
    tables.write_shapes(out / "shapes.csv", *(modes for of_lead in shapes for modes in of_lead))


def _plot(
    results: list[Dispersion], shapes: list[list[Modes]], thickness: float | None, out: Path
) -> None:
    stems = names.for_files([result.lead for result in results])
    for result, of_lead in zip(results, shapes, strict=True):
        stem = stems[result.lead]
        plot.dispersion(result, thickness=thickness, path=out / f"dispersion-{stem}.png")
        for number, modes in enumerate(of_lead, start=1):
            if len(modes):
                suffix = f"-{number}" if number > 1 else ""
                plot.mode_shapes(modes, path=out / f"shapes-{stem}{suffix}.png")


def _summarise(
    case: Case, results: list[Dispersion], found: Settled[Any] | None, out: Path
) -> None:
    for result in results:
        console.say(f"Lead {result.lead}: {' '.join(result.names) or 'no propagating mode'}")
        for point in result.critical:
            console.say(f"  {frequency_text(point.omega):>12}  {point.mode}  {point.kind}")
    if case.section is not None and case.section.file is None:
        console.say(
            f"  layers have no mesh, and their grid is made for an error of {TAIL_ERROR:.0e}"
        )
    else:
        console.say(f"  {settling.described(found, 'of the wavenumber')}")
    console.say(f"Results are in {out}, with the branches in {out / 'dispersion.csv'}")
