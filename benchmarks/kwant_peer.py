"""Time kwant.physics.modes on the blocks in a file. This runs in Kwant's own environment."""

import sys
import timeit

import kwant
import numpy as np

blocks = dict(np.load(sys.argv[1]))


def channels() -> int:
    """Solve the lead."""
    return kwant.physics.modes(blocks["onsite"], blocks["hopping"])[1].nmodes


print(min(timeit.repeat(channels, number=1, repeat=3)), channels())
