"""The sizes of rounding errors, which all parts judge by."""

import sys

EPSILON = sys.float_info.epsilon
# What a few dozen operations leave, as in an element matrix, relative to its largest entry.
ROUNDING = 1e-14
# What longer sums and decompositions leave.
NOISE = 1e-13
# Stands in for zero as a divisor. Its square is still a normal number.
TINY = 1e-150
