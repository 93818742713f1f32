"""How a name's parts are spelt."""

import pytest

from fenics_agf.branches.names import Family


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        (Family("S").name(12)._replace(is_backward=True, primes=1), "S12b'"),
        (Family.of_round("F", 2, "s").name()._replace(prefix="Scholte"), "ScholteF(2,1)s"),
        (Family("D", (-1, 0), first=None, is_bracketed=True).name(), "D(-1,0)"),
        (Family("TE", (1,), "c", first=1).name(), "TE11c"),
        (Family("TM", (0,), first=1).name(9), "TM0,10"),
        (Family("TEM", first=None).name()._replace(is_wave=False), "TEMe"),
    ],
)
def test_a_name_is_spelt_from_its_parts(name, spelt):
    assert str(name) == spelt
