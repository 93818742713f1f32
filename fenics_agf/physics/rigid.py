"""Solids that are made rigid by a large number."""

from collections.abc import Sequence

from fenics_agf.errors import InputError
from fenics_agf.physics.materials import Material, Medium

# No two real solids differ so much. Beyond it, rounding loses the bands of a guide with both.
MAX_CONTRAST = 1e11


def check_moduli(media: Sequence[Medium]) -> None:
    """Refuse solids that differ too much for any frequency. `solve.contrast` judges the others."""
    moduli = [medium.stiffness.max() for medium in media if isinstance(medium, Material)]
    if moduli and max(moduli) > MAX_CONTRAST * min(moduli):
        raise InputError(
            f"One solid is {max(moduli) / min(moduli):.1g} times as stiff as another, and the "
            "softer would be lost in rounding. To make a part rigid, give it 10,000 times the "
            "modulus of its neighbours and no more. To fix it in place, clamp it."
        )
