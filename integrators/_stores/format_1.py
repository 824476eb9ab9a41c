"""Knowing the functions of a store in format 1, which has a few samples and the numbers in H."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, exponents_of
from coadjoint_compiler.fingerprint import constants_of

from .._kernel.invariants import invariants_of
from .._kernel.watching import watching
from .._problem import Problem

# These four are as the format fixed them.
_DISTANCES = (0.01, 0.3, -1, 3, -10)
_MOST = 200
_UNLISTED = (0, 0.5, 1, 2)
_CONSTANTS = "the constants in the system's equations"
_RTOL = 1e-11
_GUARD = 1e100  # Numbers beyond this, or below its reciprocal, are a tracer's own guards.


def changed_functions(saved: dict[str, list[float]], problem: Problem) -> list[str]:
    """The names of the functions that are not the stored ones."""
    system, x, p = problem.system, problem.x[0], problem.p[0]
    size, waves = system.layout.block_maxima(abs(x)), np.cos(np.arange(len(x)) ** 2)
    shifts = [c * np.where(size > 0, size, 1) * np.roll(waves, i) for i, c in enumerate(_DISTANCES)]

    def sampled(*functions: Any) -> Array:
        points = [(x + shift, problem.start + i, p) for i, shift in enumerate(shifts)]
        with np.errstate(all="ignore"):
            return np.hstack([[], *(np.ravel(f(*at))[:_MOST] for f in functions for at in points)])

    scale = problem.time_scale
    scales = [system.quantity(scale, "time_scale")] if scale else []
    events = watching(system, problem.events).functions if problem.events else []
    samples = {
        "the system's equations": sampled(system.field),
        "the invariants' formulas": sampled(invariants_of(system).values),
        "the time scale": sampled(*(f.evaluate for f in scales)),
        "the events' formulas": sampled(*(f.evaluate for f in events)),
    }
    changed = [name for name, new in samples.items() if _differ(np.array(saved[name]), new)]
    if system.compiles and _other_constants(saved[_CONSTANTS], system.energy.graph):
        changed.append(_CONSTANTS)
    return changed


def _differ(old: Array, new: Array) -> bool:
    """What was not finite was stored as zero, and tracers differ in where that is."""
    if old.shape != new.shape:
        return True
    known = (old != 0) & np.isfinite(new)
    floor = 1e-14 * np.median(abs(old)) if len(old) else 0
    return not np.allclose(old[known], new[known], rtol=_RTOL, atol=floor)


def _other_constants(stored: list[float], graph: Graph) -> bool:
    """Whether a number has come or gone. A tracer may turn it into its reciprocal, or bring in an
    exponent, as in writing r³ as (r²)^1.5."""
    exponents = np.abs(exponents_of(graph))
    old, new = (
        np.array([c for c in np.abs(each) if 1 / _GUARD < c < _GUARD and c not in _UNLISTED])
        for each in (stored, constants_of(graph))
    )
    alike = abs(abs(np.log(old))[:, None] - abs(np.log(new))) <= _RTOL
    listed = (new <= (max(stored) if len(stored) == _MOST else np.inf)) & ~np.isin(new, exponents)
    return not (alike.any(axis=1).all() and alike.any(axis=0)[listed].all())
