"""A user's guesses as curves, on meshes that are fine enough to follow them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .cotangent import Cotangent
from .curves import Curves, Problem
from .descent import ROUGH
from .extremal import ConvergenceError
from .mesh import Mesh
from .units import Units

_MOST_PARTS = 8  # The estimates say little of a segment that is far too long, so cut it and see.
_GROWTH = np.exp(2)  # A segment that magnifies its momenta by more makes shooting stiff.
_OPEN = 0.5  # The most `left_over`, which is a defect of about a radian.


def first_curves(
    problem: Problem, t: Array, fixed: Array, data: Array, guess: Any, fewest: Array | int = 1
) -> Curves:
    """Cut segments until one step can follow the guess along each, and shooting is not stiff.

    The gap after each time gets at least the `fewest`.
    """
    geometry, m = problem.code.geometry, problem.code.m
    x = _states(geometry, guess, t)
    given = np.ones(len(t), bool)
    mesh = Mesh(t, np.zeros(len(t), int), given, fixed, data, 1.0 * given).repeated(x.shape[1])
    x = x.reshape(len(x), -1)
    x[np.ix_(geometry.momenta, mesh.lasts)] = 0
    curves = problem.curves(mesh, x, linearised=True)
    usable = np.isfinite(mesh.total(curves.cost) + mesh.total(x))
    if not usable.any():
        raise ValueError("the cost is not finite at the guess")
    curves = curves.only(usable).linearised()
    least: Array | int = np.tile(np.broadcast_to(fewest, len(t)), curves.mesh.count)
    while True:
        assert curves.slopes is not None
        growth = abs(curves.slopes[range(-m, 0), range(m, 2 * m)]).max(axis=0)
        errors = Units(curves).errors(curves, ROUGH)
        excess = np.maximum((errors / ROUGH) ** (1 / 8), np.log(growth) / np.log(_GROWTH))
        if callable(guess):
            excess = np.maximum(excess, np.sqrt(curves.left_over / _OPEN))
        parts = np.where(excess < _MOST_PARTS, np.ceil(np.maximum(excess, 1)), _MOST_PARTS)
        mesh, old, fraction = curves.mesh.divided(np.maximum(parts, least))
        least = 1
        if not len(new := np.flatnonzero(fraction)):
            return curves
        if np.bincount(mesh.curve).max() > problem.max_nodes:
            raise ConvergenceError(
                f"the problem needs over {problem.max_nodes:,} nodes: it is stiff, or singular at "
                "the guess."
            )
        x = curves.x[:, old]
        if callable(guess):
            times, places = np.unique(np.r_[mesh.t[new], t[[0, -1]]], return_inverse=True)
            states = _states(geometry, guess, times)[:, usable]
            x[:, new] = states[:, mesh.curve[new], places[:-2]]
        else:
            x[:, new] = problem.code.move(x[:, new], _straight(curves)[:, old[new]] * fraction[new])
        curves = problem.curves(mesh, x, linearised=True)


def _straight(curves: Curves) -> Array:
    """The change of the positions and momenta from each node to the next."""
    following = curves.mesh.following
    positions = curves.problem.code.defect(following(curves.x), curves.x)[0]
    return np.concatenate([positions, following(curves.momenta) - curves.momenta])


def _states(geometry: Cotangent, guess: Any, t: Array) -> Array:
    """The guess as an array (variable, start, time)."""
    states = guess(t.copy()) if callable(guess) else guess
    if isinstance(states, Mapping):
        at_rest = {p: np.zeros(geometry.layout.shapes[p]) for p in geometry.momentum_names}
        states = {**at_rest, **states}
    x = geometry.layout.pack(states, "guess")
    if x.ndim not in (2, 3) or len(x) != len(t) or not x.size:
        raise ValueError(
            f"guess must have one state for each of {len(t)} times, not {x.shape[:-1]}"
        )
    return np.ascontiguousarray(x.reshape(len(t), -1, x.shape[-1]).T)
