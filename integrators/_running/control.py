"""The arithmetic of `tol=`, which both drivers share.

Every pair of steps is compared with one step of twice the size. Their difference is about
2^order times the pair's own error, and it is this difference that must meet the tolerance.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from poisson import System
from poisson._checks import EPSILON, Array
from poisson._tracing import Graph
from poisson._tracing.switches import switches

from .._description import per_system
from .job import Field, Setting, Status

_TINY = 1e-300

# A step this far below the first one is too dear to hold for ever. It may grow back, as after
# a near collision. So may a step that was shortened for a kink in the force.
_STRAINED = 1e-4
# A run ends if it spends this many turns at a strained step below this fraction of its span.
_PATIENCE, _SPAN_FRACTION = 1e5, 1e-9


def judge(
    system: System, pair: Array, double: Array, scale: Array, noise: Array, tol: Any
) -> Array:
    """The error as a multiple of what is allowed, followed by the new scales.

    Each variable is measured against its own largest size so far, so units do not matter. A
    pair that is only roughly right still shows those sizes, which helps a start from rest.
    """
    error, larger = abs(pair - double), np.fmax(scale, abs(pair))
    rounding = 16 * EPSILON * system.space._layout.block_maxima(larger) + _TINY + noise
    ratio = np.fmax.reduce(error / (tol * larger + rounding))
    return np.hstack([ratio, np.where(np.all(error <= larger / 2 + rounding), larger, scale)])


@per_system
def branches(system: System) -> Graph | None:
    """What tells the smooth pieces of a piecewise vector field apart."""
    return switches(system._field) if isinstance(system._field, Graph) else None


def across_kinks(
    system: System, x: Array, middle: Array, pair: Array, double: Array, t: Any, p: Array, dt: Any
) -> Array:
    """Whether a pair changes branch, followed by the state to compare it with.

    If a kink lies near either end, neither the pair nor the double step samples both of its
    sides, and the two agree on a wrong answer. Simpson's rule samples the ends.
    """
    branch = branches(system)
    assert branch is not None
    points = [(y, t + i * dt, p) for i, y in enumerate((x, middle, pair))]
    first, second, third = (branch(*point) for point in points)
    kinked = np.any((first != second) | (second != third))
    a, b, c = (system._shared_field(*point) for point in points)
    simpson = x + dt / 3 * (a + 4 * b + c)
    # Once rounding of the time limits where the kink can be placed, there is no more to gain.
    worse = np.where(abs(simpson - pair) > abs(double - pair), simpson, double)
    located = abs(dt) <= 64 * EPSILON * abs(t)
    return np.hstack([kinked, np.where(kinked, np.where(located, pair, worse), double)])


def noise(system: System, x: Array, t: Any, p: Array, dt: Any) -> Array:
    """How far rounding the state or the time can move the result of a step.

    This can exceed any relative tolerance, and then no shorter step would help: near an
    equilibrium away from the origin, or when H reads a time that is far from zero.
    """
    nudge = 1 + 1024 * EPSILON * np.sin(np.arange(1.0, len(x) + 1) ** 2)
    field, later = system._shared_field, t * (1 + 1024 * EPSILON)
    rates = field(x, t, p)
    change = field(x * nudge, later, p) - rates
    if not system._is_autonomous:  # Noise in a force reaches the positions within the step.
        change = np.fmax(abs(change), abs(field(x + dt * change, t, p) - rates))
    return system.space._layout.block_maxima(abs(change)) * (abs(dt) / 64)


def adapt(head: Array, settings: Array, size: Any, ratio: Any, status: Any, kinked: Any) -> Array:
    """A record's `Field` columns after trying a pair of steps of the given size."""
    step, origin, count, first, strain = (
        head[field]
        for field in (Field.STEP, Field.ORIGIN, Field.COUNT, Field.FIRST_STEP, Field.STRAIN)
    )
    span, order, least = (settings[i] for i in (Setting.SPAN, Setting.ORDER, Setting.MIN_STEP))
    good = (status == Status.RUNNING.value) & (ratio <= 1)
    first = np.where((good | (kinked != 0)) & (first == 0), size, first)
    count = np.where(good, count + 2, count)
    now = origin + count * step

    factor = np.where(status == 0, 0.85 * ratio ** (-1 / (order + 1)), 0)
    shorter = size * np.fmin(0.85, np.fmax(0.25, factor))
    grows = good & (strain > 0) & (ratio < 0.5 ** (order + 2))
    new = np.where(good, np.where(grows, np.fmin(2 * step, first), step), shorter)
    strained = np.where(
        good, (strain > 0) & (new < first), (new < _STRAINED * first) | (kinked != 0)
    )
    hopeless = (new < _SPAN_FRACTION * span) & (least == 0)
    strain = np.where(strained, np.where(hopeless, strain + 1, 1), 0)
    floor = np.fmax(least, np.fmax(4 * EPSILON * now, EPSILON * span / 16))
    collapsed = (~good & (new < floor)) | (strain > _PATIENCE)

    changed, result = new != step, head.copy()
    for field, value in {
        Field.STATUS: np.where(collapsed, np.fmax(status, Status.STEP_COLLAPSED.value), 0),
        Field.STEP: new,
        Field.ORIGIN: np.where(changed, now, origin),
        Field.COUNT: np.where(changed, 0, count),
        Field.EARLIER: head[Field.EARLIER] + np.where(changed, count, 0),
        Field.CHANGES: head[Field.CHANGES] + np.where(changed & (count > 0), 1, 0),
        Field.FIRST_STEP: first,
        Field.STRAIN: strain,
    }.items():
        result[field] = value
    return result
