"""Linear equations ẏ = A y + b whose coefficients stay constant along the flow.

Both solvers give the increment of y over a duration dt, and the mean of y on the way less
its start. The closed form covers rotations, boosts, screw motions and nilpotent matrices at
any angle. The series covers the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, trace
from poisson.extend import combine, stumpff

from .._description import CONVERGED, FAILED, GOING

MAX_SERIES_ANGLE = 1000

# Pairs (a, m), cheapest first, for which Kᵃ(K² + z)ᵐ = 0 is tried.
_IDENTITIES = ((1, 0), (2, 0), (3, 0), (1, 1), (4, 0), (2, 1), (1, 2), (3, 1), (2, 2))


def coupled_groups(rows: Array, columns: Array, n: int) -> list[Array]:
    """The sets of variables that the entries of a square matrix link."""
    label = np.arange(n)
    for i, j in zip(rows, columns, strict=True):
        label[label == label[j]] = label[i]
    return [np.flatnonzero(label == value) for value in dict.fromkeys(label)]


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

    def __init__(self, rows: Array, columns: Array, n: int) -> None:
        """A is n by n, and has its nonzero entries at `rows` and `columns`."""

        def times(entries: Array, v: Array) -> Array:
            total = np.zeros_like(v)
            np.add.at(total, rows, entries * v[columns])
            return total

        self.size, self._times = 3 + 3 * n, trace(times, len(rows), n)

    def update(self, entries: Array, y: Array, velocity: Array, dt: Any, z: Array) -> Array:
        """One more term, given the entries of A."""
        number, done, (term, increment, means) = z[1], z[2], np.split(z[3:], 3)
        # The fourth root of ‖A⁴‖ is close to the spectral radius even when units are mixed.
        bound, sizes = np.ones(len(y)), abs(entries)
        for _ in range(4):
            bound = self._times(sizes, bound) * abs(dt)
        substeps = np.floor(np.sqrt(np.sqrt(np.max(bound)))) + 1
        small = np.all(abs(term) <= EPSILON / 8 * (abs(y) + abs(increment)))
        restart = (number == 0) | small | (number >= 30)
        done = done + np.where(restart & (number > 0), 1, 0)
        ended = done >= substeps
        product = self._times(entries, np.where(restart, increment, term))
        number = np.where(restart, 1, number + 1)
        term = (product + np.where(restart, velocity, 0)) * (dt / (substeps * number))
        term = np.where(ended, 0, term)
        means = means + np.where(restart & ~ended, increment, 0) + term / (number + 1)
        # NaN ends as a success, so that the driver reports it as the overflow that it is.
        status = np.where(done < substeps, GOING, CONVERGED)
        status = np.where(substeps > MAX_SERIES_ANGLE, FAILED, status)
        return np.hstack([status, number, done, term, increment + term, means])

    @staticmethod
    def result(z: Array) -> tuple[Array, Array]:
        """The increment and the mean."""
        _, increment, means = np.split(z[3:], 3)
        return increment, means / z[2]
