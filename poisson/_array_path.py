"""When a Hamiltonian leaves scalar tracing for whole arrays, and how it is split there."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from coadjoint_compiler import Array, TooLarge, TraceError, at_most

from ._array_function import ArrayFunction
from ._observable import Flat, Observable, Scope
from ._pieces import BoundPiece
from ._snapshot import snapshot
from ._spaces.canonical import Canonical
from ._spaces.space import Space

MAX_TRACED_SIZE = 2000
# The variables and scalar operations that compile in up to about 7 s, and in about a minute.
_QUICK, _SLOW = (80, 2500), (400, 40_000)
# With fewer entries in an average operation, NumPy spends its time on calls.
_LEAST_ARRAY = 8
_ADVICE = "Or pass gradient= to System, which runs any function on the NumPy driver."


def on_arrays(space: Space, energy: Observable, arrays: bool | None) -> ArrayFunction | None:
    """The recorded Hamiltonian, or None once `energy` has been traced in scalars."""
    possible = space.dim <= MAX_TRACED_SIZE and space._is_traceable
    if arrays is False and not possible:
        raise ValueError(
            f"{space} cannot be traced: it has {space.dim} variables, and the limit for tracing is "
            f"{MAX_TRACED_SIZE}, or 128 in one algebra. Constraints and pieces without a flow "
            "need tracing."
        )
    try:
        if arrays or not possible:
            return _recorded(energy)
        # On other brackets, the best Poisson methods come from the traced terms.
        if arrays is False or not all(isinstance(part, Canonical) for part in space._parts):
            energy._graph  # noqa: B018
            return None
        return _cheaper(space, energy)
    except TraceError as error:
        raise TraceError(f"{error} {_ADVICE}") from error.__cause__


def shears(space: Space, scope: Scope, function: ArrayFunction) -> list[BoundPiece]:
    """The drift and the kick, if H is a function of the momenta plus one of the positions."""
    if not all(isinstance(part, Canonical) for part in space._parts):
        return []
    pairs = [pair for part in space._parts for pair in part._pairs]  # type: ignore[attr-defined]
    layout, reference = space._layout, function.sample[0]

    def shear(names: list[str], slopes: Flat, share: float) -> BoundPiece:
        own = layout.join({name: np.ones(layout.shapes[name]) for name in names}) > 0

        def value(x: Array, t: Any, p: Array) -> Any:
            return function(np.where(own, x, reference), t, p) - share * function(reference, t, p)

        return BoundPiece(
            Observable(scope, value, "a piece", traceable=False),
            lambda x, t, p, dt: dt * space._field(x, layout.join(slopes(x, t, p))),
        )

    positions, momenta = map(list, zip(*pairs, strict=True))
    kinetic, potential = function.slopes_alone(momenta), function.slopes_alone(positions)
    if kinetic is None or potential is None:
        return []
    return [shear(momenta, kinetic, 1), shear(positions, potential, 0)]


def _cheaper(space: Space, energy: Observable) -> ArrayFunction | None:
    if _traces_within(space, energy, *_QUICK):
        return None
    try:
        function = _recorded(energy)
    except TraceError as error:
        if _traces_within(space, energy, *_SLOW):
            return None
        raise TraceError(
            f"{error} It is also too large to compile within a minute; arrays=False does so anyway."
        ) from error.__cause__
    loops = function.value.mean_size < _LEAST_ARRAY
    with suppress(TraceError):
        if loops and _traces_within(space, energy, *_SLOW):
            return None
    return function


def _recorded(energy: Observable) -> ArrayFunction:
    # A recording may keep the very arrays that the function uses, such as its indices.
    return ArrayFunction(energy._scope, snapshot(energy._flat), energy._role)


def _traces_within(space: Space, energy: Observable, variables: int, operations: int) -> bool:
    if space.dim <= variables:
        with suppress(TooLarge), at_most(operations):
            return energy._graph is not None
    return False
