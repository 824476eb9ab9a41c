"""First guesses. Given rates can split the possible runs into quick and slow families."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from coadjoint_compiler import Array
from integrators import ConvergenceError

from ..flat import FlatSpline
from .course import Course
from .geodesics import shortest
from .runs import Run

_SEGMENTS = 12  # For each leg, or each part of one. The search adds more where they are needed.
_FRACTIONS = np.linspace(0, 1, _SEGMENTS + 1)
_EFFORT = 0.9  # The share of the bound that a guess uses, which leaves its controls room to move.
_TURN = 0.3  # The most radians in a segment of braking.
_MOST_BRAKING = 300  # In radians. Beyond this the search takes minutes.
_NUDGE = 1e-5  # The part of a leg over which a rate is measured.

# The lengths of some segments, and the element and the rate at the start of each.
Stretch = tuple[Array, Array, Array]
Way = Callable[[Course, Array, Array], Stretch]  # From rest at one element to rest at another.


def starts(course: Course) -> Iterator[Run]:
    yield _careful(course, _by_screw)
    if course.segments.has_drift:
        yield _careful(course, _by_geodesic)
    if any(rate is None or rate.any() for rate in course.ends):
        yield _brisk(course)


def with_detour(run: Run, leg: int) -> Run:
    """A new guess from a run that cannot make one leg in time. There it stops and starts again."""
    rates, stretches = run.rates[run.is_gate], []
    for i in range(len(rates) - 1):
        own = np.flatnonzero(run.legs == i)
        stretches.append((run.lengths[own], run.g[own], run.rates[own]))
    stretches[leg] = _stopping(run.course, leg, rates[leg], rates[leg + 1], _by_screw)
    return _run(run.course, stretches, rates[-1])


def _careful(course: Course, way: Way) -> Run:
    """It is at rest at every gate where no other rate is given."""
    rates = np.zeros((len(course.gates), course.dim))
    rates[[0, -1]] = [rates[0] if rate is None else rate for rate in course.ends]
    legs = [_stopping(course, i, rates[i], rates[i + 1], way) for i in range(len(rates) - 1)]
    return _run(course, legs, rates[-1])


def _stopping(course: Course, leg: int, first: Array, last: Array, way: Way) -> Stretch:
    """A leg that brakes to rest, goes on to rest, and takes a run-up. So it keeps the bound at any
    rates. Where braking takes whole turns, it does not turn them back."""
    lengths, g, rates = _braking(course, course.gates[leg], first)
    back_lengths, back_g, back_rates = _braking(course, course.gates[leg + 1], -last)
    run_up = back_lengths[::-1], back_g[:0:-1], -back_rates[:0:-1]
    return _joined([(lengths, g[:-1], rates[:-1]), way(course, g[-1], back_g[-1]), run_up])


def _braking(course: Course, gate: Array, rate: Array) -> Stretch:
    """A stop along the geodesic, with the state at its end too."""
    time = np.linalg.norm(rate) / _EFFORT
    left, turned, lengths, g, rates = time, 0.0, [], [gate], [rate]
    while left > 0:
        pace = _pace(course, rates[-1])
        length = left / np.ceil(left * max(_SEGMENTS / time, pace / _TURN))
        left, turned = left - length, turned + pace * length
        if turned > _MOST_BRAKING:
            raise ConvergenceError(
                f"at this max_acceleration, a rate in ends takes over {_MOST_BRAKING} rad to stop"
            )
        control = -_EFFORT * rates[-1] / np.linalg.norm(rates[-1])
        after = course.advanced(g[-1], rates[-1], control, length)
        lengths.append(length)
        g.append(after[0])
        rates.append(after[1])
    return np.array(lengths), np.array(g), np.array(rates)


def _pace(course: Course, rate: Array) -> float:
    """How fast the body turns or wobbles. With unequal masses, a glide alone makes it wobble."""
    nudges, drift = np.linalg.norm(rate) * np.eye(course.dim), course.segments.drift
    slopes = (drift(rate + nudges) - drift(rate - nudges)) / (2 * np.linalg.norm(rate))
    return max(float(course.angle(rate)), abs(np.linalg.eigvals(slopes)).max())


def _by_screw(course: Course, start: Array, end: Array) -> Stretch:
    """A screw motion, timed by a cubic."""
    move, s = course.between(start, end), _FRACTIONS[:-1, None]
    rates = 6 * s * (1 - s) * move
    peak = np.linalg.norm((6 - 12 * s) * move - course.segments.drift(rates), axis=1).max()
    time = np.sqrt(peak / _EFFORT)
    g = course.moved(start, s**2 * (3 - 2 * s) * move)
    return np.full(_SEGMENTS, time / _SEGMENTS), g, rates / time


def _by_geodesic(course: Course, start: Array, end: Array) -> Stretch:
    """The shortest way that is found, speeding up for its first half and braking for its second."""
    g = shortest(course, start, end)
    sides = course.between(g[:-1], g[1:])
    distances = np.linalg.norm(sides, axis=1)
    gone = np.r_[0, np.cumsum(distances)]
    speeds = np.sqrt(2 * _EFFORT * np.minimum(gone, gone[-1] - gone))
    headings = sides / distances[:, None]
    rates = speeds[:-1, None] * (headings + np.roll(headings, 1, axis=0)) / 2
    g[0] = start
    return 2 * distances / (speeds[:-1] + speeds[1:]), g[:-1], rates


def _brisk(course: Course) -> Run:
    """The flat cubic spline of the moves, as fast as the ends' speeds allow on a straight course.
    Too fast, as a rule, so the search comes from below and meets the quickest family first."""
    moves = course.between(course.gates[:-1], course.gates[1:])
    places = np.cumsum(np.vstack([0 * moves[0], moves]), axis=0)
    distances = np.linalg.norm(moves, axis=1)
    gone = np.r_[0, np.cumsum(distances)]
    middles = (gone[:-1] + gone[1:]) / 2
    squares = [
        rate @ rate + 2 * way
        for rate, way in zip(course.ends, (middles, gone[-1] - middles), strict=True)
        if rate is not None
    ]
    durations = distances / np.sqrt(np.min(squares, axis=0) if squares else gone[-1])
    first, last = (np.empty((0, course.dim)) if r is None else r[None] for r in course.ends)
    times = np.r_[0, np.cumsum(durations)]
    spline = FlatSpline(times, places, np.zeros(len(times)), 2, 0, (first, last))
    legs = [_along(course, spline, leg) for leg in range(len(moves))]
    return _run(course, legs, spline(times[-1:], 1)[0])


def _along(course: Course, spline: FlatSpline, leg: int) -> Stretch:
    """A leg of a flat spline in the group. Moves do not commute, so it is laid out from both gates,
    and passes smoothly from the one to the other."""
    times = spline.times[leg : leg + 2]
    s, duration = _FRACTIONS[:-1, None] + [0, _NUDGE], times[1] - times[0]
    places = spline(times[0] + duration * s)
    early, late = (course.moved(course.gates[leg + i], places - spline(times)[i]) for i in (0, 1))
    g = course.moved(early, (s**2 * (3 - 2 * s))[..., None] * course.between(early, late))
    rates = course.between(g[:, 0], g[:, 1]) / (_NUDGE * duration)
    g[0, 0], rates[0] = course.gates[leg], spline(times, 1)[0]
    return np.full(_SEGMENTS, duration / _SEGMENTS), g[:, 0], rates


def _joined(stretches: list[Stretch]) -> Stretch:
    lengths, g, rates = map(np.concatenate, zip(*stretches, strict=True))
    return lengths, g, rates


def _run(course: Course, stretches: list[Stretch], last_rate: Array) -> Run:
    """The run with a stretch for each leg. Its controls follow the rates as far as they may."""
    legs = np.repeat(np.arange(len(stretches)), [len(stretch[0]) for stretch in stretches])
    lengths, g, rates = _joined(stretches)
    g, rates = np.concatenate([g, course.gates[-1:]]), np.vstack([rates, last_rate])
    u = np.diff(rates, axis=0) / lengths[:, None]
    u -= course.segments.drift((rates[:-1] + rates[1:]) / 2)
    u /= np.maximum(np.linalg.norm(u, axis=1, keepdims=True) / _EFFORT, 1)
    controls = np.column_stack([u, np.sqrt(1 - np.sum(u * u, axis=1))])
    durations = np.bincount(legs, lengths)[legs]
    multipliers = np.zeros((len(legs), 2 * course.dim + 1))
    return Run(course, g, rates, legs, lengths / durations, durations, controls, multipliers, 1.0)
