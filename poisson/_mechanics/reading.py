"""A user's Lagrangian, force and constraints as graphs, with errors that speak of Lagrangians."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np

from coadjoint_compiler import Graph, Shape

from .._observable import Quantity
from .._scope import Flat, Scope, scalar


def read_lagrangian(scope: Scope, function: Callable[..., Any], names: str) -> Quantity:
    """ℓ, traced. `names` tells a user what the arguments stand for."""
    role = "the Lagrangian"
    ell = Quantity(scope, scalar(_bound(scope, function, role, names), role), role)
    try:
        ell.graph  # noqa: B018  (tracing errors belong here)
    except ValueError as error:
        if "g" in scope.layout.shapes:
            raise ValueError(
                f"{error}. Here g is the group element, a matrix, unless parameters= names it."
            ) from error
        raise
    return ell


def read_force(
    scope: Scope, function: Callable[..., Any] | None, shape: Shape, names: str
) -> Graph | None:
    """The covector of some shape that a function returns, as a flat vector."""
    if function is None:
        return None
    flat = _bound(scope, function, "force", names)

    def covector(*point: Any) -> Any:
        value = flat(*point)
        if value is None or isinstance(value, Mapping):
            found = "None" if value is None else "a mapping, as the force of a System does"
        elif np.shape(value) == shape or np.size(value) == prod(shape) == 1:
            return np.ravel(value)
        else:
            found = f"one of shape {np.shape(value)}"
        raise ValueError(f"force must return an array of shape {shape}, not {found}")

    return scope.record(covector, "force")


def read_constraints(scope: Scope, function: Callable[..., Any], names: str) -> Graph:
    """The values that a function returns, as a flat vector."""
    flat = _bound(scope, function, "constraints", names)

    def values(*point: Any) -> Any:
        if (value := flat(*point)) is None or isinstance(value, Mapping):
            raise ValueError("constraints must return the values that are to be zero")
        return np.hstack(
            [np.ravel(a) for a in (value if isinstance(value, tuple | list) else [value])]
        )

    return scope.record(values, "constraints")


def _bound(scope: Scope, function: Callable[..., Any], role: str, names: str) -> Flat:
    try:
        return scope.bind(function, role)
    except ValueError as error:
        raise ValueError(f"{error} {names}") from None
