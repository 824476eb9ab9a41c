"""What a model is, and the pieces from which the families build theirs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .reference import Motion

MODELS = []


@dataclass(frozen=True)
class Model:
    """A Hamiltonian in natural units, with a way to draw its constants, start and span.

    Attributes:
        energy: A function of `q` and `p`, or of `mu`, then of `t` if it reads it, and of `c`.
        draw: A function from a random generator to a `Motion`.
        algebra: "so3" or "se3", for a Lie-Poisson space whose equations are written for the left.
        event: A function of (t, the flat state, c), whose zeros are to be found.
        condition: Whether to give the event as `event < 0`, which counts on becoming true.
    """

    family: str
    energy: Callable
    draw: Callable
    algebra: str | None = None
    event: Callable | None = None
    condition: bool = False

    @property
    def name(self):
        return self.draw.__name__

    @property
    def reads_time(self):
        return "t" in inspect.signature(self.energy).parameters


def model(family, energy, **options):
    def register(draw):
        MODELS.append(Model(family, energy, draw, **options))
        return draw

    return register


def decades(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def speed(rng, most=1.0):
    """A starting speed, which is zero one time in three."""
    return rng.uniform(-most, most) if rng.random() < 2 / 3 else 0.0


def cross(a, b):
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def particle(force, c, start, span, places=(), moments=(), **options):
    """A unit mass on a line, under `force(x, t, sides)`, which changes at some places and moments.

    Turning points are marks too, so that no step can cross a place and come back unseen.
    """
    marks = [lambda t, y, place=place: y[0] - place for place in places]
    marks += [lambda t, y, moment=moment: t - moment for moment in moments]
    marks += [lambda t, y: y[1]] if len(places) else []
    return Motion(c, start, span, lambda t, y, s: [y[1], force(y[0], t, s)], marks, **options)


def rotated(vector, axis, angle):
    """Rodrigues' formula, about an axis of any length."""
    axis = np.array(axis) / np.linalg.norm(axis)
    along = axis * (axis @ vector)
    return along + np.cos(angle) * (vector - along) + np.sin(angle) * np.array(cross(axis, vector))


def precession(field, c, start, span):
    """The closed form of μ' = μ × field."""
    rate = np.linalg.norm(field)
    return Motion(
        c,
        start,
        span,
        stride=0.7 / rate,
        flow=lambda t, y, end: rotated(y, field, rate * (t - end)),
    )
