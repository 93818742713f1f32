"""The result file: a NumPy archive of plain arrays with a JSON header, and never a pickle."""

import json
import platform
import sys
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from fenics_agf import __version__
from fenics_agf.errors import InputError
from fenics_agf.io import far_fields
from fenics_agf.io.atomic import PathLike, atomic
from fenics_agf.results.balance import Balance
from fenics_agf.results.channels import Channel
from fenics_agf.results.convention import USUAL
from fenics_agf.results.dispersion import CriticalPoint, Dispersion
from fenics_agf.results.far_field import FarField
from fenics_agf.results.modes import OF_EACH_CHANNEL, Modes
from fenics_agf.results.planes import Plane
from fenics_agf.results.smatrix import SMatrix
from fenics_agf.results.sweep import Sweep
from fenics_agf.results.table import html_table

FORMAT = 5
SWEEP_FILE = "results.npz"
DISPERSION_FILE = "dispersion.npz"
FAR_FIELD_FILE = "far_field.npz"
_LIBRARIES = ("numpy", "scipy", "dolfinx", "basix", "ufl", "ffcx", "petsc4py", "slepc4py", "gmsh")

type Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """What a result file holds.

    Attributes:
        sweep: The S-matrices, or None.
        dispersion: The branches of each lead, by its name. It may be empty.
        case: The text of the case file, or None.
        versions: The versions of Python and of the libraries that made the results.
        format: The version of the file's layout.
        far_fields: The far fields, in the order in which they were saved.
    """

    sweep: Sweep | None
    dispersion: dict[str, Dispersion]
    case: str | None
    versions: dict[str, str]
    format: int
    far_fields: tuple[FarField, ...] = ()

    def __repr__(self) -> str:
        far = f", {len(self.far_fields)} far fields" if self.far_fields else ""
        return f"Stored(sweep={self.sweep!r}, dispersion={list(self.dispersion)}{far})"

    def _repr_html_(self) -> str:
        parts = [self.sweep, *self.dispersion.values()]
        tables = [part._repr_html_() for part in parts if part is not None]
        versions = html_table("Made with", ["library", "version"], self.versions.items())
        return "".join([*tables, versions])


def save(
    path: PathLike, *results: Sweep | SMatrix | Dispersion | FarField, case: str | None = None
) -> None:
    """Write results for `load`.

    Args:
        path: The file, by custom with the suffix `.npz`.
        results: At most one sweep or S-matrix, at most one dispersion for each lead, and any
            number of far fields.
        case: Text to keep with them, such as the case file.
    """
    header: dict[str, Any] = {"format": FORMAT, "case": case, "versions": _versions()}
    header |= {"sweep": None, "dispersion": [], "far_fields": []}
    arrays: dict[str, Any] = {}
    for result in results:
        if isinstance(result, SMatrix):
            result = Sweep((result,), np.zeros(1))
        leads = [entry["lead"] for entry in header["dispersion"]]
        if isinstance(result, Sweep) and header["sweep"] is None:
            header["sweep"] = _pack_sweep(result, arrays)
        elif isinstance(result, FarField):
            key = f"far{len(header['far_fields'])}"
            header["far_fields"].append(far_fields.pack(result, key, arrays))
        elif isinstance(result, Dispersion) and result.lead not in leads:
            header["dispersion"].append(_pack_dispersion(result, f"lead{len(leads)}", arrays))
        else:
            raise InputError(
                f"Cannot add {result!r}: a result file holds one Sweep, one Dispersion for each "
                "lead, and FarFields."
            )
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with atomic(path, "wb") as stream:
        np.savez(stream, **arrays)


