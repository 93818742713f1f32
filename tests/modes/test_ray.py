"""A ray gives every wave that it is designed for its exact impedance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fenics_agf.modes.ray import Ray


def impedance(ray, k):
    """The force for a unit field at the start, from the whole matrix of -u'' - k²u."""
    Z = np.zeros((ray.levels,) * 2, complex)
    for layer in range(ray.layers):
        _, dz, (values, slopes) = ray.sampled(layer, ray.degree + 1)
        own = slice(layer * ray.degree, layer * ray.degree + values.shape[1])
        Z[own, own] += (slopes.T * dz) @ slopes - k**2 * (values.T * dz) @ values
    return Z[0, 0] - Z[0, 1:] @ np.linalg.solve(Z[1:, 1:], Z[1:, 0])


@given(st.floats(-6, 6), st.floats(0, 4), st.floats(0, 1), st.integers(2, 9), st.booleans())
def test_any_wave_in_its_range_meets_the_tolerance(scale, decades, place, digits, decays):
    low, tol = 10**scale, 10.0**-digits
    ray = Ray.covering(low, low * 10**decades, low * 10**decades, tol)
    k = low * 10 ** (decades * place) * (1j if decays else 1)
    assert impedance(ray, k) == pytest.approx(-1j * k, rel=1.5 * tol)


def test_its_size_grows_only_as_the_logarithm_of_its_range():
    narrow, wide = (Ray.covering(1 / ratio, 1, 1, 1e-6).levels for ratio in (10, 1e4))
    assert narrow <= 30
    assert wide < 3 * narrow
