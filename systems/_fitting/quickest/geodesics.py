"""Short ways between elements, as polygons.

With unequal inertia or masses, a screw motion can be far longer than a way that first turns the
body to move more lightly. The least time has a local minimum near each, but the length has only a
saddle at the screw. So shortening a polygon finds what the search for the time would miss.
"""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array

from .course import Course

_SIDES = 24
_BOW = 0.3  # In radians. It takes the first polygon off any axis of symmetry.
_STEPS, _ENOUGH = 60, 1e-4  # A guess needs no more, nor any step that gains a smaller share.
_DAMPING = 3  # The factor on it after each step, down for a success and up for a failure.


def shortest(course: Course, start: Array, end: Array) -> Array:
    """The corners of a polygon whose sides have a least sum of squares, by Levenberg's method."""
    n, s = course.dim, np.linspace(0, 1, _SIDES + 1)[:, None]
    bow = course.turn(_BOW * np.cos(np.arange(n) ** 2.0 + 1)) * np.sin(np.pi * s)
    g = course.moved(course.moved(start, s * course.between(start, end)), bow)
    sides, damping = course.between(g[:-1], g[1:]), 1.0
    for _ in range(_STEPS):
        slopes, here = _slopes(course, sides), np.sum(sides**2)
        matrix = slopes.T @ slopes
        # The sides pull on the attitude, so only turns need damping.
        matrix += np.diag(np.tile(damping * here / _SIDES * course.turning**2, _SIDES - 1))
        step = np.linalg.solve(matrix, -slopes.T @ sides.ravel()).reshape(-1, n)
        trial = course.moved(g, np.pad(step, [(1, 1), (0, 0)]))
        new = course.between(trial[:-1], trial[1:])
        gain = 1 - np.sum(new**2) / here
        if gain > 0:
            g, sides = trial, new
        if 0 <= gain < _ENOUGH and damping < 1 / _SIDES:
            break
        damping *= 1 / _DAMPING if gain > 0 else _DAMPING
    return g


def _slopes(course: Course, sides: Array) -> Array:
    """The derivative of the sides in the inner corners."""
    n, each = course.dim, np.arange(_SIDES)
    slopes = np.zeros((_SIDES, n, _SIDES + 1, n))
    both = course.segments.sway(sides)
    slopes[each, :, each], slopes[each, :, each + 1] = both[..., :n], both[..., n:]
    return slopes[:, :, 1:-1].reshape(_SIDES * n, -1)
