"""Outgoing fields further down a lead."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

# A field is stepped this far at most, or over this share of as many layers as its face has
# unknowns. Beyond, powers of the Bloch matrix are cheaper.
MAX_STEPS, STEPS_PER_UNKNOWN = 64, 0.1


class Stepper(Protocol):
    """From outgoing fields on a face, as columns, to those on all of a layer beyond it."""

    def __call__(self, field: np.ndarray, skipped: int = 0, negligible: float = 0.0) -> np.ndarray:
        """Past so many layers, or zero if the fields fall to a negligible size on the way."""


def skipping(step: Callable[[np.ndarray], np.ndarray]) -> Stepper:
    """The stepper that repeats a function from a face to the next layer."""

    def stepper(field: np.ndarray, skipped: int = 0, negligible: float = 0.0) -> np.ndarray:
        n = len(field)
        steps = min(skipped, MAX_STEPS, int(STEPS_PER_UNKNOWN * n))
        for _ in range(steps):
            field = step(field)[-n:]
            if np.abs(field).max() <= negligible:
                return step(0 * field)
        if skipped > steps:
            field = np.linalg.matrix_power(step(np.eye(n))[-n:], skipped - steps) @ field
        return step(field)

    return stepper
