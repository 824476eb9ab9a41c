"""Clebsch variables for all the copies of an algebra at once."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import EPSILON, Array
from poisson import LieAlgebra
from poisson.extend import (
    CopiesBracket,
    Dynamics,
    LiePoissonBracket,
    Rotations,
    inner,
    rotations_in,
)

from .._description import Unsuitable
from .matrix_lift import descends
from .quaternion_lift import QuaternionLift


class QuaternionCopies:
    """One momentum of every copy. Each of its variables is a row, with a column for each copy."""

    def __init__(self, system: Dynamics, part: CopiesBracket, turning: Rotations) -> None:
        self._at, self._copies = system.layout.slices[part.name], part.copies
        self._one = QuaternionLift(turning, turning.vectors)
        self.halves, self.size = self._one.halves, self._one.size * part.copies

    def start(self, x: Array) -> Array:
        return self._one.start(self._state(x)).ravel()

    def place(self, point: Array, x: Array, z: Array) -> None:
        """Write what H reads into `point`."""
        own = self._state(point)
        self._one.place(own, self._state(x), self._lifted(z))
        point[self._at] = own.T.ravel()

    def field(self, x: Array, z: Array, gradient: Array) -> Array:
        return self._one.field(self._state(x), self._lifted(z), self._state(gradient)).ravel()

    def lower(self, increment: Array, x: Array, change: Array) -> None:
        """Write the state's increment, without subtracting two states."""
        own = self._state(increment)
        self._one.lower(own, self._state(x), self._lifted(change))
        increment[self._at] = own.T.ravel()

    def onward(self, x: Array, change: Array, rates: Array) -> Array:
        return self._one.onward(self._state(x), self._lifted(change), self._lifted(rates)).ravel()

    def _state(self, flat: Array) -> Array:
        return flat[self._at].reshape(self._copies, -1).T

    def _lifted(self, z: Array) -> Array:
        return z.reshape(-1, self._copies)


class MatrixCopies:
    """The variables of a `MatrixLift`, as two stacks of matrices."""

    halves = 2

    def __init__(self, system: Dynamics, part: CopiesBracket) -> None:
        if not (_is_special_unitary(part.algebra) or descends(part.algebra)):
            raise Unsuitable(f"a Gauss step in Clebsch variables does not descend to {part}")
        algebra = inner(part.algebra)
        self._at, self._copies, self._sign = system.layout.slices[part.name], part.copies, part.sign
        self._shape = (part.copies, *algebra.real_basis.shape[1:])
        self._basis = algebra.real_basis.reshape(part.algebra.dim, -1)
        self._dual = algebra.real_dual.T
        self.size = 2 * part.copies * self._basis.shape[1]

    def start(self, x: Array) -> Array:
        ones = np.broadcast_to(np.eye(self._shape[1]), self._shape)
        return np.concatenate([ones.ravel(), self._matrices(x, self._dual).ravel()])

    def place(self, point: Array, x: Array, z: Array) -> None:
        """Write μ into `point`."""
        q, p = z.reshape(2, *self._shape)
        point[self._at] = self._momenta(p @ q.swapaxes(1, 2))

    def field(self, x: Array, z: Array, gradient: Array) -> Array:
        q, p = z.reshape(2, *self._shape)
        generator = self._matrices(gradient, self._sign * self._basis)
        return np.concatenate([(generator @ q).ravel(), -(generator.swapaxes(1, 2) @ p).ravel()])

    def lower(self, increment: Array, x: Array, change: Array) -> None:
        """Write the state's increment, without subtracting two states."""
        dq, dp = change.reshape(2, *self._shape)
        moved = dp + (self._matrices(x, self._dual) + dp) @ dq.swapaxes(1, 2)
        increment[self._at] = self._momenta(moved)

    def onward(self, x: Array, change: Array, rates: Array) -> Array:
        """The next W need not be the last P Qᵀ, so these rates say little about the next."""
        return 0 * rates

    def _matrices(self, flat: Array, basis: Array) -> Array:
        return (flat[self._at].reshape(self._copies, -1) @ basis).reshape(self._shape)

    def _momenta(self, matrices: Array) -> Array:
        return (matrices.reshape(self._copies, -1) @ self._basis.T).ravel()


def _is_special_unitary(algebra: LieAlgebra) -> bool:
    """A step descends to u(n)*, where it keeps the trace, which starts as zero."""
    if not inner(algebra).has_matrices:
        return False
    basis = algebra.basis
    slack = 8 * EPSILON * abs(basis).max()
    return bool(
        len(basis) == basis[0].size - 1
        and abs(basis + basis.conj().swapaxes(1, 2)).max() <= slack
        and abs(np.trace(basis, axis1=1, axis2=2)).max() <= slack
    )


def copies_lifts(system: Dynamics, part: CopiesBracket) -> list[QuaternionCopies | MatrixCopies]:
    """Quaternions if rotations are all that a copy does, and otherwise matrices."""
    one = LiePoissonBracket(part.algebra, part.name, part.side, {})
    turnings = rotations_in(one, one.layout)
    if not turnings:
        return [MatrixCopies(system, part)]
    return [QuaternionCopies(system, part, turning) for turning in turnings]
