"""Meshed sections with fluids and joints, against the same guides from their layers."""

import pytest
from everyday import AIR, ALUMINIUM, KHZ, STEEL, WATER, WOOL, wavenumbers
from test_meshed_sections import read

import fenics_agf as agf
from fenics_agf.physics import Bond, Impedance, Perforate


def core_and_ring(occ):
    disks = [[(2, occ.addDisk(0, 0, 0, radius, radius))] for radius in (8, 10)]
    ((_, core),), both = occ.fragment(*disks)[1]
    ring = [tag for _, tag in both if tag != core]
    rim = max(occ.getEntities(1), key=lambda curve: occ.getMass(*curve))
    return {"layer1": (2, [core]), "layer2": (2, ring), "outer": (1, [rim[1]])}


@pytest.mark.parametrize(
    ("media", "walls", "kilohertz"),
    [
        ([WATER, ALUMINIUM], {}, 20),
        (
            [STEEL.material, ALUMINIUM],
            {"layer1/layer2": Bond(normal_stiffness=6e12, shear_stiffness=1e12)},
            60,
        ),
        (
            [AIR, WOOL],
            {
                "layer1/layer2": Perforate(porosity=0.05, diameter=0.001, thickness=0.001),
                "outer": Impedance(resistance=2000, reactance=-500),
            },
            3,
        ),
    ],
    ids=["filled", "bonded", "lined"],
)
def test_an_unstructured_mesh_has_the_names_and_wavenumbers_of_the_layers(media, walls, kilohertz):
    media = dict(zip(("layer1", "layer2"), media, strict=True))
    meshed = agf.Section(read(core_and_ring, 2.5, 2), media, walls=walls).modes(kilohertz * KHZ)
    layered = agf.Section.pipe(0, [0.008, 0.002], media, [0, 1], walls=walls).modes(kilohertz * KHZ)
    found = {name: k for name, k in wavenumbers(meshed).items() if "(2," not in name}
    assert len(found) >= 1
    assert found == pytest.approx({name: wavenumbers(layered)[name] for name in found}, rel=3e-4)