def load(path: PathLike) -> Stored:
    """Open a result file, or the one in a command's output folder. This needs no FEniCSx."""
    path = Path(path)
    if path.is_dir():
        files = [path / SWEEP_FILE, path / DISPERSION_FILE, path / FAR_FIELD_FILE]
        path = next((file for file in files if file.exists()), files[0])
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
            return _unpack(path, dict(archive))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (LookupError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, or is not a result file of fenics_agf.") from error


def _versions() -> dict[str, str]:
    used = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {"fenics_agf": __version__, "python": platform.python_version(), **used}


def _unpack(path: Path, arrays: dict[str, np.ndarray]) -> Stored:
    header = json.loads(bytes(arrays["header"].data))
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, and fenics_agf {__version__} reads formats "
            f"up to {FORMAT}. Upgrade fenics_agf."
        )
    _migrate(header, arrays)
    sweep = header["sweep"] and _unpack_sweep(header["sweep"], arrays)
    dispersion = {
        entry["lead"]: _unpack_dispersion(entry, f"lead{i}", arrays)
        for i, entry in enumerate(header["dispersion"])
    }
    entries = enumerate(header["far_fields"])
    far = tuple(far_fields.unpack(entry, f"far{i}", arrays) for i, entry in entries)
    return Stored(sweep, dispersion, header["case"], header["versions"], header["format"], far)


