"""A bare number of metres that was meant as millimetres is refused before anything is meshed."""

import pytest

import fenics_agf as agf
from fenics_agf.case.case import parse_case


def geometry(**keys):
    tables = {
        "physics": "axisymmetric" if "inner_radius" in keys else "plane_strain",
        "leads": ["left", "right"],
        "geometry": keys,
        "materials": {"all": {"name": "steel"}},
        "frequencies": {"values": [1e3]},
    }
    return parse_case(tables, "case.toml").geometry


SLIPS = [
    ("length", 100, {"shape": "inclusion", "thickness": 0.004, "width": 0.002}),
    ("length", 20, {"shape": "notch", "thickness": "4 mm", "cell_size": "1 mm"}),
    ("width", 2, {"shape": "inclusion", "thickness": 0.004}),
    ("length", 60, {"shape": "layered_plate", "layers": [0.001, "2 mm"]}),
    ("length", 300, {"shape": "pipe", "radius": "44 mm"}),
    ("overlap", 25, {"shape": "lap_joint"}),
    ("chamber_length", 300, {"shape": "expansion_chamber", "height": 0.05}),
    ("neck_length", 20, {"shape": "helmholtz_resonator", "diameter": 0.05}),
    ("margin", 30, {"shape": "duct_mouth"}),
    ("bend_radius", 100, {"shape": "duct_bend"}),
    ("height", 40, {"shape": "t_joint"}),
]


@pytest.mark.parametrize(("key", "number", "others"), SLIPS)
def test_millimetres_without_their_unit_are_refused_with_both_readings(key, number, others):
    with pytest.raises(agf.InputError, match=f'{key} = {number} .*"{number} mm".*"{number} m"'):
        geometry(**others, **{key.upper(): number})
    assert getattr(geometry(**others, **{key: f"{number} m"}), key) == number
    assert getattr(geometry(**others, **{key: number / 1000}), key) == number / 1000


@pytest.mark.parametrize(
    "keys",
    [
        {"shape": "plate", "thickness": 0.002, "length": 1.5},
        {"shape": "plate", "thickness": 5e-5, "length": 0.2},
        {"shape": "plate", "thickness": 0.002, "inner_radius": 5},
        {"shape": "pipe", "radius": 0.16, "thickness": 0.005, "length": 12, "angle": 360},
        {"shape": "expansion_chamber", "height": 0.05, "chamber_length": 3},
    ],
)
def test_slender_parts_are_taken_as_they_are(keys):
    assert keys.items() <= dict(geometry(**keys)).items()
