"""The errors and warnings that the package raises on purpose."""


class Error(Exception):
    """Base of every error whose message is written for the user."""


class InputError(Error, ValueError):
    """A mesh, form, file or argument cannot be used. The message names the cause and the cure."""


class SolverError(Error, RuntimeError):
    """The problem is singular, or a solver did not reach its tolerance."""


class SetupError(Error, ImportError):
    """The FEniCSx installation or the MPI launcher is missing or unsuitable."""


class ModelWarning(UserWarning):
    """The input is usable, but may not be what was meant."""


class CoarseMeshWarning(ModelWarning):
    """The cells are too large for the waves."""
