"""The entry point: arguments in, and one clear message out when something is wrong."""

import argparse
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from fenics_agf import __version__
from fenics_agf.cli import console, example
from fenics_agf.errors import Error, InputError, ModelWarning

# Each is a module of this package with a function `execute(case_path, out)`.
CASE_COMMANDS = {
    "run": "solve a case: S-matrices, plots and fields",
    "dispersion": "compute the modes of a section, or of a case's leads",
    "resonances": "find the resonances and trapped modes in a disc of frequencies",
    "pulse": "send in a pulse and record its echoes",
}
_PATIENCE_SECONDS = 20
_HEAD_START_SECONDS = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = console.warning_printer()
            _dispatch(_parser().parse_args(arguments))
        return 0
    except KeyboardInterrupt:
        return _fail("Interrupted. The same command goes on from any work that was saved.", 130)
    except Exception as error:
        if os.environ.get("FENICS_AGF_DEBUG"):
            traceback.print_exc()
        return _fail(_message(error), 2 if isinstance(error, InputError) else 1)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fenics-agf", description="Modal scattering in open waveguides.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in CASE_COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
        command.add_argument(
            "--out", type=Path, metavar="DIR", help="the folder for results (default: CASE-results)"
        )
    summary = "print a commented case to start from"
    command = commands.add_parser("example", help=summary, description=summary)
    command.add_argument("name", nargs="?", metavar="NAME", help=", ".join(example.names()))
    return parser


def _dispatch(options: argparse.Namespace) -> None:
    if options.command == "example":
        example.execute(options.name)
        return
    import_module("fenics_agf.environment").require()
    out = options.out or Path(f"{options.case.stem}-results")
    import_module(f"fenics_agf.cli.{options.command}").execute(options.case, out)


def _message(error: Exception) -> str:
    if isinstance(error, Error):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Coarsen the mesh, lower the degree, or use more machines."
    if isinstance(error, OSError):
        return f"{error.filename or 'Input or output'}: {error.strerror or error}."
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in fenics_agf. "
        "Set FENICS_AGF_DEBUG=1 to see where."
    )


def _fail(message: str, status: int) -> int:
    """Report once. If only some ranks have failed, end the job rather than leave it waiting."""
    world = console.world()
    if world is not None and world.size > 1:
        arrived = world.Ibarrier()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not arrived.Test():
            if time.monotonic() > deadline:
                print(f"error on rank {world.rank}: {message}", file=sys.stderr, flush=True)
                world.Abort(status)
            time.sleep(0.01)
    console.say(f"error: {message}", sys.stderr)
    # A launcher may kill rank 0 as soon as another rank ends.
    if world is not None:
        world.Barrier()
    elif not console.speaks():
        time.sleep(_HEAD_START_SECONDS)
    return status
