"""Sections from 2D meshes, against closed forms and the same guides as leads."""

import shutil
import tempfile
from pathlib import Path

import gmsh
import numpy as np
import pytest
from closed_forms import Ply, round_wavenumbers
from guides import WORLD

import fenics_agf as agf

KHZ = 2e3 * np.pi
ROD = Ply(0.01, 5960, 3260, 7932)
STEEL, BITUMEN = ROD.material, agf.Material.from_speeds(cp=1860, cs=750, rho=1500)


def read(build, size, order=1):
    """The model, in millimetres, whose groups `build(occ)` gives as {name: (dim, tags)}."""
    folder = Path(WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None))
    if WORLD.rank == 0:
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        groups = build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        for name, (dim, entities) in groups.items():
            gmsh.model.addPhysicalGroup(dim, entities, name=name)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(folder / "section.msh"))
        gmsh.finalize()
    try:
        return agf.read_mesh(folder / "section.msh", unit="mm")
    finally:
        if WORLD.rank == 0:
            shutil.rmtree(folder)


def disc(occ):
    return {"rod": (2, [occ.addDisk(0, 0, 0, 10, 10)]), "wall": (1, [1])}


def rail(occ):
    half = [(75, 0), (75, 14), (9, 28), (9, 120), (36, 132), (36, 172)]
    corners = [occ.addPoint(x, y, 0) for x, y in half + [(-x, y) for x, y in half[::-1]]]
    lines = [occ.addLine(a, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)]
    return {"rail": (2, [occ.addPlaneSurface([occ.addCurveLoop(lines)])])}


def by_name(modes):
    return dict(zip(modes.names, modes.wavenumber, strict=True))


@pytest.mark.parallel
def test_a_meshed_rod_has_the_roots_and_names_of_a_rod():
    omega = 180 * KHZ
    found = by_name(agf.Section(read(disc, 2, order=2), STEEL).modes(omega))
    assert found == pytest.approx(by_name(agf.Section.pipe(0, [0.01], STEEL).modes(omega)), 5e-3)
    assert found["F(1,1)s"] == pytest.approx(round_wavenumbers(omega, 1, ROD, 0)[0], rel=1e-4)


@pytest.mark.parallel
def test_a_meshed_duct_keeps_its_soft_wall():
    air = agf.Fluid(rho=1.2, c=343)
    section = agf.Section(read(disc, 2, order=2), air, walls={"wall": "soft"})
    cut_offs = [point.omega for point in section.dispersion([KHZ, 24 * KHZ]).critical]
    assert cut_offs == pytest.approx(np.array([2.404826, 3.831706, 3.831706]) * 34300, rel=3e-4)


def test_a_rail_as_a_section_and_as_a_lead_agree():
    def extruded(occ):
        face = rail(occ)["rail"][1]
        body = occ.extrude([(2, face[0])], 0, 0, 20, [2], recombine=True)
        return {"rail": (3, [body[1][1]]), "end": (2, [body[0][1]])}

    model = read(extruded, 25)
    system = agf.OpenSystem(*agf.elasticity(model, STEEL), [model.lead("end")])
    section = agf.Section(read(rail, 25), STEEL)
    S = system.smatrix(6 * KHZ)  # By the layer, which shares no solver with the section.
    lead = {channel.mode: k for channel, k in zip(S.channels, S.wavenumber, strict=True)}
    assert by_name(section.modes(6 * KHZ)) == pytest.approx(lead, rel=1e-4)
    assert {"A0", "S0", "A1", "S1"} < set(lead)


@pytest.mark.parallel(cases=1)
@pytest.mark.parametrize("loss", [0, 0.02])
def test_a_sweep_over_a_rail_gives_what_each_frequency_gives_alone(loss):
    model, steel = read(rail, 16), ROD._replace(loss=loss).material
    curves = agf.Section(model, steel).dispersion(np.linspace(0.1, 9, 30) * KHZ)
    for modes in curves.modes[2::13]:
        alone = agf.Section(model, steel).modes(modes.omega)
        assert by_name(modes) == pytest.approx(by_name(alone), rel=1e-7)
        assert modes.energy_velocity == pytest.approx(alone.energy_velocity, rel=1e-4)
    opened = sum(point.kind == "cut-off" for point in curves.critical)
    assert opened >= len(curves.modes[-1]) - 4 > 0


@pytest.mark.slow
def test_a_coated_pipe_in_three_dimensions_has_the_modes_of_its_layers():
    def coated(occ):
        radii = 38.96, 44.45, 47.45
        _, parts = occ.fragment([(3, occ.addCylinder(-6, 0, 0, 12, 0, 0, r)) for r in radii], [])
        core, steel, whole = ({tag for _, tag in part} for part in parts)
        occ.remove([(3, tag) for tag in core], recursive=True)
        end = [tag for _, tag in occ.getEntitiesInBoundingBox(-6.1, -60, -60, -5.9, 60, 60, 2)]
        return {"steel": (3, [*steel - core]), "coat": (3, [*whole - steel]), "end": (2, end)}

    model = read(coated, 7, order=2)
    forms = agf.elasticity(model, {"steel": STEEL, "coat": BITUMEN})
    system = agf.OpenSystem(*forms, [model.lead("end")])
    exact = by_name(agf.Section.pipe(0.03896, [0.00549, 0.003], [STEEL, BITUMEN]).modes(30 * KHZ))
    assert by_name(system.modes("end", 30 * KHZ)) == pytest.approx(exact, rel=0.05)
    assert system.smatrix(30 * KHZ).wavenumber.size == len(exact)


@pytest.mark.parallel
def test_bad_meshes_are_refused_with_the_cure():
    def bent(occ):
        wall = occ.extrude([(1, occ.addCircle(0, 0, 0, 10, angle2=2))], 0, 0, 10)
        return {"shell": (2, [wall[1][1]])}

    def halves(occ):
        occ.fragment([(2, occ.addRectangle(x, 0, 0, 10, 10)) for x in (0, 10)], [])
        return {"steel": (2, [1]), "coat": (2, [2])}

    with pytest.raises(agf.InputError, match="flat"):
        agf.Section(read(bent, 5), STEEL)
    with pytest.raises(agf.InputError, match=r"must be flat\. Mesh only the guide's cross-section"):
        agf.Section(read(lambda occ: {"bar": (3, [occ.addBox(0, 0, 0, 9, 9, 9)])}, 9), STEEL)
    with pytest.raises(agf.InputError, match="coat"):
        agf.Section(read(halves, 5), {"steel": STEEL})
