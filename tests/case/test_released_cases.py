"""Cases of version 0.1.0 give what they gave then. Each file in released/ is that version's own."""

from pathlib import Path

import numpy as np
import pytest

import fenics_agf as agf
from fenics_agf.results.settling import changes

RELEASED = Path(__file__).with_name("released")


def then_and_now(name, folder, accuracy="false"):
    stored = agf.load(RELEASED / f"{name}.npz")
    assert (stored.format, stored.versions["fenics_agf"]) == (1, "0.1.0")
    before, _, after = stored.case.partition("[solver]")
    (folder / "case.toml").write_text(f"{before}[solver]\naccuracy = {accuracy}\n{after}")
    return stored.sweep, agf.read_case(folder / "case.toml").sweep()


@pytest.mark.parametrize(
    "name",
    [
        "expansion_chamber_sized",
        "inclusion",
        "layered_plate_sized",
        "notch",
        "pipe_sized",
        "plate",
        "step",
    ],
)
def test_the_same_mesh_gives_the_same_answers(name, tmp_path):
    for then, now in zip(*then_and_now(name, tmp_path), strict=True):
        assert (then.omega, then.channels) == (now.omega, now.channels)
        np.testing.assert_allclose(now.matrix, then.matrix, atol=1e-9)


@pytest.mark.parametrize("name", ["expansion_chamber", "layered_plate"])
def test_a_new_default_mesh_is_better(name, tmp_path):
    then, now = then_and_now(name, tmp_path)
    converged = then_and_now(name, tmp_path, "1e-3")[1]
    assert changes(now, converged).max() < changes(then, converged).max() / 3
