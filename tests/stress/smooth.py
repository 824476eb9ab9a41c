"""Analytic Hamiltonians: smooth, time-dependent, stiff and near-singular."""

from math import cos, exp, hypot, pi, sin, sqrt

import numpy as np

from .models import cross, decades, model, particle, precession, speed
from .reference import Motion


@model("smooth", lambda q, p, c: p[0] ** 2 / 2 - c[0] * np.cos(q[0]))
def pendulum(r):
    g = r.uniform(0.5, 2)
    start = [r.uniform(-3, 3), speed(r, 2.5)]
    return particle(lambda x, t, s: -g * sin(x), [g], start, decades(r, 0.1, 100))


@model("smooth", lambda q, p, c: p[0] ** 2 / 2 + c[0] * q[0] ** 2 / 2 + c[1] * q[0] ** 4 / 4)
def duffing(r):
    a, b = r.uniform(-1, 1), decades(r, 0.1, 3)
    start = [r.uniform(-2, 2), speed(r)]
    return particle(lambda x, t, s: -a * x - b * x**3, [a, b], start, decades(r, 1, 60))


@model("smooth", lambda q, p, c: p[0] ** 2 / 2 + c[0] * (1 - np.exp(-q[0])) ** 2)
def morse(r):
    d = r.uniform(0.5, 2)
    start = [r.uniform(-0.9, 2), speed(r)]
    return particle(lambda x, t, s: 2 * d * exp(-x) * (exp(-x) - 1), [d], start, decades(r, 1, 80))


@model("smooth", lambda q, p, c: (p @ p + q @ q) / 2 + c[0] * (q[0] ** 2 * q[1] - q[1] ** 3 / 3))
def henon_heiles(r):
    a = r.uniform(0.3, 1)

    def field(t, y, s):
        x, z, u, v = y
        return [u, v, -x - 2 * a * x * z, -z - a * (x * x - z * z)]

    start = [*r.uniform(-0.25, 0.25, 2), speed(r, 0.25), speed(r, 0.25)]
    return Motion([a], start, decades(r, 1, 80), field)


@model("smooth", lambda q, p, c: (1 + c[0] * q[0] ** 2) * (1 + p[0] ** 2) / 2)
def inseparable(r):
    a = r.uniform(0.3, 2)

    def field(t, y, s):
        return [(1 + a * y[0] ** 2) * y[1], -a * y[0] * (1 + y[1] ** 2)]

    return Motion([a], [r.uniform(-1.5, 1.5), speed(r)], decades(r, 1, 40), field)


@model("smooth", lambda q, p, c: (p[0] ** 2 + (p[1] - c[0] * q[0]) ** 2 + c[1] * (q @ q)) / 2)
def magnetic_trap(r):
    b, k = r.uniform(-2, 2), r.uniform(0.1, 1)

    def field(t, y, s):
        v = y[3] - b * y[0]
        return [y[2], v, b * v - k * y[0], -k * y[1]]

    return Motion([b, k], [*r.normal(size=2), speed(r), speed(r)], decades(r, 1, 50), field)


# A structure drawn at random: each row holds the wave numbers of one term.
def lattice(seed):
    waves = np.random.default_rng(seed).integers(-2, 3, (4, 3)).astype(float)

    def draw(r):
        c = r.uniform(-0.15, 0.15, 4)

        def field(t, y, s):
            return [*y[3:], *((c * np.sin(waves @ y[:3])) @ waves - y[:3])]

        return Motion(c, [*r.normal(size=3), speed(r), 0, speed(r)], decades(r, 1, 15), field)

    draw.__name__ = f"lattice_{seed}"
    model("smooth", lambda q, p, c: (p @ p + q @ q) / 2 + c @ np.cos(waves @ q))(draw)


lattice(1)
lattice(2)


def euler(c):
    a, b, d = c[:3]
    return lambda t, y, s: cross(y, [a * y[0], b * y[1], d * y[2]])


@model("smooth", lambda mu, c: c @ mu**2 / 2, algebra="so3")
def rigid_body(r):
    c = r.uniform(0.3, 2, 3).tolist()
    return Motion(c, r.normal(size=3), decades(r, 1, 60), euler(c))


@model("smooth", lambda mu, c: c[:3] @ mu[:3] ** 2 / 2 + c[3] * mu[5], algebra="se3")
def heavy_top(r):
    a, b, d, g = r.uniform(0.3, 2, 4).tolist()

    def field(t, y, s):
        spin = [a * y[0], b * y[1], d * y[2]]
        u, v, w = cross(y, spin)
        return [u + g * y[4], v - g * y[3], w, *cross(y[3:], spin)]

    start = [speed(r), speed(r), speed(r), *r.uniform(-1, 1, 3)]
    return Motion([a, b, d, g], start, decades(r, 1, 20), field)


@model("smooth", lambda mu, c: c @ mu, algebra="so3")
def steady_spin(r):
    c = r.normal(size=3)
    return precession(c, c, r.normal(size=3), decades(r, 1, 100))


@model("driven", lambda q, p, t, c: (p[0] ** 2 + (1 + c[0] * np.cos(c[1] * t)) * q[0] ** 2) / 2)
def mathieu(r):
    a, w = r.uniform(0, 0.5), decades(r, 0.1, 20)
    start, span = [r.normal(), speed(r)], decades(r, 1, 30)
    return particle(lambda x, t, s: -(1 + a * cos(w * t)) * x, [a, w], start, span)


