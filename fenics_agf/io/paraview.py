"""Fields for ParaView. Each rank writes its own piece."""

from __future__ import annotations

import errno
import os
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.sax.saxutils import escape

import numpy as np

from fenics_agf.errors import InputError
from fenics_agf.io.atomic import PathLike, atomic, scratch_beside, writing
from fenics_agf.parallel import on_root, together

if TYPE_CHECKING:
    from dolfinx.fem import Function

# DOLFINx cuts the names of pieces at their last dot. So they are written under this, and renamed.
_STEM = "fenics_agf-piece"


def write_paraview(path: PathLike, u: Function, *, revolve: bool = False) -> Path:
    """Write a field at its full degree, as `NAME_real` and `NAME_imag`. Collective.

    Solids beside fluids are written as u and p, each zero where the other lives. With `revolve`, an
    axisymmetric field is turned about its axis into a 3D one.

    Returns:
        The `.pvd` file to open. The pieces that it lists lie beside it.
    """
    from fenics_agf.equation.facts import facts_of  # It needs FEniCSx.

    path = Path(path)
    path = path if path.suffix == ".pvd" else path.with_name(f"{path.name}.pvd")
    element = u.function_space.ufl_element()
    facts = facts_of(u.function_space)
    is_coupled = facts.lives is not None
    if revolve and facts.order is None:
        raise InputError(f'Only a field of kind="axisymmetric" can be revolved, not {u.name!r}.')
    if not is_coupled and (element.is_mixed or element.is_quadrature):
        raise InputError(
            f"ParaView takes one field of polynomials. Interpolate {u.name!r} into a Lagrange "
            "space, or collapse one part of a mixed one."
        )
    comm = u.function_space.mesh.comm
    fields = [_as_lagrange(u)] if facts.lives is None or revolve else _apart(u, facts.lives)
    scratch = on_root(comm, lambda: _make_scratch(path))
    try:
        with together(comm), writing(path):
            if revolve:
                _write_revolved(scratch, u, ["u", "p"] if is_coupled else [u.name])
            else:
                _write(scratch / f"{_STEM}.pvd", fields)
        with together(comm), writing(path):
            if comm.rank == 0:
                _publish(scratch, path, comm.size + 1 + (not revolve))
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
    return path


def _as_lagrange(u: Function) -> Function:
    """The same field, on a discontinuous space if its element is another."""
    from dolfinx import fem

    space: Any = u.function_space
    element = space.ufl_element()
    if element.is_mixed or element.family_name == "P":
        return u
    own = fem.functionspace(space.mesh, ("DG", element.embedded_superdegree, space.value_shape))
    copy = fem.Function(own, name=u.name)
    copy.interpolate(u)
    return copy


def _apart(w: Function, lives: np.ndarray) -> list[Function]:
    """The displacement and the pressure, on discontinuous spaces so that each ends sharply."""
    from dolfinx import fem

    space: Any = w.function_space
    fields = []
    for i, name in enumerate("up"):
        element = space.ufl_element().sub_elements[i]
        own = fem.functionspace(space.mesh, ("DG", element.degree, element.reference_value_shape))
        fields.append(fem.Function(own, name=name))
        fields[i].interpolate(w.sub(i), np.flatnonzero(lives[:, -i]).astype(np.int32))
    return fields


def _write_revolved(scratch: Path, u: Function, names: list[str]) -> None:
    from fenics_agf.io.revolved import revolved

    comm = u.function_space.mesh.comm
    (scratch / f"{_STEM}_p{comm.rank}.vtu").write_text(revolved(u, names), encoding="utf-8")
    if comm.rank == 0:
        parts = (f'<DataSet part="{i}" file="{_STEM}_p{i}.vtu"/>\n' for i in range(comm.size))
        head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0"><Collection>\n'
        (scratch / f"{_STEM}.pvd").write_text(f"{head}{''.join(parts)}</Collection></VTKFile>\n")


def _write(path: Path, fields: list[Function]) -> None:
    from dolfinx.io import VTKFile

    # Not a `with` block: the file writes itself once more when it is deleted, on return.
    file = VTKFile(fields[0].function_space.mesh.comm, path, "w")
    try:
        file.write_function(fields)
    except RuntimeError as error:
        raise OSError(errno.EIO, str(error).rstrip(".")) from None
    finally:
        del file


def _make_scratch(path: Path) -> Path:
    scratch = scratch_beside(path)
    with writing(path):
        scratch.mkdir(parents=True)
    return scratch


def _publish(scratch: Path, path: Path, count: int) -> None:
    """Move the pieces into place, and last the files that list them."""
    order = [".vtu", ".pvtu", ".pvd"]
    files = sorted(scratch.iterdir(), key=lambda file: order.index(file.suffix))
    # DOLFINx does not report a failed write.
    if len(files) != count or not all(_is_whole(file) for file in files):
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
