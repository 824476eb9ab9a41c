"""Hamiltonians with a kink, or a jump."""

from math import cos, sin, sqrt

import numpy as np

from .models import cross, decades, model, particle, speed
from .reference import Motion


@model("kinked", lambda q, p, c: p[0] ** 2 / 2 + c[0] * abs(q[0] - c[1]))
def vee(r):
    g, a = r.uniform(0.5, 2), speed(r)
    start = [a + r.uniform(0.3, 2), speed(r)]
    return particle(lambda x, t, s: -g * s[0], [g, a], start, decades(r, 2, 60), [a])


@model("kinked", lambda q, p, c: p[0] ** 2 / 2 + np.where(q[0] > 0, 1, c[0]) * q[0] ** 2 / 2)
def two_springs(r):
    k = decades(r, 0.1, 1e4)
    start, span = [r.uniform(0.3, 2), speed(r)], decades(r, 3, 40)
    return particle(lambda x, t, s: -x if s[0] > 0 else -k * x, [k], start, span, [0])


@model(
    "kinked", lambda q, p, c: (p[0] ** 2 + q[0] ** 2) / 2 + c[0] * np.maximum(0, q[0] - c[1]) ** 2
)
def end_stop(r):
    k, gap = decades(r, 10, 1e6), 1 - decades(r, 1e-4, 0.5)

    def force(x, t, s):
        return -x - (s[0] > 0) * 2 * k * (x - gap)

    return particle(force, [k, gap], [0, 1], decades(r, 10, 200), [gap])


def contact(power):
    def draw(r):
        k = decades(r, 1e2, 1e7)

        def force(x, t, s):
            return -1 + (s[0] < 0) * k * power * abs(x) ** (power - 1)

        return particle(force, [k], [r.uniform(0.3, 2), speed(r)], decades(r, 4, 60), [0])

    draw.__name__ = f"contact_{power}"
    model("kinked", lambda q, p, c: p[0] ** 2 / 2 + q[0] + c[0] * np.maximum(0, -q[0]) ** power)(
        draw
    )


contact(1.5)
contact(2.5)


@model("kinked", lambda q, p, c: p @ p / 2 + c[0] * np.linalg.norm(q))
def cone(r):
    """Straight through the apex, along an axis or aslant."""
    g, angle, v = r.uniform(0.5, 2), r.choice([0, r.uniform(0, 6)]), speed(r)
    a, b = cos(angle), sin(angle)
    return Motion(
        [g],
        [a, b, v * a, v * b],
        decades(r, 2, 40),
        lambda t, y, s: [y[2], y[3], -g * a * s[0], -g * b * s[0]],
        [lambda t, y: a * y[0] + b * y[1], lambda t, y: a * y[2] + b * y[3]],
    )


KNOTS = [-9, -1.3, -0.6, -0.55, 0.1, 0.8, 1.4, 9]
HEIGHTS = [20, 1, 0.2, 0.35, 0, 0.5, 0.6, 15]


@model("kinked", lambda q, p, c: p[0] ** 2 / 2 + c[0] * np.interp(q[0], KNOTS, HEIGHTS))
def table(r):
    g = r.uniform(0.5, 2)
    forces = (-g * np.diff(HEIGHTS) / np.diff(KNOTS)).tolist()
    start, span = [r.uniform(-2, 2), speed(r)], decades(r, 2, 20)
    return particle(lambda x, t, s: forces[s[:-1].count(1)], [g], start, span, KNOTS[1:-1])


@model("kinked", lambda q, p, c: p[0] ** 2 / 2 + c[0] * (q[0] % 2 - 1) ** 2)
def scallops(r):
    k, cusps = decades(r, 0.01, 1), range(-20, 21, 2)

    def force(x, t, s):
        return -2 * k * (x - (2 * s[:-1].count(1) - 21))

    start = [r.uniform(0.1, 1.9), r.uniform(-1.5, 1.5)]
    return particle(force, [k], start, decades(r, 2, 9), cusps, stride=1)


@model("kinked", lambda q, p, c: p[0] ** 2 / 2 + c[0] * np.maximum(0, 1 - abs(q[0]) / c[1]))
def tent(r):
    height, w, far = decades(r, 0.05, 3), decades(r, 1e-3, 1), decades(r, 2, 100)

    def force(x, t, s):
        return (s[0] > s[2]) * s[1] * height / w

    return particle(force, [height, w], [-far, 1], far * decades(r, 1.5, 30), [-w, 0, w])


@model("kinked", lambda mu, c: c[0] * abs(mu[2]) + mu[0], algebra="so3")
def kinked_spin(r):
    a = r.uniform(0.2, 2)
    return Motion(
        [a],
        r.normal(size=3),
        decades(r, 2, 30),
        lambda t, y, s: cross(y, [1, 0, a * s[0]]),
        [lambda t, y: y[2], lambda t, y: y[1]],
    )


@model("kinked", lambda q, p, t, c: (p[0] ** 2 + q[0] ** 2) / 2 - q[0] * abs(t % c[0] - c[0] / 2))
def triangle_drive(r):
    period = decades(r, 0.5, 10)
    span = period * r.uniform(1, 8)

    def force(x, t, s):
        half = s.count(1)
        return -x + (t - (half // 2 + 0.5) * period) * (1 if half % 2 else -1)

    corners = (period / 2 * np.arange(1, 17)).tolist()
    return particle(force, [period], [speed(r), speed(r)], span, moments=corners)


def refraction(level):
    """Keeps the energy where the potential jumps between values of `level(sides)`."""

    def across(y, before, after):
        if level(after) == level(before):
            return y, after
        square = y[1] ** 2 - 2 * (level(after) - level(before))
        if square > 0:
            return [y[0], np.sign(y[1]) * sqrt(square)], after
        return [y[0], -y[1]], [*before[:-1], -before[-1]]

    return across


@model("jump", lambda q, p, c: p[0] ** 2 / 2 + np.where(abs(q[0]) < c[1], c[0], 0))
def boxcar(r):
    height, w = decades(r, 0.01, 5) * r.choice([-1, 1]), decades(r, 1e-3, 1)
    far, across = decades(r, 2, 100), refraction(lambda s: height * (s[0] > s[1]))
    span = far * decades(r, 1.5, 30)
    return particle(lambda x, t, s: 0, [height, w], [-far, 1], span, [-w, w], cross=across)


@model("jump", lambda q, p, c: (p[0] ** 2 + q[0] ** 2) / 2 + c[0] * (q[0] > c[1]))
def ledge(r):
    height, a = decades(r, 1e-4, 2), r.uniform(0.1, 0.99)
    across = refraction(lambda s: height * (s[0] > 0))
    return particle(lambda x, t, s: -x, [height, a], [-1, 0], decades(r, 3, 30), [a], cross=across)


@model("jump", lambda q, p, c: p[0] ** 2 / 2 + c[0] * np.floor(q[0]))
def staircase(r):
    rise = decades(r, 1e-3, 0.3)
    across = refraction(lambda s: rise * s[:-1].count(1))
    start, span = [r.uniform(0.1, 0.9), 1], r.uniform(1, 7)
    return particle(lambda x, t, s: 0, [rise], start, span, range(-9, 10), cross=across)