@model("driven", lambda q, p, t, c: p[0] ** 2 / 2 - np.cos(q[0]) - c[0] * q[0] * np.sin(c[1] * t))
def forced_pendulum(r):
    a, w = r.uniform(0.05, 0.5), decades(r, 0.2, 10)
    start, span = [speed(r), speed(r)], decades(r, 1, 40)
    return particle(lambda x, t, s: a * sin(w * t) - sin(x), [a, w], start, span)


@model("driven", lambda q, p, t, c: p[0] ** 2 / 2 - q[0] * np.sin(c[0] * t))
def shaken_mass(r):
    """The span is a round number of periods, so that a regular grid may see no force at all."""
    w, periods = decades(r, 0.5, 2), r.choice([1, 10, 16, 64, 100, 256, 512, 1024])

    def flow(t, y, end):
        drift = y[1] + cos(w * t) / w
        return [
            y[0] + drift * (end - t) - (sin(w * end) - sin(w * t)) / w**2,
            drift - cos(w * end) / w,
        ]

    return Motion([w], [speed(r), speed(r)], periods * 2 * pi / w, stride=1 / w, flow=flow)


@model(
    "driven",
    lambda mu, t, c: mu[2] + c[0] * (mu[0] * np.cos(c[1] * t) + mu[1] * np.sin(c[1] * t)),
    algebra="so3",
)
def rabi(r):
    a, w = decades(r, 0.02, 1), r.uniform(-2, 2)
    start = [speed(r), speed(r), 1]

    def field(t, y, s):
        return cross(y, [a * cos(w * t), a * sin(w * t), 1])

    return Motion([a, w], start, decades(r, 1, 60), field)


@model(
    "stiff",
    lambda q, p, c: (p @ p + c[0] ** 2 * (q[1] - q[0]) ** 2) / 2 + q[0] ** 4 / 4,
)
def stiff_spring(r):
    w, x = decades(r, 20, 2000), r.uniform(0.5, 1.5)

    def field(t, y, s):
        pull = w * w * (y[1] - y[0])
        return [y[2], y[3], pull - y[0] ** 3, -pull]

    start = [x, x + speed(r) / w, speed(r), speed(r)]
    return Motion([w], start, decades(r, 20, 200) / w, field)


@model("stiff", lambda q, p, c: p @ p / 2 + c[0] ** 2 * (np.sqrt(q @ q) - 1) ** 2 / 2 + q[1])
def elastic_pendulum(r):
    w, angle = decades(r, 10, 300), r.uniform(0.2, 2)

    def field(t, y, s):
        pull = w * w * (1 / hypot(y[0], y[1]) - 1)
        return [y[2], y[3], pull * y[0], pull * y[1] - 1]

    return Motion([w], [sin(angle), -cos(angle), speed(r), 0], decades(r, 30, 300) / w, field)


@model("stiff", lambda q, p, c: (p[0] ** 2 + q[0] ** 2) / 2 + np.exp(c[0] * (q[0] - 1)))
def exponential_wall(r):
    k = decades(r, 10, 3000)

    def force(x, t, s):
        return -x - (k * exp(min(k * (x - 1), 50)) if s[0] > 0 else 0)

    start, span = [0, r.uniform(1.1, 3)], decades(r, 3, 25)
    return particle(
        force, [k], start, span, [1 - 45 / k], stride=lambda s: 2 / k if s[0] > 0 else 1
    )


@model("stiff", lambda mu, c: c @ mu**2 / 2, algebra="so3")
def thin_rod(r):
    c = [decades(r, 30, 3000), *r.uniform(0.5, 2, 2).tolist()]
    return Motion(c, r.normal(size=3), decades(r, 10, 150) / c[0], euler(c))


def attraction(k, softening=0.0):
    def field(t, y, s):
        pull = -k / (y[0] ** 2 + y[1] ** 2 + softening**2) ** 1.5
        return [y[2], y[3], pull * y[0], pull * y[1]]

    return field


def kepler(q, p, c):
    return p @ p / 2 - c[0] / np.sqrt(q @ q)


@model("near-singular", kepler)
def eccentric_orbit(r):
    e, angle = 1 - decades(r, 1e-4, 0.3), r.choice([0, r.uniform(0, 2 * pi)])
    far, v = 1 + e, sqrt((1 - e) / (1 + e))
    start = [far * cos(angle), far * sin(angle), -v * sin(angle), v * cos(angle)]
    return Motion([1], start, decades(r, 4, 25), attraction(1))


@model("near-singular", kepler)
def fly_by(r):
    """A light body, which bends the path only when it is near."""
    miss, far = decades(r, 1e-3, 1), decades(r, 3, 1000)
    k = miss * decades(r, 1e-3, 3) * r.choice([-1, 1])
    return Motion([k], [-far, miss, 1, 0], far * decades(r, 1.5, 20), attraction(k))


@model("near-singular", lambda q, p, c: p @ p / 2 - 1 / np.sqrt(q @ q + c[0] ** 2))
def softened_fall(r):
    core = decades(r, 1e-3, 0.1)
    return Motion([core], [1, 0, 0, speed(r, 0.05)], decades(r, 1.5, 8), attraction(1, core))


@model("near-singular", lambda q, p, c: (p[0] ** 2 + q[0] ** 2 + c[0] ** 2 / q[0] ** 2) / 2)
def centrifugal_wall(r):
    """The radius of a plane oscillator, which gives the closed form."""
    spin = decades(r, 1e-4, 0.1)

    def flow(t, y, end):
        a, b = cos(end - t), sin(end - t)
        x, z = a * y[0] + b * y[1], b * spin / y[0]
        radius = hypot(x, z)
        return [radius, (x * (a * y[1] - b * y[0]) + z * a * spin / y[0]) / radius]

    return Motion([spin], [1, speed(r)], decades(r, 2, 20), stride=0.03, flow=flow)
