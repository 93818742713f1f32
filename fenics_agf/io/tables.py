"""Results as CSV files, in Hz and SI units, with numbers at full precision."""

import cmath
import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, starmap
from typing import Any

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.io import far_fields
from fenics_agf.io.atomic import PathLike, atomic
from fenics_agf.io.units import hertz
from fenics_agf.results.channels import Channel, is_among
from fenics_agf.results.dispersion import Dispersion
from fenics_agf.results.far_field import FarField
from fenics_agf.results.modes import DECIBELS_PER_NEPER, Modes
from fenics_agf.results.pulse import Pulse
from fenics_agf.results.resonance import Resonance
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.study import Study
from fenics_agf.results.sweep import Sweep

type Row = Sequence[object]

# In degrees. A far field then has 36,000 rows.
MIN_STEP = 0.01
_SMATRIX = "frequency_hz,lead_out,mode_out,lead_in,mode_in,real,imag,power"
_BALANCE = "frequency_hz,lead_in,mode_in,reflected,transmitted,radiated,absorbed,exchanged"
_PLANES = "lead,position,face,axis_x,axis_y,axis_z"
_DISPERSION = (
    "frequency_hz,lead,mode,wavenumber,attenuation,phase_velocity,group_velocity,"
    "energy_velocity,attenuation_db,excitability"
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_table(path: PathLike, header: str | list[str], rows: Iterable[Row]) -> None:
    """Write rows under a header, so that no spreadsheet computes their text."""
    with atomic(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header.split(",") if isinstance(header, str) else map(_guarded, header))
        writer.writerows([_guarded(c) if isinstance(c, str) else c for c in row] for row in rows)


def write_csv(
    path: PathLike, *results: Sweep | SMatrix | Study | Dispersion | Pulse | list[Resonance]
) -> None:
    """Write a row for each entry of S, mode of a dispersion, time of a pulse or resonance."""
    match results:
        case [Pulse() as pulse]:
            return _write_traces(path, pulse)
        case [Study() as study]:
            runs = zip(study.values, study.sweeps, strict=True)
            return _write_smatrices(path, study.keys, list(runs))
        case [list() as poles] if all(isinstance(pole, Resonance) for pole in poles):
            return _write_resonances(path, poles)
    if results and all(isinstance(result, Sweep | SMatrix) for result in results):
        return _write_smatrices(path, (), [((), result) for result in results])
    if not (results and all(isinstance(result, Dispersion) for result in results)):
        raise InputError(
            "A CSV file takes either sweeps and S-matrices, or one study, or dispersions, or one "
            "pulse, or one list of resonances."
        )
    write_table(path, _DISPERSION, chain.from_iterable(map(_dispersion_rows, results)))


def write_transmission_loss(path: PathLike, sweep: Sweep, *, families: Sequence[str] = ()) -> None:
    """Write the loss in dB from each incoming channel to each other lead, all its modes summed.

    Args:
        path: The CSV file.
        sweep: The S-matrices.
        families: Keep only incoming modes of these families.
    """
    rows = (
        (hertz(S.omega), lead, *incoming, *_shares(S, [S.transmission_loss(lead, incoming)]))
        for S in sweep
        for incoming in S.incoming
        if not families or is_among(incoming.mode, families)
        for lead in S.leads
        if lead != incoming.lead
    )
    write_table(path, "frequency_hz,lead_out,lead_in,mode_in,transmission_loss_db", rows)


def write_balance(path: PathLike, sweep: Sweep, *, families: Sequence[str] = ()) -> None:
    """Write where each incoming channel's power goes between the leads' faces. A row adds up to 1.

    The arguments are those of `write_transmission_loss`.
    """

    def row(S: SMatrix, incoming: Channel) -> Row:
        others = [lead for lead in S.leads if lead != incoming.lead]
        groups = [incoming.lead], others, S.exteriors
        shares = (math.fsum(S.power(end, incoming) for end in ends) for ends in groups)
        cells = _shares(S, [*shares, S.absorbed(incoming)])
        return hertz(S.omega), *incoming, *cells, S.exchanged(incoming)

    rows = (
        row(S, incoming)
        for S in sweep.referred_to(None)
        for incoming in S.incoming
        if not families or is_among(incoming.mode, families)
    )
    write_table(path, _BALANCE, rows)


def write_planes(path: PathLike, result: Sweep | Study) -> None:
    """Write where each lead's amplitudes are measured, and where its face lies."""
    study = result if isinstance(result, Study) else Study((), (), ((),), (result,))
    rows = (
        (*values, lead, plane.position, plane.face, *plane.axis)
        for values, sweep in zip(study.values, study.sweeps, strict=True)
        for lead, plane in sweep.planes.items()
    )
    write_table(path, [*study.keys, *_PLANES.split(",")], rows)


def write_angles(path: PathLike, sweep: Sweep) -> None:
    """Write the direction of each channel that is a plane wave, between periodic walls."""
    rows = (
        (hertz(S.omega), *channel, *angles)
        for S in sweep
        if S.angles is not None
        for channel, angles in zip(S.channels, S.angles.tolist(), strict=True)
        if math.isfinite(angles[0])
    )
    write_table(path, "frequency_hz,lead,mode,angle_deg,azimuth_deg", rows)


def write_far_field(
    path: PathLike, patterns: FarField | Sequence[FarField], *, step: float = 1.0, plane: str = "xy"
) -> None:
    """Write F round a circle, but for the directions behind a wall.

    Args:
        path: The CSV file.
        patterns: One far field, or several.
        step: The angle between two rows, in degrees. They run from above -180 to 180.
        plane: In 3D, that of the circle: "xy", "xz" or "yz".
    """
    each = far_fields.listed(patterns)
    if not MIN_STEP <= step <= 180:
        raise InputError(f"step must be from {MIN_STEP} to 180 degrees, not {step!r}.")
    last = math.floor(180 / step + 1e-9)
    degrees = np.round(step * np.arange(-last, last + 1), 10)
    degrees = degrees[degrees > -180]
    directions = far_fields.circle(each, np.radians(degrees), plane)
    rows = (
        (hertz(far.omega), angle, F.real, F.imag, decibels(F))
        for far in each
        for angle, F in zip(degrees.tolist(), far.amplitude(directions).tolist(), strict=True)
        if not cmath.isnan(F)
    )
    write_table(path, "frequency_hz,angle_deg,real,imag,level_db", rows)


def decibels(amplitude: complex) -> float:
    """20 log10 of its size."""
    return 20 * math.log10(abs(amplitude)) if amplitude else -math.inf


def write_critical(path: PathLike, *dispersions: Dispersion) -> None:
    """Write the cut-offs, zero-group-velocity points and band edges."""
    rows = (
        (hertz(point.omega), dispersion.lead, point.mode, point.kind, point.wavenumber)
        for dispersion in dispersions
        for point in dispersion.critical
    )
    write_table(path, "frequency_hz,lead,mode,kind,wavenumber", rows)


def write_shapes(path: PathLike, *all_modes: Modes) -> None:
    """Write mode shapes with a row for each component at each node of the face."""
    rows = (
        (hertz(modes.omega), modes.lead, name, *point, component, value.real, value.imag)
        for modes in all_modes
        for name, shape in zip(modes.names, modes.shapes, strict=True)
        for point, values in zip(modes.points.tolist(), shape.tolist(), strict=True)
        for component, value in enumerate(values)
    )
    write_table(path, "frequency_hz,lead,mode,x,y,z,component,real,imag", rows)


def write_probes(path: PathLike, pulse: Pulse) -> None:
    """Write where each probe of a pulse lies."""
    places = enumerate(zip(pulse.leads, pulse.probes.tolist(), strict=True), start=1)
    rows = ((number, lead, *point) for number, (lead, point) in places)
    write_table(path, ["probe", "lead", *"xyz"[: pulse.probes.shape[1]]], rows)


def _write_traces(path: PathLike, pulse: Pulse) -> None:
    columns = {"time_s": pulse.time}
    endings = [f"_{name}" if name else "" for name in pulse.names]
    for i, trace in enumerate(pulse.traces):
        parts = {"": trace} | {f"_{name}": part for name, part in pulse.parts[i].items()}
        for name, part in parts.items():
            for ending, values in zip(endings, part.T, strict=True):
                columns[f"probe{i + 1}{name}{ending}"] = values
    table = np.column_stack(list(columns.values()))
    write_table(path, list(columns), (row.tolist() for row in table))


def _write_resonances(path: PathLike, poles: list[Resonance]) -> None:
    is_round = any(pole.order is not None for pole in poles)
    rows = (
        (number, pole.omega.real / math.tau, pole.decay / math.tau, pole.quality)
        + (pole.order,) * is_round
        for number, pole in enumerate(poles, start=1)
    )
    write_table(path, "number,frequency_hz,decay_hz,quality" + ",order" * is_round, rows)


def _shares(S: SMatrix, values: Sequence[float]) -> Row:
    """With empty cells for those that have no meaning. A singular frequency keeps its `nan`."""
    return [None if math.isnan(v) and not np.isnan(S.matrix).any() else v for v in values]


def _guarded(text: str) -> str:
    """An apostrophe marks a cell as text. One that is already there gets another, to be exact."""
    risky = text.startswith((*_FORMULA_STARTS, "'")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text


def _write_smatrices(path: PathLike, keys: Sequence[str], runs: Sequence[tuple[Row, Any]]) -> None:
    """Each run has its values of some keys, and a sweep or an S-matrix."""
    has_error = any(getattr(result, "mesh_error", None) is not None for _, result in runs)

    def rows(values: Row, result: Any) -> Iterator[Row]:
        errors = getattr(result, "mesh_error", None)
        for i, S in enumerate(result if isinstance(result, Sweep) else [result]):
            start = *values, hertz(S.omega)
            end = [None if errors is None else float(errors[i])] * has_error
            columns = zip(S.incoming, S.matrix.T.tolist(), S.shares.T.tolist(), strict=True)
            for incoming, column, shares in columns:
                for outgoing, s, share in zip(S.channels, column, shares, strict=True):
                    power = None if math.isnan(share) and not cmath.isnan(s) else share
                    yield *start, *outgoing, *incoming, s.real, s.imag, power, *end

    header = [*keys, *_SMATRIX.split(","), *["mesh_error"] * has_error]
    write_table(path, header, chain.from_iterable(starmap(rows, runs)))


def _dispersion_rows(dispersion: Any) -> Iterator[Row]:
    for i, modes in enumerate(dispersion.modes):
        start = hertz(modes.omega), dispersion.lead
        columns = [
            modes.wavenumber.real,
            modes.attenuation,
            modes.phase_velocity,
            modes.group_velocity,
            modes.energy_velocity,
            modes.attenuation_db,
            None if modes.excitability is None else np.abs(modes.excitability),
        ]
        values = ([None] * len(modes) if c is None else np.real(c).tolist() for c in columns)
        for row in zip(modes.names, *values, strict=True):
            yield *start, *row
        for number, k in enumerate(dispersion.evanescent[i].tolist()):
            if np.isfinite(k):
                decay, decibels = abs(k.imag), DECIBELS_PER_NEPER * abs(k.imag)
                yield *start, f"evanescent{number}", k.real, decay, None, None, None, decibels, None
