"""A package's public names, which its `__init__.pyi` lists for editors and for Python alike.

They load on first use, so that stored results open without FEniCSx, and a missing FEniCSx gets a
message of ours.
"""

import ast
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import Any

# The modules, by how their names start, that work without FEniCSx.
_PLAIN = (
    "fenics_agf.errors",
    "fenics_agf.io.",
    "fenics_agf.modes.",
    "fenics_agf.paper.chain",
    "fenics_agf.physics.library",
    "fenics_agf.physics.materials",
    "fenics_agf.physics.surfaces",
    "fenics_agf.results.",
)


def exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """The package's `__getattr__`, `__dir__` and `__all__`. The last leaves out subpackages."""
    stub = ast.parse(files(package).joinpath("__init__.pyi").read_bytes())
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    homes = {alias.name: str(line.module) for line in imports for alias in line.names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        if not homes[name].startswith(_PLAIN):
            import_module("fenics_agf.environment").require()
        return getattr(import_module(homes[name]), name)

    return find, lambda: sorted(homes), sorted(name for name in homes if homes[name] != package)
