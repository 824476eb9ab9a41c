"""Semidirect products with a vector space."""

from __future__ import annotations

import numpy as np

from .._checks import whole_number
from .._facade import inner
from .action import Action, AffineAction, checked_action
from .algebra import MAX_DIMENSION, LieAlgebra, checked_algebra


def semidirect(algebra: LieAlgebra, action: Action) -> LieAlgebra:
    """𝔤 ⋉ V for a linear action on V, with [(ξ, v), (η, w)] = ([ξ, η], ξw − ηv).

    The coordinates are those of 𝔤 and then the entries of V. With `Action.linear(so(3))` it
    is se(3).
    """
    checked_action(action, checked_algebra(algebra))
    if not isinstance(action, AffineAction) or inner(action).shifts.any():
        raise ValueError(f"a semidirect product needs a linear action, not {action}")
    d, n = algebra.dim, int(np.prod(action.shape))
    whole_number(d + n, "the dimension", 1, MAX_DIMENSION)
    units = np.eye(n).reshape(n, *action.shape)
    moved = np.array([action.generator(xi, units).reshape(n, n) for xi in np.eye(d)])
    constants = np.zeros((d + n, d + n, d + n))
    constants[:d, :d, :d] = algebra.structure_constants
    constants[:d, d:, d:], constants[d:, :d, d:] = moved, -moved.swapaxes(0, 1)
    basis = np.zeros((d + n, n + 1, n + 1))
    basis[:d, :n, :n], basis[d:, :n, n] = moved.swapaxes(1, 2), np.eye(n)
    name = f"{algebra} ⋉ R^{n}"
    if np.linalg.matrix_rank(moved.reshape(d, -1)) == d:
        return LieAlgebra(name, basis, constants)
    if not inner(algebra).has_matrices:
        return LieAlgebra(name, None, constants)
    # The action forgets part of 𝔤, so the algebra's own matrices go in front.
    size = inner(algebra).real_basis.shape[1]
    basis = np.pad(basis, ((0, 0), (size, 0), (size, 0)))
    basis[:d, :size, :size] = inner(algebra).real_basis
    return LieAlgebra(name, basis, constants)
