"""Narrow barriers in space, and brief pulses and switches in time, far from the start."""

from math import exp, hypot, tanh

import numpy as np

from .models import cross, decades, model, particle, speed
from .reference import Motion

REACH = 20  # In widths. Beyond it, each shape but the Lorentzian is flat to rounding.


def bell(u):
    """A Gaussian with a floor of 4e-44. SciPy squares its errors, and stalls if they underflow."""
    return exp(-min(u * u, 100))


# Each shape as a user would write it, and then its slope by hand.
SHAPES = {
    "gaussian": (lambda u: np.exp(-(u**2)), lambda u: -2 * u * bell(u)),
    "sech": (lambda u: 1 / np.cosh(u) ** 2, lambda u: -2 * tanh(u) * (1 - tanh(u) ** 2)),
    "lorentzian": (lambda u: 1 / (1 + u**2), lambda u: -2 * u / (1 + u * u) ** 2),
    "tanh": (lambda u: (1 + np.tanh(u)) / 2, lambda u: (1 - tanh(u) ** 2) / 2),
    "plateau": (
        lambda u: (np.tanh(u + 2) - np.tanh(u - 2)) / 2,
        lambda u: (tanh(u - 2) ** 2 - tanh(u + 2) ** 2) / 2,
    ),
}


def flight(r):
    far = decades(r, 3, 300)
    return [-far, 1], 0, far * decades(r, 1.5, 100)


def fall(r):
    return [-r.uniform(0.5, 2), 0], speed(r, 0.3), decades(r, 3, 12)


def swing(r):
    return [-r.uniform(1, 1.5), 0], speed(r, 0.9), decades(r, 3, 15)


# The potential, its force, and a draw of the start, the barrier's place and the span.
SETTINGS = {
    "flight": (lambda x: 0, lambda x: 0, flight),
    "fall": (lambda x: -x, lambda x: 1, fall),
    "swing": (lambda x: x**2 / 2, lambda x: -x, swing),
}


def zone(centre, width):
    return [centre - REACH * width, centre + REACH * width]


def short_inside(width):
    return lambda s: width / 2 if s[0] > s[1] else np.inf


def barrier(shape, setting):
    (profile, slope), (potential, background, course) = SHAPES[shape], SETTINGS[setting]

    def draw(r):
        start, place, span = course(r)
        height = decades(r, 0.01, 5) * r.choice([1, 1, -1])
        w = decades(r, 1e-3, 1 if setting == "flight" else 0.1)

        def force(x, t, s):
            felt = s[0] > s[1] or shape == "lorentzian"
            return background(x) - felt * height / w * slope((x - place) / w)

        c = [height, place, w]
        return particle(force, c, start, span, zone(place, w), stride=short_inside(w))

    def energy(q, p, c):
        return p[0] ** 2 / 2 + potential(q[0]) + c[0] * profile((q[0] - c[1]) / c[2])

    draw.__name__ = f"{shape}_in_{setting}"
    model("barrier", energy)(draw)


for name in ("gaussian", "sech", "lorentzian", "plateau"):
    barrier(name, "flight")
for name in ("gaussian", "tanh"):
    barrier(name, "fall")
for name in ("gaussian", "sech"):
    barrier(name, "swing")


@model("barrier", lambda q, p, c: p @ p / 2 + c[0] * np.exp(-(q @ q) / c[1] ** 2))
def scatterer(r):
    height, w, far = decades(r, 0.05, 3), decades(r, 0.01, 1), decades(r, 10, 100)

    def field(t, y, s):
        push = (s[0] > 0) * 2 * height / w**2 * bell(hypot(y[0], y[1]) / w)
        return [y[2], y[3], push * y[0], push * y[1]]

    marks = [lambda t, y: t - far + REACH * w, lambda t, y: t - far - 2 * REACH * w]
    start, span = [-far, w * r.uniform(0.1, 2), 1, 0], far * decades(r, 1.5, 10)
    return Motion([height, w], start, span, field, marks, short_inside(w))


def timing(r, longest):
    """The size, moment and width of a pulse, and the span."""
    span = decades(r, 5, longest)
    return r.uniform(0.1, 2), span * r.uniform(0.1, 0.9), span * decades(r, 1e-6, 1e-2), span


PULSES = {
    "gaussian": bell,
    "sech": lambda u: 1 - tanh(u) ** 2,
    "lorentzian": lambda u: 1 / (1 + u * u),
}


def blow(shape, setting):
    profile, (potential, background, _) = SHAPES[shape][0], SETTINGS[setting]

    def draw(r):
        a, when, w, span = timing(r, 50 if setting == "swing" else 1000)

        def force(x, t, s):
            felt = s[0] > s[1] or shape == "lorentzian"
            return background(x) + felt * a / w * PULSES[shape]((t - when) / w)

        start, edges = [speed(r), speed(r)], zone(when, w)
        return particle(force, [a, when, w], start, span, moments=edges, stride=short_inside(w))

    def energy(q, p, t, c):
        return p[0] ** 2 / 2 + potential(q[0]) - c[0] / c[2] * q[0] * profile((t - c[1]) / c[2])

    draw.__name__ = f"{shape}_blow_in_{setting}"
    model("pulse", energy)(draw)


blow("gaussian", "flight")
blow("gaussian", "swing")
blow("sech", "fall")
blow("lorentzian", "swing")


@model(
    "pulse",
    lambda q, p, t, c: (
        (p[0] ** 2 + q[0] ** 2) / 2 - q[0] * np.where((t > c[1]) & (t < c[1] + c[2]), c[0], 0)
    ),
)
def square_blow(r):
    a, when, w, span = timing(r, 50)

    def force(x, t, s):
        return -x + (s[0] > s[1]) * a / w

    return particle(force, [a / w, when, w], [speed(r), speed(r)], span, moments=[when, when + w])


@model(
    "pulse",
    lambda q, p, t, c: (p[0] ** 2 + (3 + c[0] * np.tanh((t - c[1]) / c[2])) * q[0] ** 2) / 2,
)
def quench(r):
    a, when, w, span = timing(r, 30)

    def force(x, t, s):
        return -(3 + a * (s[0] if s[0] == s[1] else tanh((t - when) / w))) * x

    edges = zone(when, w)
    return particle(force, [a, when, w], [1, speed(r)], span, moments=edges, stride=short_inside(w))


@model(
    "pulse",
    lambda mu, t, c: mu[2] + c[0] / c[2] * np.exp(-(((t - c[1]) / c[2]) ** 2)) * mu[0],
    algebra="so3",
)
def spin_flip(r):
    a, when, w, span = timing(r, 60)

    def field(t, y, s):
        return cross(y, [(s[0] > s[1]) * a / w * bell((t - when) / w), 0, 1])

    marks = [lambda t, y, edge=edge: t - edge for edge in zone(when, w)]
    return Motion([a, when, w], [speed(r), speed(r), 1], span, field, marks, short_inside(w))
