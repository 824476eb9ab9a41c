"""Motions with an event: grazing, many to a step, steep, time-dependent, or a condition."""

from math import cos, hypot, sin, sqrt

import numpy as np

from .models import decades, model, particle, precession, speed
from .reference import Motion
from .smooth import attraction, kepler


def grazing(r):
    """A fraction of the furthest reach, which is mostly just below 1 and at times just above."""
    return 1 - decades(r, 1e-7, 1) * r.choice([1, 1, 1, -1])


def gravity(q, p, c):
    return p[0] ** 2 / 2 + c[0] * q[0]


def thrown(c, start, span, stride=np.inf):
    def flow(t, y, end):
        return [y[0] + (y[1] - c[0] * (end - t) / 2) * (end - t), y[1] - c[0] * (end - t)]

    return Motion(c, start, span, stride=min(stride, span / 50), flow=flow)


@model("events", gravity, event=lambda t, y, c: y[0] - c[1])
def throw(r):
    """From the level itself, or to one near the top."""
    v = r.uniform(0.5, 2)
    level = r.choice([0, v * v / 2 * grazing(r)])
    return thrown([1, level], [0, v], decades(r, 5, 1000), stride=1)


@model("events", gravity, event=lambda t, y, c: np.expm1(-c[1] * y[0]))
def steep_floor(r):
    height = decades(r, 1, 50)
    return thrown(
        [1, decades(r, 20, 230) / height], [height, 0], sqrt(2 * height) * r.uniform(1.1, 2)
    )


@model("events", gravity, event=lambda t, y, c: y[0] - c[1], condition=True)
def below_the_floor(r):
    v = r.uniform(0.5, 2)
    level = r.choice([-r.random(), v * v / 2 * grazing(r)])
    return thrown([1, level], [0, v], decades(r, 5, 300), stride=1)


@model("events", gravity, event=lambda t, y, c: np.sin(c[1] * y[0]))
def fence_posts(r):
    k, span = decades(r, 1, 20), decades(r, 1, 15)
    return thrown([0, k], [r.random(), 1], span, stride=0.5 / k)


@model("events", gravity, event=lambda t, y, c: y[0] - c[1] * np.sin(c[2] * t))
def shaking_table(r):
    a, w = r.uniform(0.1, 0.9), decades(r, 3, 60)
    return thrown([1, a, w], [1, speed(r)], r.uniform(2, 5), stride=0.1 / w)


@model("events", gravity, event=lambda t, y, c: np.exp(-(((y[0] - c[1]) / c[2]) ** 2)) - 0.5)
def detector(r):
    place = decades(r, 1, 10)
    w = place * decades(r, 3e-3, 0.1)
    return thrown([0, place, w], [0, 1], place * r.uniform(1.5, 4), stride=w)


def oscillator(q, p, c):
    return (p[0] ** 2 + q[0] ** 2) / 2


def swinging(c, start, span, stride=0.5):
    def flow(t, y, end):
        a, b = cos(end - t), sin(end - t)
        return [a * y[0] + b * y[1], a * y[1] - b * y[0]]

    return Motion(c, start, span, stride=stride, flow=flow)


@model("events", oscillator, event=lambda t, y, c: y[0] - c[0])
def near_the_turn(r):
    start = [r.uniform(-1, -0.3), speed(r)]
    return swinging([hypot(*start) * grazing(r)], start, decades(r, 5, 200))


@model("events", oscillator, event=lambda t, y, c: abs(y[0] - c[0]) - c[1], condition=True)
def in_the_window(r):
    w = decades(r, 1e-3, 0.1)
    return swinging([r.uniform(-0.7, 0.7), w], [1, 0], decades(r, 3, 40), stride=0.1)


@model("events", lambda mu, c: c[:3] @ mu, algebra="so3", event=lambda t, y, c: y[0] - c[3])
def many_turns(r):
    field, start = r.normal(size=3), r.normal(size=3)
    axis = field / np.linalg.norm(field)
    along = axis * (axis @ start)
    reach = np.linalg.norm(start - along) * sqrt(1 - axis[0] ** 2)
    span = decades(r, 10, 600) / np.linalg.norm(field)
    return precession(field, [*field, along[0] + reach * grazing(r)], start, span)


@model("events", kepler, event=lambda t, y, c: y[0] ** 2 + y[1] ** 2 - c[1] ** 2)
def skimming_orbit(r):
    e = r.uniform(0.1, 0.95)
    start = [1 + e, 0, 0, sqrt((1 - e) / (1 + e))]
    return Motion([1, 1 - e * grazing(r)], start, decades(r, 4, 30), attraction(1))


@model("events", lambda q, p, c: p[0] ** 2 / 2 + c[0] * abs(q[0]), event=lambda t, y, c: y[0])
def on_the_kink(r):
    g = r.uniform(0.5, 2)
    return particle(lambda x, t, s: -g * s[0], [g], [1, speed(r)], decades(r, 2, 30), [0])
