"""Stiffness matrices in Voigt's order xx, yy, zz, yz, xz, xy, for engineering shear strains."""

from collections.abc import Sequence

import numpy as np

from fenics_agf.errors import InputError

PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_INDEX = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
_IN_PLANE = [0, 1, 5]
_ANTIPLANE = [4, 3]
# For each kind of physics, the strains that `reduced` acts on.
ACTING = {
    "plane_strain": _IN_PLANE,
    "plane_stress": _IN_PLANE,
    "antiplane": _ANTIPLANE,
    "elastic_2.5d": list(range(6)),
    "axisymmetric": list(range(6)),
    "elastic_3d": list(range(6)),
}
# The directions of a ply's axes 1, 2 and 3, as rows. Plates and pipes have y as their normal.
LYING_FLAT = np.eye(3)[[0, 2, 1]]
# A modulus below this share of the largest is what rounding leaves of a turn.
_NEGLIGIBLE = 1e-9


def isotropic(lam: complex, mu: complex) -> np.ndarray:
    """The matrix for Lamé's constants."""
    stiffness = np.diag([2 * mu] * 3 + [mu] * 3) + 0.0 * lam
    stiffness[:3, :3] += lam
    return stiffness


def tensor(stiffness: np.ndarray) -> np.ndarray:
    """The fourth-order tensor."""
    return stiffness[_INDEX[:, :, None, None], _INDEX]


def turned(stiffness: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The matrix in the mesh's frame, for a material whose own axes are the rows of `axes`."""
    full = np.einsum("ai,bj,ck,dl,abcd->ijkl", *[axes] * 4, tensor(stiffness), optimize=True)
    i, j = np.transpose(PAIRS)
    matrix = full[i[:, None], j[:, None], i, j]
    return (matrix + matrix.T) / 2


def directions() -> np.ndarray:
    """Unit vectors, as rows, that sample a half of the sphere."""
    n = np.array([d for d in np.ndindex(7, 7, 4) if d != (3, 3, 0)]) - (3, 3, 0)
    return n / np.linalg.norm(n, axis=1, keepdims=True)


def least_in_plane_strain(matrix: np.ndarray) -> float:
    """The least work εᵀCε of a unit strain that lies in one plane, over the sampled planes."""
    planes = np.linalg.svd(directions()[:, None])[2][:, 1:]
    work = np.einsum("nai,nbj,nck,ndl,ijkl->nabcd", *[planes] * 4, tensor(matrix), optimize=True)
    return float(np.linalg.eigvalsh(work.reshape(-1, 4, 4)).min())


def couples_z(stiffness: np.ndarray, strains: Sequence[int] = (0, 1, 2, 5)) -> bool:
    """Whether some strains, by default all that a mirror in z keeps, stress the shears along z."""
    coupling = np.abs(stiffness[np.ix_(strains, _ANTIPLANE)]).max()
    return bool(coupling > _NEGLIGIBLE * np.abs(stiffness).max())


def about_y(angle: float) -> np.ndarray:
    """The axes, as rows, of a material that is turned by some degrees from x towards z."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])


def is_level(stiffness: np.ndarray) -> bool:
    """Whether it is the same in all directions of the x-z plane."""
    change = np.abs(turned(stiffness, about_y(37.0)) - stiffness).max()
    return bool(change <= _NEGLIGIBLE * np.abs(stiffness).max())


def steepness(stiffness: np.ndarray) -> float:
    """How many times as fast as along x a static field can vary along y: 1 if it is isotropic.

    That is the largest root p of Stroh's det(Q + p(R + Rᵀ) + p²T) = 0, for exp(ik(x + py)).
    """
    C = tensor(stiffness)
    Q, R, T = C[:, 0, :, 0], C[:, 0, :, 1], C[:, 1, :, 1]
    companion = np.vstack([np.eye(3, 6, 3), -np.linalg.solve(T, np.hstack([Q, R + R.T]))])
    return float(np.abs(np.linalg.eigvals(companion)).max())


def reduced(stiffness: np.ndarray, kind: str) -> np.ndarray:
    """The part that acts on (xx, yy, xy) in the plane kinds, or on (xz, yz) in antiplane shear."""
    if kind == "axisymmetric" and couples_z(stiffness):
        raise InputError(
            "A material couples motion round the axis to the rest, as helical fibres do, so its "
            "fields are not the cosines and sines of an axisymmetric model. Orient it so that z, "
            "round the pipe, is one of its axes, or use elastic_3d on a 3D mesh."
        )
    if kind == "elastic_3d" or (kind == "elastic_2.5d" and couples_z(stiffness)):
        return stiffness
    if len(ACTING[kind]) == 6:  # Exact zeros keep the motion along z apart.
        is_shear_along_z = np.isin(np.arange(6), _ANTIPLANE)
        return stiffness * (is_shear_along_z[:, None] == is_shear_along_z)
    acting = [*_IN_PLANE, 2] if kind == "plane_stress" else _IN_PLANE
    if couples_z(stiffness, acting):
        raise InputError(
            f"A material couples motion in the x-y plane to motion along z, which {kind} would "
            "leave out. Orient it so that z is one of its axes, or use elastic_2.5d or elastic_3d."
        )
    if kind == "plane_stress":
        stiffness = stiffness - np.outer(stiffness[2], stiffness[2]) / stiffness[2, 2]
    return stiffness[np.ix_(ACTING[kind], ACTING[kind])]
