"""Judges the events that a run found, by their number and their times."""

from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar


def blur(function, allowance, t, y):
    """How far the allowed errors in the state and the clock can move an event function."""
    value = function(t, y)
    moved = sum(abs(function(t, y + change) - value) for change in np.diag(allowance.at(t)))
    return moved + abs(function(t + allowance.tick, y) - value)


def extremes(function, path):
    """The times between which the function is monotonic along the reference, with both ends."""
    times, first = np.unique(path.t, return_index=True)
    values = [function(t, path.y[i]) for t, i in zip(times, first, strict=True)]
    # A point just inside each end shows an extreme that lies within the first or the last step.
    inside = times[[0, -1]] + 1e-4 * (times[[1, -2]] - times[[0, -1]])
    values = np.insert(values, [1, -1], [function(t, path.at(t)) for t in inside])
    times = np.insert(times, [1, -1], inside)
    slopes = np.where(np.diff(values) > 0, 1, -1)
    found = [0.0]
    for i in 1 + np.flatnonzero(slopes[1:] != slopes[:-1]):
        best = minimize_scalar(
            lambda s, i=i: slopes[i] * function(times[i] + s, path.at(times[i] + s)),
            bounds=(times[i - 1] - times[i], times[i + 1] - times[i]),
            options={"xatol": 1e-7 * (times[i + 1] - times[i - 1])},
        )
        found.append(times[i] + best.x)
    return [*sorted(found), times[-1]]


def expected(function, direction, allowance):
    """Yields (from, to, fewest zeros, most zeros). A borderline graze may go either way."""
    path, knots = allowance.path, []
    for t in extremes(function, path):
        y = path.at(t)
        value = function(t, y)
        exact = t == 0  # The start is given, and a zero there does not count.
        clear = exact or abs(value) > blur(function, allowance, t, y)
        knots.append((t, np.sign(value) if clear else 0))
    firm = [i for i, (_, sign) in enumerate(knots) if sign or i in (0, len(knots) - 1)]
    for i, j in pairwise(firm):
        (begin, before), (end, after) = knots[i], knots[j]
        fewest = int(before * after < 0 and direction in (0, after))
        yield begin, end, fewest, fewest if j == i + 1 and after else j - i


def fault(function, direction, terminal, allowance, found):
    """What is wrong with the times that were found, if anything."""
    found, path = np.sort(found), allowance.path
    if terminal and len(found) > 1:
        return f"a terminal event came {len(found)} times"
    for t in found:
        y = path.at(t)
        if not abs(function(t, y)) <= blur(function, allowance, t, y):
            return f"an event at {t:.9g}, where its function is {function(t, y):.3g}"
    stretches = list(expected(function, direction, allowance))
    if np.any(found <= 0):
        return "an event at the start"
    for begin, end, fewest, most in stretches:
        if terminal and np.any(found <= begin):
            break
        count = np.count_nonzero((begin < found) & (found <= end))
        if not fewest <= count <= most:
            return (
                f"{count} events in ({begin:.6g}, {end:.6g}), not {fewest}; {len(found)} in all, "
                f"where the whole span has {sum(stretch[2] for stretch in stretches)}"
            )
    return None
