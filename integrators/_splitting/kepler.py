"""Kepler's problem: finding it among a Hamiltonian's terms, and its flow in universal variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, Graph, Kind, features_of, indices_of, mask_of, repeat
from poisson.extend import Dynamics, stumpff

from .structure import Terms

# Any softening or other length in a term shows at one of these distances.
_DISTANCES = 10.0 ** np.arange(-60, 61, 5)
# The iteration converges cubically, and one Newton step follows it. So a change of this many
# radians is its last.
_CLOSE = 2e-4
_DEGREE = 5  # Of Laguerre's method, which with it converges from any start (Conway, 1986).


@dataclass(frozen=True, eq=False)
class Orbit:
    """H = |p|²/2m − k/|q| in some variables. `terms` are its places among all the terms."""

    q: list[int]
    p: list[int]
    kinetic: Graph
    potential: Graph
    terms: list[int]

    def move(self, increment: Array, x: Array, t: Any, parameters: Array, dt: Any) -> None:
        """Write its part of the increment."""
        at_one = np.isin(range(len(x)), (self.q[0], self.p[0])).astype(float)
        inverse_mass = 2 * self.kinetic(at_one, t, parameters)
        strength = -self.potential(at_one, t, parameters)
        increment[self.q], increment[self.p] = _flow(
            x[self.q], x[self.p], inverse_mass, strength, dt
        )


def orbits_in(system: Dynamics, terms: Terms) -> list[Orbit]:
    """The Kepler problems among some terms, which share no variable."""
    q, p = (system.layout.indices(pair[i] for pair in system.space.pairs) for i in range(2))
    momentum_of, found, used = dict(zip(q, p, strict=True)), [], 0
    for i in terms.within(mask_of(q)):
        footprint, potential = terms.footprints[i], terms.total([i])
        own = indices_of(footprint.depends)
        momenta = [momentum_of[j] for j in own]
        parts = terms.within(mask_of(momenta))
        if footprint.depends & used or len(own) < 2 or terms.footprint([i, *parts]).timed:
            continue
        if not (parts and terms.degrees(-1)[i] == np.inf and _has_one_pole(potential)):
            continue
        kinetic = terms.total(parts)
        is_quadratic = kinetic.degrees()[0] == 2 and _is_power(system, kinetic, momenta, 2)
        if is_quadratic and _is_power(system, potential, own, -1):
            found.append(Orbit(own, momenta, kinetic, potential, [i, *parts]))
            used |= footprint.depends
    return found


def _has_one_pole(term: Graph) -> bool:
    """Such a term can hide no narrow feature between samples."""
    features = features_of(term)
    if features is None or features.kinds.tolist() != [Kind.POLE]:
        return False
    return features.values.degrees()[0] == 2


def _is_power(system: Dynamics, term: Graph, variables: list[int], power: int) -> bool:
    """Whether a term is a multiple of a power of the variables' length, at generic parameters."""
    random, defaults = np.random.default_rng(0), system.scope.values(None)
    p = np.where(defaults == 0, 1, defaults) * random.uniform(0.8, 0.9, len(defaults))
    x = np.zeros((len(_DISTANCES), system.space.dim))
    x[:, variables] = random.normal(size=(len(x), len(variables))) * _DISTANCES[:, None]
    with np.errstate(all="ignore"):
        factors = term(x, 0.0, p) / np.linalg.norm(x, axis=1) ** power
    return bool(np.ptp(factors) < 32 * EPSILON * abs(factors[0]))


def _flow(q: Array, p: Array, inverse_mass: Any, strength: Any, dt: Any) -> tuple[Array, Array]:
    """The increments, by Gauss's f and g functions. They are NaN at a collision."""
    v, k, r = inverse_mass * p, inverse_mass * strength, np.sqrt(q @ q)
    radial, beta = q @ v, 2 * k / r - v @ v
    excess = k - beta * r

    def at(s: Any) -> tuple[Any, ...]:
        """How late the universal variable s is, the distance there, and G₁ and G₂."""
        _, c1, c2, c3 = stumpff(beta * s * s, 3, signed=True)
        g1, g2, g3 = s * c1, s * s * c2, s * s * s * c3
        return (r * s - dt) + radial * g2 + excess * g3, r + radial * g1 + excess * g2, g1, g2

    def improved(z: Array) -> Array:
        late, distance, g1, g2 = at(z[1])
        bend, n = radial * (1 - beta * g2) + excess * g1, _DEGREE
        root = np.sqrt(abs((n - 1) ** 2 * distance**2 - n * (n - 1) * late * bend))
        change = n * late / (distance + root)
        is_far = change**2 * (abs(beta) + abs(k / distance)) > _CLOSE**2
        return np.stack([np.where(is_far, 0.0, 1.0), z[1] - change])

    # Two terms of the series in dt, in a form that keeps its sign when the step is long.
    linear = dt / r
    guess = linear / np.fmax(1 + radial * linear / (2 * r), 0.5)
    guess = np.where(beta * guess * guess > np.pi**2, beta * dt / k, guess)  # The mean motion.
    done, s = repeat(improved, np.stack([0 * guess, guess]))
    # Newton's step reaches round-off, and gives s its derivatives.
    late, distance, g1, g2 = at(s)
    g0, change = 1 - beta * g2, -late / distance
    distance = distance + change * (radial * g0 + excess * g1)
    g1, g2 = g1 + change * g0, g2 + change * g1
    # These variables would carry a straight fall through the centre, as a bounce.
    is_straight = np.sum((np.outer(q, v) - np.outer(v, q)) ** 2) < EPSILON * k * r
    turns_out = (radial * dt <= 0) & ((radial * g0 + excess * g1) * dt > 0)
    collides = is_straight & (turns_out | (beta * s * s > np.pi**2))
    sound = np.where((done != 0) & ~collides, 1.0, np.nan)
    dq = (r * g1 + radial * g2) * v - (k * g2 / r) * q
    return sound * dq, -(strength * g1 / (r * distance)) * q - (k * g2 / distance) * p
