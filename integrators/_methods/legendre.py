"""The coefficients of Gauss-Legendre collocation."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from coadjoint_compiler import Array


@cache
def tableau(stages: int) -> tuple[Array, Array, Array]:
    """The nodes c, the weights b, and m_ij = a_ij / b_j.

    The method is symplectic when m_ij + m_ji = 1, which here holds without rounding error.
    """
    roots, weights = legendre.leggauss(stages)
    values = legendre.legvander(roots, stages - 1)
    integrals = legendre.legval(roots, legendre.legint(np.eye(stages), lbnd=-1)).T
    mixing = integrals * (np.arange(stages) + 0.5) @ values.T
    lower = np.tril(mixing, -1)
    return (roots + 1) / 2, weights / 2, lower + np.triu(1 - lower.T, 1) + np.eye(stages) / 2


@cache
def extrapolation(stages: int) -> Array:
    """The last step's collocation polynomial, carried on."""
    nodes, weights, _ = tableau(stages)
    there, here = (legendre.legvander(2 * c - 1, stages - 1) for c in (nodes + 1, nodes))
    return weights[:, None] * there @ np.linalg.inv(here) / weights
