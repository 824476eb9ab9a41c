"""The sphere example of Gay-Balmaz et al., "Invariant higher-order variational problems"."""

from math import pi, sqrt

TEMPLATE = (1.0, 0.0, 0.0)
TIMES = (0.2, 0.4, 0.6, 0.8, 1.0)
TARGETS = (
    (0.0, 1.0, 0.0),
    (0.0, 0.0, 1.0),
    (sqrt(1 / 2), 0.0, sqrt(1 / 2)),
    (sqrt(1 / 2), sqrt(1 / 2), 0.0),
    (sqrt(1 / 3), sqrt(1 / 3), sqrt(1 / 3)),
)
XI0 = (0.0, 0.0, 5 * pi / 2)
SIGMA = 0.05
