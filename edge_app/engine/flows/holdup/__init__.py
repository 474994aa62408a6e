"""Hold-up: the part of a node's imbalance that follows a move of its flows, and then dies away.

Line pack, a drum, unequal damping and a slow register all make one side of a node follow the other
late. `model` states that as a linear regression, and `fit` learns it from the readings, with the
help of `moves`, `jumps` and `segments`.
"""
