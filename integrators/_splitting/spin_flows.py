"""Exact flows for spins that move by ṡ = s × ∂H/∂s, and are the rows of the state.

Each is a function of (x, t, p, dt) that turns every spin about an axis which stays fixed
meanwhile. They work on whole arrays, recorded ones included. Their coefficients are programs of
(t, p), whose outputs are arrays, or single numbers where all the entries are alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Program
from poisson.extend import stumpff

# Three components. None stands for one that is zero throughout.
Vector = Sequence[Any]


@dataclass(frozen=True, eq=False)
class Flow:
    """A subclass gives the increment."""

    coefficients: Program

    @property
    def is_timed(self) -> bool:
        return 0 in self.coefficients.reads

    def __call__(self, x: Array, t: Any, p: Array, dt: Any) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Exchange(Flow):
    """H = Σ J s[first]·s[second], over bonds that share no spin. Each pair turns about its sum.

    `bond` is each site's bond. `side` is 1 for its first site, −1 for its second, and 0 for a site
    that has none.
    """

    first: Array
    second: Array
    bond: Array
    side: Array

    @classmethod
    def of(cls, first: Array, second: Array, sites: int, coefficients: Program) -> Exchange:
        bond, side = np.zeros(sites, int), np.zeros((sites, 1))
        bond[first] = bond[second] = np.arange(len(first))
        side[first], side[second] = 1, -1
        return cls(coefficients, first, second, bond, side)

    def __call__(self, x: Array, t: Any, p: Array, dt: Any) -> Array:
        spins, (strength,) = x.reshape(-1, 3), self.coefficients(t, p)
        a, b = _components(spins[self.first]), _components(spins[self.second])
        scale = dt * strength
        change = _turned(a, [scale * (u + v) for u, v in zip(a, b, strict=True)])
        return (change[self.bond] * self.side).ravel()


@dataclass(frozen=True, eq=False)
class Precession(Flow):
    """H = Σ B·s, for a field B whose three components are the coefficients."""

    def __call__(self, x: Array, t: Any, p: Array, dt: Any) -> Array:
        field = self.coefficients(t, p)
        return _turned(_components(x.reshape(-1, 3)), [dt * b for b in field]).ravel()


@dataclass(frozen=True, eq=False)
class AboutAxes(Flow):
    """H is a function of the w_i = s_i·axis_i, which it therefore keeps.

    The coefficients are the b and then the c in ∂H/∂w = Σ_k b_k w^k + Σ_k c_k w[neighbours[k]].
    """

    axis: Vector
    neighbours: Sequence[Array]

    def __call__(self, x: Array, t: Any, p: Array, dt: Any) -> Array:
        spins, coefficients = _components(x.reshape(-1, 3)), self.coefficients(t, p)
        w = _sum([_product(s, u) for s, u in zip(spins, self.axis, strict=True)])
        powers = len(coefficients) - len(self.neighbours)
        slope = reduce(lambda higher, b: higher * w + b, reversed(coefficients[:powers]))
        for coupling, sites in zip(coefficients[powers:], self.neighbours, strict=True):
            slope = slope + coupling * w[sites]
        angle = dt * slope
        return _turned(spins, [_product(angle, u) for u in self.axis]).ravel()


def _turned(spin: Vector, turn: Vector) -> Array:
    """The change over unit time under ṡ = s × turn, with a row for each spin."""
    _, sine, versine = stumpff(_sum([_product(v, v) for v in turn]), 2)
    once = _cross(spin, turn)
    pairs = zip(once, _cross(once, turn), strict=True)
    change = [_sum([_product(sine, a), _product(versine, b)]) for a, b in pairs]
    return np.stack([np.zeros(spin[0].shape) if c is None else c for c in change], axis=1)


def _components(rows: Array) -> Vector:
    return [rows[:, k] for k in range(3)]


def _cross(a: Vector, b: Vector) -> Vector:
    def minor(i: int, j: int) -> Any:
        plus, minus = _product(a[i], b[j]), _product(a[j], b[i])
        return plus if minus is None else -minus if plus is None else plus - minus

    return [minor(1, 2), minor(2, 0), minor(0, 1)]


def _product(a: Any, b: Any) -> Any:
    return None if a is None or b is None else a * b


def _sum(terms: Sequence[Any]) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], start=present[0]) if present else None
