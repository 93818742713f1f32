"""Results from closed forms, and a small case, for the tests of files, plots and commands."""

import csv
import re
import resource
import signal
from contextlib import contextmanager

import numpy as np

import fenics_agf as agf
from fenics_agf.results.channels import Channel
from fenics_agf.results.dispersion import CriticalPoint

HEIGHT, SPEED, LENGTH = 0.1, 340.0, 0.25

# One wave below 3430 Hz, and a second, antisymmetric one above.
CHAMBER = """\
physics = "acoustic"
leads = ["left", "right"]

[geometry]
shape = "expansion_chamber"
height = 0.05
chamber_height = 0.1
chamber_length = 0.3
cell_size = 0.0125

[materials.duct]
rho = 1.2
c = 343

[frequencies]
values = [100, 500, 4000]

[output]
plots = false
"""


def with_solver(case, keys):
    """A case with more keys in [solver]. Its last table stays last, for keys that are appended."""
    if not re.search(r"(?m)^\[solver]", case):
        case = re.sub(r"(?m)^\[", "[solver]\n[", case, count=1)
    return re.sub(r"(?m)^\[solver].*", f"[solver]\n{keys}", case)


def unrefined(case):
    """A case that is solved on its own mesh alone, for a test of anything but the mesh's error."""
    return with_solver(case, "accuracy = false")


def duct_modes(hertz, lead="left"):
    """The modes cos(n pi y / h) of a hard duct."""
    omega = 2 * np.pi * hertz
    n = np.arange(int(2 * HEIGHT * hertz / SPEED) + 1)
    k = np.sqrt((omega / SPEED) ** 2 - (n * np.pi / HEIGHT) ** 2) + 0j
    y = np.linspace(0, HEIGHT, 9)
    shapes = np.cos(np.outer(n, y) * np.pi / HEIGHT)[..., None] + 0j
    names = tuple(f"{'SA'[i % 2]}{i // 2}" for i in n)
    points = np.column_stack([0 * y, y, 0 * y])
    return agf.Modes(lead, omega, names, k, SPEED**2 * k.real / omega, shapes, points)


def duct_dispersion(hertz=(500.0, 2000.0, 4000.0)):
    modes = tuple(duct_modes(f) for f in hertz)
    decay = [np.sqrt((len(m) * np.pi / HEIGHT) ** 2 - (m.omega / SPEED) ** 2) for m in modes]
    critical = (CriticalPoint(np.pi * SPEED / HEIGHT, "cut-off", "A0", 0.0),)
    return agf.Dispersion("left", modes, critical, 1j * np.array(decay)[:, None])


def screened_duct(hertz=(500.0, 2000.0, 4000.0), leads=("left", "right"), length=LENGTH):
    """A duct whose middle holds a screen that reflects 36% of each mode."""
    smatrices = []
    for f in hertz:
        modes = duct_modes(f)
        matrix = np.kron(
            [[0.6j, 0.8], [0.8, 0.6j]], np.diag(np.exp(1j * modes.wavenumber * length))
        )
        channels = tuple(Channel(lead, name) for lead in leads for name in modes.names)
        k = np.tile(modes.wavenumber, 2)
        smatrices.append(agf.SMatrix(modes.omega, matrix, tuple(leads), channels, k))
    return agf.Sweep(tuple(smatrices), np.linspace(0, 1e-7, len(hertz)))


@contextmanager
def files_limited_to(size):
    """Make the kernel fail a write part-way, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def entries(path):
    """The complex entries in a smatrix.csv, by frequency and channels."""
    keys = ("lead_out", "mode_out", "lead_in", "mode_in")
    return {
        (float(row["frequency_hz"]), *(row[key] for key in keys)): complex(
            float(row["real"]), float(row["imag"])
        )
        for row in rows(path)
    }


def largest_difference(first, second):
    a, b = entries(first), entries(second)
    assert list(a) == list(b)
    return max(abs(a[key] - b[key]) for key in a)


def assert_same_sweep(found, expected):
    np.testing.assert_array_equal(found.error, expected.error)
    for a, b in zip(found, expected, strict=True):
        assert (a.omega, a.leads, a.channels) == (b.omega, b.leads, b.channels)
        np.testing.assert_array_equal(a.matrix, b.matrix)
        np.testing.assert_array_equal(a.wavenumber, b.wavenumber)
