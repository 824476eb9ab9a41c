"""Small systems that between them reach every kind of piece."""

import numpy as np

import systems
from poisson import Canonical, LiePoisson, System, se, sl, so, su


def random_example(space, scale=0.6):
    return np.random.default_rng(1).uniform(-scale, scale, space.dim)


def oscillator():
    return System(
        Canonical("q", "p", 1),
        lambda q, p, m, k: p**2 / (2 * m) + k * q**2 / 2,
        parameters={"m": 1, "k": 1},
        example=[1, 0],
    )


def toda_pair():
    return System(
        Canonical("q", "p", 2),
        lambda q, p: p @ p / 2 + np.exp(q[0] - q[1]) + np.exp(q[1]) + np.exp(-q[0]),
        example=[0.9, -0.4, 0.2, 0.7],
    )


def forced_pendulum():
    return System(
        Canonical("q", "p", 1),
        lambda q, p, t: p**2 / 3 - np.cos(q) + q * np.sin(4 * t),
        example=[1, 0.3],
    )


def every_piece_timed():
    return System(
        Canonical("q", "p", 1),
        lambda q, p, t: (2 + np.cos(t)) * p**2 / 4 + (2 + np.sin(t)) * q**4 / 4,
        example=[1, 0.3],
    )


def inseparable():
    return System(
        Canonical("q", "p", 1), lambda q, p: (1 + q**2) * (1 + p**2) / 2, example=[0.6, 0.3]
    )


def cubic_on(algebra, extra=lambda xi, pi: 0, **options):
    space = LiePoisson(algebra, **options) + Canonical("xi", "pi", algebra.dim)
    return System(
        space,
        lambda mu, xi, pi: pi @ pi / 2 + mu @ xi + xi @ xi / 2 + extra(xi, pi),
        example=random_example(space),
    )


def screw_top():
    return cubic_on(se(3), side="left")


def boost_top():
    return cubic_on(sl(2), lambda xi, pi: 2 * xi @ xi)


def su3_top():
    return cubic_on(su(3))


def coupled_top():
    return cubic_on(so(3), lambda xi, pi: (xi @ pi) ** 2 / 4)


def tumbling_body():
    return systems.rigid_body([0.5, 1, 2])
