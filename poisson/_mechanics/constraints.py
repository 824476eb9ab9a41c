"""Constraints on the derivatives that a Lagrangian takes, which act through multipliers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, indices_of, jacobian, mask_of, trace

from .._checks import brief, real_array, unknown
from .._lie.algebra import combine
from .._scope import Scope
from .reading import read_constraints

# A function whose values must be zero. Or by the name of a derivative, covectors ζ as rows and
# their values c.
Constraints = Callable[..., Any] | Mapping[str, tuple[ArrayLike, ArrayLike]]

# From each of a few points, Newton's method halves the distance to a double zero so many times.
# The slope is then far below the last figure, as a share of the first slope.
_TRIALS, _HALVINGS, _FLAT = 4, 40, 1e-9


class Conditions:
    """Some equations c(x, t, p) = 0 on ℓ's own arguments.

    Each is differentiated in time until it binds the top derivative, in which it is then linear.

    Attributes:
        names: Those of ξ, ξ̇, … up to the top derivative.
        levels: For each, the highest of these that it reads.
        offset: With `free`, the Legendre transform's unknowns w. The top derivative, followed by a
            multiplier for each constraint, is `offset + free @ w`.
    """

    names: list[str]
    levels: Array
    offset: Array
    free: Array

    def __len__(self) -> int:
        return len(self.levels)

    def __call__(self, x: Array, t: Any, p: Array) -> Array:
        raise NotImplementedError

    def fault(self, i: int, j: int, residual: float) -> str:
        """What is wrong if constraint i, differentiated until it reads ξ^(j), is not zero."""
        raise NotImplementedError

    def on(self, name: str) -> Array:
        """The constraints for which a user gives multipliers under some name."""
        constrained = [self.names[j] for j in np.unique(self.levels)]
        if name not in constrained:
            raise ValueError(f"multipliers has an {unknown('constraint', name, constrained)}")
        return np.flatnonzero(self.levels == self.names.index(name))


def conditions(
    given: Constraints | None, scope: Scope, names: Sequence[str], dim: int, meaning: str
) -> Conditions:
    """A user's `constraints`. `meaning` tells what a function's arguments stand for."""
    if callable(given):
        return FunctionConstraints(
            read_constraints(scope, given, meaning), names, dim, scope.values(None)
        )
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f"constraints must be a function, or map a name to (rows, values), not {brief(given)}"
        )
    return LinearConstraints(given or {}, names, dim)


class FunctionConstraints(Conditions):
    """The values of a function, such as ⟨ω(q), q̇⟩ − c. The transform solves for the multipliers."""

    def __init__(self, graph: Graph, names: Sequence[str], dim: int, p: Array) -> None:
        self.names, self._graph, size = list(names), graph, len(names) * dim
        read = [[i // dim for i in indices_of(mask) if i < size] for mask in graph.reads()]
        if not all(read):
            raise ValueError(
                "each of the constraints must read a velocity. For one on the positions alone, "
                "choose coordinates that meet it, or give it to System(constraints=)."
            )
        self.levels = np.array([max(levels) for levels in read], int)
        _require_freedom(len(self), dim)
        if max(graph.degrees(mask_of(range(size - dim, size))), default=0) > 1:
            raise ValueError("constraints must be linear in the Lagrangian's highest derivative")
        if max(graph.degrees(mask_of(range(size))), default=0) > 1 and _is_flat_at_zero(
            graph, size, p
        ):
            raise ValueError(
                "each of the constraints must cross zero with a slope. So return c itself, and not "
                "c**2, abs(c), a norm or c == 0. There are no inequalities."
            )
        self.offset, self.free = np.zeros(dim + len(self)), np.eye(dim + len(self))

    def __call__(self, x: Array, t: Any, p: Array) -> Array:
        return self._graph(x, t, p)

    def fault(self, i: int, j: int, residual: float) -> str:
        count = j - self.levels[i]
        derivative = f"time derivative {count} of " if count else ""
        return f"{derivative}value {i} of constraints must be 0, but is {residual:g}"


class LinearConstraints(Conditions):
    """⟨ζ, ξ^(j)⟩ = c. Some entries of the top derivative are eliminated, so they hold exactly."""

    def __init__(
        self, given: Mapping[str, tuple[ArrayLike, ArrayLike]], names: Sequence[str], dim: int
    ) -> None:
        self.names = list(names)
        self.rows, self.values, self.levels = np.empty((0, dim)), np.empty(0), np.empty(0, int)
        for name, pair in given.items():
            if name not in names:
                raise ValueError(f"constraints has an {unknown('derivative', name, names)}")
            rows, values = _checked(pair, f"constraints[{name!r}]", dim)
            self.rows, self.values = np.vstack([self.rows, rows]), np.append(self.values, values)
            self.levels = np.append(self.levels, np.full(len(rows), names.index(name)))
        _require_freedom(len(self), dim)
        self._eliminate()

    def __call__(self, x: Array, t: Any, p: Array) -> Array:
        dim = self.rows.shape[1]
        pairs = zip(self.levels, self.rows, strict=True)
        found = [combine(x[j * dim : (j + 1) * dim], row[:, None]) for j, row in pairs]
        return np.concatenate(found) - self.values

    def fault(self, i: int, j: int, residual: float) -> str:
        wanted, name = self.values[i] if j == self.levels[i] else 0, f"xi_{j}" if j else "xi"
        return f"{self.rows[i].tolist()} · {name} must be {wanted:g}, but is {wanted + residual:g}"

    def _eliminate(self) -> None:
        """The unknowns are some entries of the top derivative, and no multipliers."""
        top = np.where(self.levels == len(self.names) - 1, self.values, 0)
        sizes = abs(self.rows).max(axis=1, keepdims=True, initial=1e-300)
        table, pivots = np.column_stack([self.rows, top]) / sizes, []
        for i, row in enumerate(table):
            pivots.append(int(abs(row[:-1]).argmax()))
            if abs(row[pivots[-1]]) < 1e-12:
                raise ValueError("the rows of the constraints must be linearly independent")
            row = row / row[pivots[-1]]
            table -= np.outer(table[:, pivots[-1]], row)
            table[i] = row
        count, dim = self.rows.shape
        others = [i for i in range(dim) if i not in pivots]
        self.offset, self.free = np.zeros(dim + count), np.eye(dim + count)[:, others]
        self.offset[pivots], self.free[pivots] = table[:, -1], -table[:, others]


def _is_flat_at_zero(graph: Graph, size: int, p: Array) -> bool:
    """Whether some value has lost its slope in the first variables, wherever Newton's method finds
    it to be zero."""
    slopes = trace(lambda *point: jacobian(graph)(*point)[:, :size], *graph.sizes)
    x = np.random.default_rng(0).uniform(0.2, 0.9, (_TRIALS, graph.sizes[0]))
    with np.errstate(all="ignore"):
        at_first, within = abs(slopes(x, 0.3, p)).max(axis=2), np.isfinite(graph(x, 0.3, p))
        for _ in range(_HALVINGS):
            values, matrices = (
                np.nan_to_num(f(x, 0.3, p), posinf=0, neginf=0) for f in (graph, slopes)
            )
            x[:, :size] -= (np.linalg.pinv(matrices) @ values[..., None])[..., 0]
        is_flat = ~(abs(slopes(x, 0.3, p)).max(axis=2) > _FLAT * at_first)
    return bool((is_flat & within).all(axis=0).any())


def _require_freedom(count: int, dim: int) -> None:
    if count >= dim:
        raise ValueError(f"constraints must leave some freedom: at most {dim - 1} are possible")


def _checked(pair: tuple[ArrayLike, ArrayLike], name: str, dim: int) -> tuple[Array, Array]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"{name} must be a pair (rows, values), not {brief(pair)}")
    rows, values = np.atleast_2d(real_array(pair[0], name)), real_array(pair[1], name)
    if rows.shape[1:] != (dim,) or values.shape not in ((), (len(rows),)):
        raise ValueError(f"{name} must have rows of {dim} numbers, and one value for each row")
    return rows, np.broadcast_to(values, len(rows))