def _migrate(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Fill in what an earlier file lacks. Formats have only ever added entries."""
    header.setdefault("far_fields", [])
    for entry in header["dispersion"]:
        entry.setdefault("components", [])
    if sweep := header["sweep"]:
        count = len(sweep["omega"])
        sweep.setdefault("exteriors", [])
        unknown = {"sent": None, "planes": (), "balance": None, "inward": None}
        for key, value in (unknown | {"time_convention": USUAL}).items():
            sweep.setdefault(key, [value] * count)
        arrays.setdefault("sweep.boundary_error", np.full(count, np.nan))
        for key in ("sweep.balance", "sweep.inward"):
            arrays.setdefault(key, np.zeros(0))


def _join(parts: Sequence[Any]) -> np.ndarray:
    """One array for all frequencies, as an archive with thousands of members is slow."""
    return np.concatenate(parts) if parts else np.zeros(0)


def _split(joined: np.ndarray, lengths: Sequence[int]) -> list[np.ndarray]:
    if len(joined) != sum(lengths):
        raise ValueError("The header and the arrays disagree.")
    return np.split(joined, np.cumsum(lengths, dtype=int))[:-1]


def _pack_sweep(sweep: Sweep, arrays: dict[str, Any]) -> dict[str, Any]:
    arrays["sweep.matrix"] = _join([S.matrix.ravel() for S in sweep])
    arrays["sweep.wavenumber"] = _join([S.wavenumber for S in sweep])
    arrays["sweep.error"] = np.asarray(sweep.error, dtype=float)
    arrays["sweep.boundary_error"] = sweep.boundary_error
    if sweep.mesh_error is not None:
        arrays["sweep.mesh_error"] = sweep.mesh_error
    arrays["sweep.radiated"] = _join([S.radiated.ravel() for S in sweep])
    if any(S.angles is not None for S in sweep):
        arrays["sweep.angles"] = _join(
            [np.full((len(S.channels), 2), np.nan) if S.angles is None else S.angles for S in sweep]
        )
    entry: dict[str, Any] = {
        "time_convention": [S.time_convention for S in sweep],
        "leads": sweep.leads,
        "exteriors": sweep.exteriors,
        "omega": [None if S.omega is None else float(S.omega) for S in sweep],
        "channels": [S.channels for S in sweep],
        "sent": [S.sent for S in sweep],
        "planes": [list(S.planes.values()) for S in sweep],
    }
    balances = [None if S.balance is None else S.balance.flat() for S in sweep]
    for name, parts in (("balance", balances), ("inward", [S.inward for S in sweep])):
        entry[name] = [None if part is None else len(part) for part in parts]
        arrays[f"sweep.{name}"] = _join([part for part in parts if part is not None])
    return entry


def _optional(lengths: Sequence[int | None], joined: np.ndarray) -> list[np.ndarray | None]:
    """`_split`, with None for each part that has no length."""
    parts = _split(joined, [length or 0 for length in lengths])
    return [None if n is None else part for n, part in zip(lengths, parts, strict=True)]


def with_measurements(
    S: SMatrix, planes: Sequence[Sequence[Any]], balance: np.ndarray | None, inward: Any
) -> SMatrix:
    """An S-matrix that has been read, with the values of its planes and its flat balance."""
    sizes = S.matrix.shape, len(S.leads), len(S.exteriors)
    named = zip(S.leads, planes, strict=bool(planes))
    return replace(
        S,
        planes={lead: Plane(tuple(axis), *rest) for lead, (axis, *rest) in named},
        balance=None if balance is None else Balance.from_flat(balance, *sizes),
        inward=inward,
    )


def _unpack_sweep(entry: dict[str, Any], arrays: Arrays) -> Sweep:
    channels = [tuple(Channel(*pair) for pair in pairs) for pairs in entry["channels"]]
    sent = [
        None if pairs is None else tuple(Channel(*pair) for pair in pairs)
        for pairs in entry["sent"]
    ]
    shapes = [(len(a), len(a if b is None else b)) for a, b in zip(channels, sent, strict=True)]
    flat = _split(arrays["sweep.matrix"], [rows * columns for rows, columns in shapes])
    matrices = map(np.reshape, flat, shapes)
    wavenumbers = _split(arrays["sweep.wavenumber"], [len(open_) for open_ in channels])
    errors, conventions = arrays["sweep.boundary_error"].tolist(), entry["time_convention"]
    smatrices = tuple(
        SMatrix(omega, matrix, tuple(entry["leads"]), open_, k, *rest)
        for omega, matrix, open_, k, *rest in zip(
            entry["omega"], matrices, channels, wavenumbers, errors, conventions, sent, strict=True
        )
    )
    if exteriors := tuple(entry["exteriors"]):
        shares = _split(arrays["sweep.radiated"], [len(exteriors) * n for _, n in shapes])
        smatrices = tuple(
            replace(S, exteriors=exteriors, radiated=part.reshape(len(exteriors), len(S.incoming)))
            for S, part in zip(smatrices, shares, strict=True)
        )
    if "sweep.angles" in arrays:
        angles = _split(arrays["sweep.angles"], [len(open_) for open_ in channels])
        smatrices = tuple(replace(S, angles=a) for S, a in zip(smatrices, angles, strict=True))
    measured = (_optional(entry[name], arrays[f"sweep.{name}"]) for name in ("balance", "inward"))
    smatrices = tuple(
        starmap(with_measurements, zip(smatrices, entry["planes"], *measured, strict=True))
    )
    return Sweep(smatrices, arrays["sweep.error"], mesh_error=arrays.get("sweep.mesh_error"))


def _pack_dispersion(dispersion: Dispersion, key: str, arrays: dict[str, Any]) -> dict[str, Any]:
    for quantity in OF_EACH_CHANNEL:
        parts = [getattr(modes, quantity) for modes in dispersion.modes]
        if all(part is not None for part in parts):
            arrays[f"{key}.{quantity}"] = _join(parts)
    arrays[f"{key}.points"] = _join([modes.points for modes in dispersion.modes[:1]])
    arrays[f"{key}.evanescent"] = dispersion.evanescent
    return {
        "lead": dispersion.lead,
        "omega": dispersion.omega.tolist(),
        "names": [modes.names for modes in dispersion.modes],
        "components": list(dispersion.modes[0].components) if dispersion.modes else [],
        "critical": [
            (float(point.omega), point.kind, point.mode, float(point.wavenumber))
            for point in dispersion.critical
        ],
    }


def _unpack_dispersion(entry: dict[str, Any], key: str, arrays: Arrays) -> Dispersion:
    lengths = [len(names) for names in entry["names"]]
    # Not all modes have the energy velocity, the excitability and the angles.
    kept = [q for q in OF_EACH_CHANNEL if q in OF_EACH_CHANNEL[:3] or f"{key}.{q}" in arrays]
    columns: Any = {quantity: _split(arrays[f"{key}.{quantity}"], lengths) for quantity in kept}
    points = arrays[f"{key}.points"]
    named: Any = {"points": points, "components": tuple(entry["components"])}
    modes = tuple(
        Modes(entry["lead"], omega, tuple(names), **named, **{q: columns[q][i] for q in kept})
        for i, (omega, names) in enumerate(zip(entry["omega"], entry["names"], strict=True))
    )
    critical = tuple(CriticalPoint(*point) for point in entry["critical"])
    return Dispersion(entry["lead"], modes, critical, arrays[f"{key}.evanescent"])
