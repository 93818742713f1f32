"""Wavenumbers by routes that share nothing with the package: closed forms and collocation."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import brentq
from scipy.special import h1vp, hankel1, jv, jvp

import fenics_agf as agf


class Ply(NamedTuple):
    """An isotropic layer."""

    thickness: float
    cp: float
    cs: float
    rho: float
    loss: float = 0.0

    @property
    def material(self):
        return agf.Material.from_speeds(cp=self.cp, cs=self.cs, rho=self.rho, loss=self.loss)


def chebyshev(count):
    """The matrix that differentiates on Chebyshev's points, which rise from 0 to 1."""
    x = (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2
    weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    D = weights / weights[:, None] / (x[:, None] - x + np.eye(count))
    return D - np.diag(D.sum(axis=1))


def stack_wavenumbers(plies, omega, points=14):
    """The decaying roots k of a free stack in plane strain, least attenuated first.

    Navier's equations are collocated as a first-order system in the displacements (u, v) and the
    stresses (σxx, σxy) on a section, which is linear in k.
    """
    height = sum(ply.thickness for ply in plies)
    unit = min(ply.rho * ply.cs**2 for ply in plies)
    counts = [points + int(0.9 * omega / ply.cs * ply.thickness) for ply in plies]
    starts = 4 * np.cumsum([0, *counts])
    A, B = np.zeros((2, starts[-1], starts[-1]), dtype=complex)
    ends = []
    for ply, n, start in zip(plies, counts, starts, strict=False):
        # Stresses are in units of the layer's own shear modulus, and lengths in heights.
        mu = ply.rho * ply.cs**2 * (1 - 1j * ply.loss)
        lam = (ply.cp / ply.cs) ** 2 - 2
        share, plate = lam / (lam + 2), 4 * (lam + 1) / (lam + 2)
        inertia = ply.rho * (omega * height) ** 2 / mu
        D, I, O = chebyshev(n) * height / ply.thickness, np.eye(n), np.zeros((n, n))
        own = slice(start, start + 4 * n)
        A[own, own] = np.block(
            [
                [O, -share * D, I / (lam + 2), O],
                [-D, O, O, I],
                [-inertia * I, O, O, -D],
                [O, -inertia * I - plate * D @ D, -share * D, O],
            ]
        )
        B[own, own] = 1j * np.eye(4 * n)
        rows = np.zeros((4, n, len(A)), dtype=complex)  # u, v, σxy and σyy.
        rows[:, :, own] = [
            np.hstack([I, O, O, O]),
            np.hstack([O, I, O, O]),
            np.hstack([O, O, O, I]) * mu / unit,
            np.hstack([O, plate * D, share * I, O]) * mu / unit,
        ]
        ends.append((rows[:, 0], rows[:, -1], start, n))
    conditions = [ends[0][0][2:], ends[-1][1][2:]]
    conditions += [below[1] - above[0] for below, above in pairwise(ends)]
    replaced = [start + i for *_, start, n in ends for i in (2 * n, 3 * n - 1, 3 * n, 4 * n - 1)]
    A[replaced], B[replaced] = np.vstack(conditions), 0
    size = np.abs(A).max(axis=1, keepdims=True)
    above, below = scipy.linalg.eigvals(A / size, B / size, homogeneous_eigvals=True)
    k = above[np.abs(below) > 1e-12] / below[np.abs(below) > 1e-12] / height
    k = k[k.imag > -1e-9 * np.abs(k)]
    return k[np.argsort(k.imag)]


def lined_duct(k, omega, layers):
    """What vanishes at a mode of fluid layers (thickness, rho, bulk modulus) between hard walls."""
    pressure, acceleration = 1, 0
    for thickness, rho, bulk in layers:
        across = np.sqrt(omega**2 * rho / bulk - k**2 + 0j)
        cos, sin = np.cos(across * thickness), thickness * np.sinc(across * thickness / np.pi)
        pressure, acceleration = (
            cos * pressure + rho * sin * acceleration,
            cos * acceleration - across**2 * sin / rho * pressure,
        )
    return acceleration


def roots_inside(function, corners, samples=3000):
    """How many roots an analytic function has in a polygon, by the turns of its argument."""
    sides = zip(corners, [*corners[1:], corners[0]], strict=True)
    values = function(np.concatenate([np.linspace(a, b, samples) for a, b in sides]))
    turns = np.unwrap(np.angle(values))
    return round((turns[-1] - turns[0]) / (2 * np.pi))


def gazis(k, omega, order, ply, inner):
    """The matrix of tractions on a free pipe, or on a rod if `inner` is 0, for Bessel potentials.

    A row for each of σrr, σrθ and σrx on each surface, and a column for each potential.
    """
    m, shear = order, omega / ply.cs
    p, q = np.sqrt((omega / ply.cp) ** 2 - k**2 + 0j), np.sqrt(shear**2 - k**2 + 0j)
    rows = []
    for r in [inner + ply.thickness, inner][: 2 if inner else 1]:
        columns = []
        for Z, dZ in [(jv, jvp), (hankel1, h1vp)][: 2 if inner else 1]:
            f, df, g, dg = Z(m, p * r), p * r * dZ(m, p * r), Z(m, q * r), q * r * dZ(m, q * r)
            kr, qr = k * r, q * r
            columns += [
                [(2 * m**2 + kr**2 - qr**2) * f - 2 * df, 2 * m * (f - df), 2j * kr * df],
                [2 * m * (dg - g), (qr**2 - 2 * m**2) * g + 2 * dg, 1j * kr * m * g],
                [2j * k * ((m**2 - qr**2) * g - dg), 2j * k * m * (g - dg), (q**2 - k**2) * r * dg],
            ]
        rows.append(np.transpose(columns))
    return np.vstack(rows)


def round_wavenumbers(omega, order, ply, inner):
    """The positive roots of Gazis' determinant, or Pochhammer and Chree's, from the largest.

    At order 0 the root k = ω/cs, of T(0,1), is left out: the potentials are degenerate there.
    """
    bulk = sorted([omega / ply.cp, omega / ply.cs])
    top = 1.3 * bulk[1] + 3 * np.sqrt(bulk[1] / ply.thickness)
    found = []
    for low, high in zip([0, *bulk], [*bulk, top], strict=True):
        grid = low + (high - low) * (1 - np.cos(np.linspace(0.003, np.pi - 0.003, 250))) / 2

        def determinant(k):
            return np.linalg.det(gazis(k, omega, order, ply, inner))

        values = np.array([determinant(k) for k in grid])
        turn = np.exp(-1j * np.angle(values[len(values) // 2]))  # Its phase is constant here.
        for i in np.flatnonzero(np.diff(np.sign((turn * values).real))):
            root = brentq(lambda k, t=turn: (t * determinant(k)).real, *grid[i : i + 2], rtol=1e-13)
            found.append(root)
    return np.array(found[::-1])
