"""Exact open boundaries and modal S-matrices for waveguides in FEniCSx."""

import ctypes
import site
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from fenics_agf.errors import Error, InputError, ModelWarning, SetupError, SolverError

__version__ = "0.3.0.dev0"

# Names load on first use, so stored results open without FEniCSx, and a missing FEniCSx gets a
# message of ours.
_PLAIN = {
    "Dispersion": "results.dispersion",
    "FarField": "results.far_field",
    "PlaneWave": "results.far_field",
    "Modes": "results.modes",
    "Signal": "results.signal",
    "SMatrix": "results.smatrix",
    "Study": "results.study",
    "Sweep": "results.sweep",
    "Chain": "paper.chain",
    "Decimation": "modes.bloch.decimation",
    "Material": "physics.materials",
    "Fluid": "physics.materials",
    "load": "io.store",
}
_NEEDS_FENICSX = {
    "Exterior": "fem.ends",
    "Lead": "fem.ends",
    "LinearProblem": "problem",
    "OpenSystem": "system",
    "Periodic": "periodic.lattice",
    "Section": "sections.section",
    "acoustics": "physics.forms",
    "elasticity": "physics.forms",
    "vibroacoustics": "physics.forms",
    "converge": "accuracy",
    "read_case": "case.file",
    "read_mesh": "geometry.read",
}
_PACKAGES = ("geometry", "io", "physics", "plot")

__all__ = ["Error", "InputError", "ModelWarning", "SetupError", "SolverError"]
__all__ += [*_PLAIN, *_NEEDS_FENICSX]


def _load_mpi_library() -> None:
    """Let `import dolfinx` follow `import fenics_agf`. This does not start MPI.

    The FEniCSx wheel needs the library of the `mpich` wheel, and cannot find it by itself.
    """
    for prefix in filter(None, (sys.prefix, site.USER_BASE)):
        library = Path(prefix, "lib", "libmpi.so.12")
        if library.exists() and any(
            library.parent.glob("python3*/site-packages/mpich-*.dist-info")
        ):
            with suppress(OSError):
                ctypes.CDLL(library)
            return


_load_mpi_library()


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _NEEDS_FENICSX:
        import_module(f"{__name__}.environment").require()
    module = _PLAIN.get(name) or _NEEDS_FENICSX.get(name)
    if module is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
