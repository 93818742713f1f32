"""Reducing the leads of a projected system to the shapes that its solutions have."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from fenics_agf.errors import SolverError
from fenics_agf.modes.guide import Guide
from fenics_agf.modes.layer import times
from fenics_agf.modes.reduced import ReducedGuide, sample_fields
from fenics_agf.parallel import shared_out
from fenics_agf.solve.projected import Projection, Solution
from fenics_agf.solve.sketch import PROBES

# A smaller face costs too little to be worth reducing.
SMALL_FACE = 60
# What to try in turn: how many sampled depths to leave out, and the threshold over √tol. The first
# layers hold the mesh's roughness, which takes many shapes and seldom matters.
TRIALS = ((3, 0.1), (0, 0.1), (0, 0.01))


def reduce_leads(whole: Projection, exact: Sequence[Solution]) -> tuple[Projection, float]:
    """The projection with its leads reduced too, and a bound on the error this was seen to add.

    The leads are fitted to every other one of some solutions, and checked against all of them.
    """
    comm, tol = whole.basis.rows.comm, whole.tol
    wide = [
        g for g in whole.guides if g.layer.size > SMALL_FACE and set(g.layer.signs.values()) == {1}
    ]
    exact = sorted(exact, key=lambda solution: solution.omega.real)
    fitted = [*exact[:-1:2], exact[-1]]
    samples = {g: shared_out(comm, [partial(_sample, whole, g, s) for s in fitted]) for g in wide}
    for skipped, threshold in TRIALS if wide else ():
        guides = dict(whole.guides)
        for guide, found in samples.items():
            channels = np.hstack([fields for fields, _ in found])
            others = np.hstack([fields for _, depths in found for fields in depths[skipped:]])
            guides[guide] = ReducedGuide(guide, channels, others, threshold * np.sqrt(tol))
        reduced = Projection(whole.basis, guides, tol, whole.top)
        error = max(shared_out(comm, [partial(_difference, reduced, whole, s) for s in exact]))
        if error < 0.1 * tol:
            return reduced, 3 * error
    return whole, 0.0


def _sample(whole: Projection, guide: Guide, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The outgoing fields in all leads that share a guide."""
    leads = [i for i, port in enumerate(whole.basis.ports) if port.guide is guide]
    boundary, count, traces = solution.replies[leads[0]].channels, len(solution.matrix), []
    for i in leads:
        trace = times(whole.traces[i], solution.coefficients[:, :-PROBES])
        trace[:, solution.channels[i]] -= boundary.incoming[: boundary.size]
        # A source's field has any size. This is about that of a channel.
        size = np.linalg.norm(trace[:, count:] / guide.scale[: boundary.size, None], axis=0)
        trace[:, count:] *= 10 / np.where(size > 0, size, 1)
        traces.append(trace)
    return sample_fields(guide, solution.omega, boundary, np.hstack(traces))


def _difference(reduced: Projection, whole: Projection, exact: Solution) -> float:
    try:
        solution = reduced.solve(exact.omega, reduced.replies(exact.omega))
    except SolverError:
        return np.inf
    if not np.isfinite(solution.lead_error):
        return 0.0  # Next to a cut-off, where the sweep uses the whole leads anyway.
    first, second = reduced.named(solution)[0], whole.named(exact)[0]
    if first.channels != second.channels:
        return np.inf
    return max(float(np.abs(first.matrix - second.matrix).max(initial=0)) - solution.rounding, 0)
