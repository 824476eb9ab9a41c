"""Linear equations ẏ = A y + b whose coefficients stay constant along the flow.

Both solvers give the increment of y over a duration dt, and the mean of y on the way less
its start. The closed form covers rotations, boosts, screw motions and nilpotent matrices at
any angle. The series covers the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from typing import Any

import casadi as ca
import numpy as np

from coadjoint_compiler import EPSILON, Array
from poisson.extend import combine, stumpff

from .._description import CONVERGED, FAILED, GOING

MAX_SERIES_ANGLE = 1000

# Pairs (a, m), cheapest first, for which Kᵃ(K² + z)ᵐ = 0 is tried.
_IDENTITIES = ((1, 0), (2, 0), (3, 0), (1, 1), (4, 0), (2, 1), (1, 2), (3, 1), (2, 2))


def coupled_groups(matrix: ca.SX) -> list[list[int]]:
    """The sets of variables that the square part of a matrix links."""
    n = matrix.shape[0]
    label = list(range(n))
    for i, j in zip(*matrix.sparsity().get_triplet(), strict=True):
        if j < n and label[i] != label[j]:
            old, new = label[j], label[i]
            label = [new if value == old else value for value in label]
    return [[i for i in range(n) if label[i] == value] for value in dict.fromkeys(label)]


def as_combination(matrix: ca.SX) -> tuple[list[ca.SX], Array]:
    """Write a symbolic matrix as Σ atoms[i] constants[i], with as few atoms as are evident."""
    atoms: dict[int, ca.SX] = {}
    entries = []
    one = ca.SX(1)
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        factor, atom = _without_constants(entry)
        if atom.is_constant():
            factor, atom = factor * float(atom), one
        if factor:
            atoms.setdefault(atom.element_hash(), atom)
            entries.append((atom.element_hash(), i, j, factor))
    index = {key: k for k, key in enumerate(atoms)}
    constants = np.zeros((len(atoms), *matrix.shape))
    for key, i, j, factor in entries:
        constants[index[key], i, j] = factor
    return list(atoms.values()), constants


def _without_constants(entry: ca.SX) -> tuple[float, ca.SX]:
    factor = 1.0
    while True:
        op = entry.op()
        if op in (ca.OP_NEG, ca.OP_TWICE):
            factor, entry = factor * (-1 if op == ca.OP_NEG else 2), entry.dep(0)
        elif op in (ca.OP_MUL, ca.OP_DIV) and entry.dep(1).is_constant():
            constant = float(entry.dep(1))
            factor, entry = factor * (constant if op == ca.OP_MUL else 1 / constant), entry.dep(0)
        elif op == ca.OP_MUL and entry.dep(0).is_constant():
            factor, entry = factor * float(entry.dep(0)), entry.dep(1)
        else:
            return factor, entry


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A family K = Σ w_i constants[i] with Kᵃ(K² + z)ᵐ = 0, where z = wᵀ form w."""

    constants: Array
    form: Array
    a: int
    m: int

    @classmethod
    def find(cls, constants: Array) -> ClosedForm | None:
        """Test each identity on random weights, which settles it, as it is polynomial in them."""
        sizes = abs(constants).max(axis=(1, 2))
        samples = np.random.default_rng(0).normal(size=(3, len(constants))) / sizes
        k = np.tensordot(samples, constants, 1)
        power = np.linalg.matrix_power
        fourth = np.trace(power(k[0], 4))
        count = max(1, round(np.trace(k[0] @ k[0]) ** 2 / fourth)) if fourth > 0 else 1
        form = -np.einsum("aij,bji->ab", constants, constants) / count
        z = np.einsum("sa,ab,sb->s", samples, form, samples)[:, None, None] * np.eye(k.shape[1])
        for a, m in _IDENTITIES:
            size = power(abs(k), a) @ power(abs(k) @ abs(k) + abs(z), m)
            if np.all(abs(power(k, a) @ power(k @ k + z, m)) <= 64 * EPSILON * size):
                return cls(constants, form, a, m)
        return None

    def solve(self, weights: Array, y: Array, dt: Any, with_mean: bool) -> tuple[Array, Any]:
        """exp(dt K) y − y and, if asked for, the mean of exp(sK) y − y over 0 ≤ s ≤ dt."""
        a, m = self.a, self.m
        weights = weights * dt
        k = combine(weights, self.constants)
        powers = [y]
        for _ in range(a + 2 * m - 1):
            powers.append(k @ powers[-1])
        z = sum(
            self.form[i, j] * (2 - (i == j)) * (weights[i] * weights[j])
            for i, j in np.argwhere(np.triu(self.form))
        )
        signed = np.linalg.eigvalsh(self.form)[0] < -EPSILON * abs(self.form).max()
        c = stumpff(z, a + 2 * m - 1 + with_mean, signed=signed) if m else []

        def series(shift: int) -> Array:
            """Σ_{j ≥ 1} Kʲ y / (j + shift)!."""
            total = 0 * y + sum(powers[j] / factorial(j + shift) for j in range(1, a))
            for j in (a, a + 1) if m else ():
                i = j + shift
                total = total + c[i] * powers[j]
                if m == 2:  # A repeated root brings in the derivative of c_i.
                    total = total + (c[i + 1] - i * c[i + 2]) / 2 * (powers[j + 2] + z * powers[j])
            return total

        return series(0), series(1) if with_mean else None


class Series:
    """Taylor's series, one term for each iteration, in substeps short enough to lose no digits.

    The work vector is the status, the term's number, the substeps done, and then the term,
    the increment and the sum of the substeps' means.
    """

    failure = (
        f"one stage turns the state by over {MAX_SERIES_ANGLE} radians, the limit where the "
        "algebra's exponential has no closed form"
    )

    def __init__(self, n: int) -> None:
        self.size = 3 + 3 * n

    def update(self, matrix: Any, y: Array, velocity: Array, dt: Any, z: Array) -> Array:
        """One more term. `matrix(v, absolute)` multiplies by A or by |A|."""
        number, done, (term, increment, means) = z[1], z[2], np.split(z[3:], 3)
        substeps = self._substeps(matrix, len(y), dt)
        small = np.all(abs(term) <= EPSILON / 8 * (abs(y) + abs(increment)))
        restart = (number == 0) | small | (number >= 30)
        done = done + np.where(restart & (number > 0), 1, 0)
        ended = done >= substeps
        product = matrix(np.where(restart, increment, term), False)
        number = np.where(restart, 1, number + 1)
        term = (product + np.where(restart, velocity, 0)) * (dt / (substeps * number))
        term = np.where(ended, 0, term)
        means = means + np.where(restart & ~ended, increment, 0) + term / (number + 1)
        # NaN ends as a success, so that the driver reports it as the overflow that it is.
        status = np.where(done < substeps, GOING, CONVERGED)
        status = np.where(substeps > MAX_SERIES_ANGLE, FAILED, status)
        return np.hstack([status, number, done, term, increment + term, means])

    def result(self, z: Array) -> tuple[Array, Array]:
        """The increment and the mean."""
        _, increment, means = np.split(z[3:], 3)
        return increment, means / z[2]

    @staticmethod
    def _substeps(matrix: Any, n: int, dt: Any) -> Any:
        # The fourth root of ‖A⁴‖ is close to the spectral radius even when units are mixed.
        bound = np.ones(n)
        for _ in range(4):
            bound = matrix(bound, True) * abs(dt)
        return np.floor(np.sqrt(np.sqrt(np.max(bound)))) + 1
