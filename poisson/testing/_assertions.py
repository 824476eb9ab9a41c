"""Assertions about brackets, maps and conserved quantities. Every tolerance is relative."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .. import Space
from .._spaces.jacobi import bracket_defects, casimir_defect
from ..extend import Quantity, State, inner

_TINY = 1e-300
_GROWTH = 1.1  # A defect that grows by more at a third of the spacing is rounding, which triples.


def assert_poisson_bracket(space: Space, state: State, *, tol: float = 1e-12) -> None:
    """The tensor is antisymmetric and meets the Jacobi identity at a state."""
    antisymmetry, jacobi = bracket_defects(inner(space), space.pack(state))
    _require(antisymmetry, tol, "the bracket is not antisymmetric")
    _require(jacobi, tol, "the bracket breaks the Jacobi identity")


def assert_casimir(
    function: Callable[..., Any], space: Space, state: State, *, tol: float = 1e-12
) -> None:
    """Each entry of a function of named blocks commutes with everything at a state."""
    observable = Quantity.of(inner(space).scope, function, "function")
    defect = casimir_defect(inner(space), observable, space.pack(state))
    _require(defect, tol, "the function is not a Casimir")


def assert_conserved(function: Callable[..., Any], run: Any, *, tol: float = 1e-12) -> None:
    """A function of named blocks keeps its first value along a trajectory from `solve`."""
    scope, t = inner(run.system).scope, run.t.reshape(-1, *[1] * (run.y.ndim - 2))
    watched = Quantity.of(scope, function, "function")
    values, sizes = (f(run.y, t, inner(run).parameters) for f in (watched.evaluate, watched.size))
    _require(abs(values - values[0]).max() / (sizes.max() + _TINY), tol, "the function drifts")


def poisson_defect(
    function: Callable[[Array], Any], space: Space, state: State, *, target: Space | None = None
) -> float:
    """‖DΦ B DΦᵀ − B∘Φ‖ relative to its terms, for a map Φ from `space` to `target` or itself.

    `function` takes a flat vector and returns a state. It is treated as a black box, so it may
    call `solve`. Its derivative comes from differences of order 12, good to about 1e-13 for a
    smooth map whose variables are of order 1.
    """
    target = space if target is None else target
    x = space.pack(state)
    tensor, image = space.tensor(x), target.tensor(function(x.copy()))

    def defect(spacing: float) -> float:
        jacobian = derivative(lambda y: target.pack(function(y)), space, x, spacing)
        terms = abs(jacobian) @ abs(tensor) @ abs(jacobian.T) + abs(image)
        return float(abs(jacobian @ tensor @ jacobian.T - image).max() / (terms.max() + _TINY))

    # A true defect is the same at any spacing. A map that bends sharply needs closer points.
    # Rounding grows as they close in, and matters for a block that starts near zero.
    usual = defect(1 / 64)
    if usual < 1e-13:
        return usual
    close = defect(1 / 192)
    return min(usual, defect(1 / 16) if close > _GROWTH * usual else close)


def derivative(
    function: Callable[[Array], Array], space: Space, x: Array, spacing: float = 1 / 64
) -> Array:
    """The Jacobian of a black box, by central differences of order 12."""
    size = inner(space).layout.block_maxima(abs(x))
    steps = np.where(size > 0, size, 1) * spacing
    weights = np.array([6 / 7, -15 / 56, 5 / 63, -1 / 56, 3 / 1155, -1 / 5544])

    def slope(shift: Array) -> Array:
        return weights @ [function(x + k * shift) - function(x - k * shift) for k in range(1, 7)]

    return np.transpose([slope(shift) for shift in np.diag(steps)]) / steps


def assert_poisson_map(
    function: Callable[[Array], Any],
    space: Space,
    state: State,
    *,
    target: Space | None = None,
    tol: float = 1e-10,
) -> None:
    """The `poisson_defect` of a map is within `tol` at a state."""
    _require(poisson_defect(function, space, state, target=target), tol, "the map is not Poisson")


def _require(defect: float, tol: float, message: str) -> None:
    if not defect <= tol:
        raise AssertionError(f"{message}: the relative defect is {defect:.2g}, above {tol:g}")
