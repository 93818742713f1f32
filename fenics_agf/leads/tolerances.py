"""When two places, or two materials, of a lead count as the same."""

# Points are one within this share of a cell. Mesh files round coordinates by less.
SAME_POINT = 1e-3
# The same on a reference cell, whose nodes only rounding moves.
SAME_NODE = 1e-9
# Coefficients, and the element matrices that they give, are equal within this share.
SAME_MATERIAL = 1e-8
# How far a shape or material may be from a symmetry that names its modes. Meshing leaves less.
SYMMETRIC = 5e-3
