"""Small systems that between them reach every kind of piece."""

import numpy as np

import systems
from poisson import (
    Action,
    Canonical,
    CoordinateLagrangian,
    Lagrangian,
    LiePoisson,
    StructureMatrix,
    System,
    se,
    sl,
    so,
    su,
)
from poisson.extend import inner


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


def kicked_orbit():
    return System(
        Canonical("q", "p", 2),
        lambda q, p: p @ p / 2 - 1 / np.sqrt(q @ q) + 0.1 * q[0] ** 2,
        example=[1.1, 0.1, 0.1, 0.9],
    )


def kicked_modes():
    return System(
        Canonical("q", "p", 2),
        lambda q, p, t: p @ p / 2 + q @ q + q[0] * q[1] + 0.3 * np.cos(q[0] - t),
        example=[0.9, -0.4, 0.2, 0.7],
    )


def free_body():
    return System(
        LiePoisson(so(3), side="left"), lambda mu: mu @ (mu / [1, 2, 3]), example=[0.8, 1, 0.3]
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


def coupled(space):
    """A Hamiltonian that mixes every variable but the group element, and has no splitting."""
    count = space.dim - int(np.prod(space.blocks.get("g", 0)))
    a, b = np.random.default_rng(2).normal(size=(2, count)) / np.sqrt(count)

    def hamiltonian(t, **blocks):
        x = np.concatenate([np.ravel(blocks[name]) for name in space.blocks if name != "g"])
        return np.sin(2 * a @ x) + np.cos(b @ x) + x @ (np.linspace(0.5, 1.5, count) * x) / 2

    example = space.unpack(random_example(space))
    if "g" in example:
        example["g"] = np.eye(len(example["g"]))
    return System(space, hamiltonian, example=example)


def coupled_product():
    return coupled(
        LiePoisson(so(3), group="g") + LiePoisson(sl(2), "nu", side="left") + Canonical("q", "p", 1)
    )


def coupled_screw():
    return coupled(LiePoisson(se(3), side="left", group="g"))


def coupled_sl3():
    """Its second Casimir is cubic."""
    return coupled(LiePoisson(sl(3)))


def coupled_advection():
    return coupled(LiePoisson(so(3), advected={"q": Action.linear(so(3))}))


def coupled_structure():
    def matrix(x):
        return so(3).hat(x + x**3)

    return coupled(StructureMatrix({"x": 3}, matrix))


def from_lagrangian(lagrangian, **options):
    space = lagrangian.ostrogradsky(**options).space
    return lagrangian.ostrogradsky(example=random_example(space), **options)


def swinging_lagrangian():
    def function(q, q_1, t):
        return (
            (2 + np.cos(q[0] - q[1])) * (q_1 @ q_1) / 3
            + q_1[0] * np.sin(q[1])
            - q @ q * (1 + np.sin(2 * t) / 3)
        )

    return from_lagrangian(CoordinateLagrangian(2, function))


def second_order_lagrangian():
    def function(q, q_1, q_2):
        return ((1 + q**2 / 5) * q_2**2 - 5 * q_1**2) / 2 + 4 * (1 - np.cos(q))

    return from_lagrangian(CoordinateLagrangian(1, function, order=2))


def advected_lagrangian():
    def function(xi, xi_1, q, t):
        return (
            (1 + q[0] ** 2) * (xi_1 @ xi_1) / 2 - xi @ xi / 2 + np.sin(q[2] + t) * (1 + xi[0] / 2)
        )

    lagrangian = Lagrangian(so(3), function, order=2, side="left", action=Action.linear(so(3)))
    return from_lagrangian(lagrangian, reconstruct=True)


def screw_lagrangian():
    def function(xi, q):
        return xi @ (np.linspace(0.5, 1, 6) * xi) / 2 + np.cos(q[0]) - q @ q / 2

    return from_lagrangian(Lagrangian(se(3), function, action=Action.affine(se(3))))


def bead():
    """Under a constraint, with a kinetic energy that depends on the position."""
    system = System(
        Canonical("q", "p", 3),
        lambda q, p, t: (
            (1 + q[0] ** 2 / 2) * (p @ p) / 2 + p[0] ** 4 / 8 + q[2] * (1 + np.sin(t) / 2)
        ),
        constraints=lambda q: q @ (q * [1, 2, 1.5]) - 1,
    )
    inner(system).example = system.space.pack(system.project([0.5, 0.3, -0.6, 0.2, 0.8, 0.1]))
    return system
