"""Fields for ParaView. Each rank writes its own piece."""

from __future__ import annotations

import errno
import os
import shutil
from pathlib import Path
from typing import TYPE_CHECKING
from xml.sax.saxutils import escape

from fenics_agf.errors import InputError
from fenics_agf.io.atomic import PathLike, atomic, scratch_beside, writing
from fenics_agf.parallel import on_root, together

if TYPE_CHECKING:
    from dolfinx.fem import Function

# DOLFINx cuts the names of pieces at their last dot. So they are written under this, and renamed.
_STEM = "fenics_agf-piece"


def write_paraview(path: PathLike, u: Function) -> Path:
    """Write a Lagrange field at its full degree, as `NAME_real` and `NAME_imag`. Collective.

    Returns:
        The `.pvd` file to open. The pieces that it lists lie beside it.
    """
    path = Path(path)
    path = path if path.suffix == ".pvd" else path.with_name(f"{path.name}.pvd")
    element = u.function_space.ufl_element()
    if element.is_mixed or element.family_name != "P":
        raise InputError(
            f"ParaView takes Lagrange fields. Interpolate {u.name!r} into such a space, or "
            "collapse one part of a mixed one."
        )
    comm = u.function_space.mesh.comm
    scratch = on_root(comm, lambda: _make_scratch(path))
    try:
        with together(comm), writing(path):
            _write(scratch / f"{_STEM}.pvd", u)
        with together(comm), writing(path):
            if comm.rank == 0:
                _publish(scratch, path, comm.size)
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
    return path


def _write(path: Path, u: Function) -> None:
    from dolfinx.io import VTKFile

    # Not a `with` block: the file writes itself once more when it is deleted, on return.
    file = VTKFile(u.function_space.mesh.comm, path, "w")
    try:
        file.write_function(u)
    except RuntimeError as error:
        raise OSError(errno.EIO, str(error).rstrip(".")) from None
    finally:
        del file


def _make_scratch(path: Path) -> Path:
    scratch = scratch_beside(path)
    with writing(path):
        scratch.mkdir(parents=True)
    return scratch


def _publish(scratch: Path, path: Path, ranks: int) -> None:
    """Move the pieces into place, and last the files that list them."""
    order = [".vtu", ".pvtu", ".pvd"]
    files = sorted(scratch.iterdir(), key=lambda file: order.index(file.suffix))
    # DOLFINx does not report a failed write.
    if len(files) != ranks + 2 or not all(_is_whole(file) for file in files):
        raise OSError(errno.EIO, "a piece is incomplete")
    for file in files:
        if file.suffix != ".vtu":
            text = file.read_text(encoding="utf-8")
            with atomic(file) as stream:
                stream.write(text.replace(f'="{_STEM}', '="' + escape(path.stem, {'"': "&quot;"})))
    for file in files:
        os.replace(file, path.with_name(path.stem + file.name.removeprefix(_STEM)))


def _is_whole(file: Path) -> bool:
    with open(file, "rb") as stream:
        os.fsync(stream.fileno())
        stream.seek(max(0, file.stat().st_size - 32))
        return stream.read().rstrip().endswith(b"</VTKFile>")
