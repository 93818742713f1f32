"""Sweeps as Touchstone files, for network tools."""

import re
from pathlib import Path

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.io.atomic import PathLike, atomic
from fenics_agf.io.units import hertz
from fenics_agf.results.convention import CONJUGATE
from fenics_agf.results.planes import in_words
from fenics_agf.results.sweep import Sweep

_NOTE = """ Written by fenics_agf. Each channel is a port, and waves carry unit power.
 The reference resistance is nominal: do not renormalise.
 A closed channel has a row and a column of zeros.
 Time runs as exp(+jwt), as is usual here, and not as fenics_agf's default."""
_RADIATED = "\n Open space is no port: the power that a column lacks is radiated or absorbed."


def write_touchstone(path: PathLike, sweep: Sweep) -> Path:
    """Write a sweep with a port for each of `sweep.channels`, by rising frequency.

    Entries are for exp(+jωt), as network tools take them. Closed channels are zero, and singular
    frequencies are left out.

    Returns:
        The file's path. The format asks for the suffix `.sNp` for N ports, so it is set here.
    """
    import skrf  # It loads pandas, which nothing else needs.

    if set(sweep.incoming) != set(sweep.channels):
        raise InputError("A Touchstone file needs all columns of S. Sweep without incoming.")
    ports = {channel: i for i, channel in enumerate(sweep.channels)}
    if not ports:
        raise InputError("No channel opens in this sweep, so a Touchstone file would have no port.")
    frequencies, order = np.unique([hertz(S.omega) for S in sweep], return_index=True)
    is_solved = np.isfinite(sweep.error[order])
    frequencies, order = frequencies[is_solved], order[is_solved]
    s = np.zeros((len(order), len(ports), len(ports)), dtype=complex)
    for matrix, i in zip(s, order, strict=True):
        rows = np.array([ports[channel] for channel in sweep[int(i)].channels], dtype=int)
        columns = np.array([ports[channel] for channel in sweep[int(i)].incoming], dtype=int)
        matrix[np.ix_(rows, columns)] = sweep[int(i)].in_convention(CONJUGATE).matrix
    note = _NOTE + _RADIATED * bool(sweep.exteriors)
    if sweep.planes:
        note += f"\n {in_words(sweep.planes).encode('unicode_escape').decode()}."
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(frequencies, unit="Hz"), s=s, name="S", comments=note
    )
    network.port_names = [" ".join(port).encode("unicode_escape").decode() for port in ports]
    path = Path(path)
    stem = path.stem if re.fullmatch(r"\.s(\d+|n)p", path.suffix.lower()) else path.name
    path = path.with_name(f"{stem}.s{len(ports)}p")
    with atomic(path) as stream:
        stream.write(network.write_touchstone(return_string=True, skrf_comment=False) or "")
    return path
