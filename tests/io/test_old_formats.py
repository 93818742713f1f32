"""Result files that an earlier release wrote, before powers were measured."""

from pathlib import Path

import numpy as np
import pytest
from cli_samples import rows

import fenics_agf as agf

SENT = ("left", "A0")


@pytest.mark.parametrize("number", [2, 3, 4])
def test_an_old_file_opens_whole_and_gives_no_share_that_is_none(number, tmp_path):
    """Its second frequency has |S|² that add up to 2, in a lossy guide."""
    stored = agf.load(Path(__file__).parent / "data" / f"format{number}.npz")
    sweep, radiated = stored.sweep, [0.25, -0.03] if number > 2 else []
    assert (stored.format, stored.case, sweep.error.tolist()) == (number, "text", [0, 1e-7])
    assert sweep.amplitude(SENT, SENT).tolist() == [0.6j, 1.1]
    assert np.ravel([S.radiated for S in sweep]).tolist() == radiated
    assert number < 4 or sweep.mesh_error.tolist() == [1e-3, 2e-3]

    np.testing.assert_allclose(sweep.power("right", SENT), [0.25, np.nan])
    np.testing.assert_allclose(sweep.absorbed(SENT), [0.39 - sum(radiated[:1]), np.nan])
    agf.io.write_csv(tmp_path / "s.csv", sweep)
    assert [row["power"] for row in rows(tmp_path / "s.csv")] == ["0.36", "0.25", "", ""]
    with pytest.raises(agf.InputError, match="does not say where its faces lie"):
        sweep.referred_to(0)
