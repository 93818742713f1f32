"""The two signs of time."""

from fenics_agf.errors import InputError

USUAL, CONJUGATE = "exp(-iwt)", "exp(+iwt)"


def is_conjugate(time_convention: str) -> bool:
    """Whether a user's argument names exp(+iωt)."""
    if time_convention not in (USUAL, CONJUGATE):
        raise InputError(f"time_convention must be one of {[USUAL, CONJUGATE]}.")
    return time_convention == CONJUGATE
