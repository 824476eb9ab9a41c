"""What a control steers: points under a group's action, or under vector fields."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Shape
from poisson import Action, ClebschSystem, FieldLagrangian, FieldSystem, Lagrangian, System
from poisson.extend import AffineAction, checked_action, inner, point_rows, real_array

from .._collective import Slip
from .ends import given_rates
from .orbit import Generator
from .pursuit import ROUNDING

_SPREAD = 1.7  # Of a random move along each axis, in radians. Low minima may go the long way round.
_GUESSES_EACH = 6  # For a group. The default then has about as many guesses as a linear action.
# On vector fields a guess costs far more. The default has two, which is enough to leave a saddle.
_FIELD_GUESSES_EACH = 0.2
# The momenta that steer points exactly grow with the square of the basis's condition number there.
# Beyond the first figure the descent cannot follow them. Where q may slip, it will rather slip than
# move in a direction that is weaker than the second.
_WORST_CONDITION, _WEAKEST_FIELD = 1e5, 0.03


class Plant(ABC):
    """A Lagrangian, with what its ξ moves by q̇ = `sign` ξ_Q(q)."""

    order: int
    sign: int
    xi_shape: Shape
    generator: Generator
    guesses_each: float  # How many a further start brings.
    weakest: float  # The relative ease of the weakest move that a guess makes, if q may slip.
    caveat: str  # Why else an end may be out of reach.

    @abstractmethod
    def checked(self, value: ArrayLike, name: str) -> Array:
        """One value of q."""

    @abstractmethod
    def rates(self, value: Any, name: str) -> Array:
        """ξ and those of its derivatives that are given at one end, along the first axis."""

    @abstractmethod
    def system(self, first: Array, slip: Slip | None) -> System:
        """The Clebsch form. With a slip it has the parameter `sigma`."""

    @abstractmethod
    def random_moves(self, normal: Array, first: Array, last: Array) -> Array:
        """Flat ξ of a size that suits the way between two flat q, from rows of normal numbers."""

    @abstractmethod
    def require_steerable(self, q: Array, name: str) -> None:
        """Raise unless the generator spans all the directions in which a flat q can be steered."""


class GroupPlant(Plant):
    """Any action of a Lie algebra."""

    guesses_each, weakest = _GUESSES_EACH, 0

    def __init__(self, lagrangian: Lagrangian, action: Action) -> None:
        self._lagrangian, self._action = lagrangian, checked_action(action, lagrangian.algebra)
        self.order, self.sign = lagrangian.order, inner(lagrangian).sign
        self.xi_shape, self.generator = (action.algebra.dim,), Generator.of_action(action)
        is_global = isinstance(action, AffineAction)
        self.caveat = "" if is_global else "The path must stay within the action's chart. "

    def checked(self, value: ArrayLike, name: str) -> Array:
        q = real_array(value, name)
        if q.shape != self._action.shape:
            raise ValueError(f"{name} must have shape {self._action.shape}, not {q.shape}")
        if not np.isfinite(self.generator.matrix(q.ravel())).all():
            raise ValueError(f"the action's generator is not finite at {name}")
        return q

    def rates(self, value: Any, name: str) -> Array:
        return given_rates(value, self.order, self.generator.dim, name)

    def system(self, first: Array, slip: Slip | None) -> System:
        return _clebsch_form(self._lagrangian, self._action, slip)

    def random_moves(self, normal: Array, first: Array, last: Array) -> Array:
        return _SPREAD * normal

    def require_steerable(self, q: Array, name: str) -> None:
        """It always does, because brackets stay in the algebra."""


class FieldPlant(Plant):
    """Vector fields on the rows of q."""

    sign, guesses_each, weakest = 1, _FIELD_GUESSES_EACH, _WEAKEST_FIELD
    caveat = "No flow joins or parts two points, or swaps them on a line. "

    def __init__(self, lagrangian: FieldLagrangian) -> None:
        self._lagrangian, self._fields = lagrangian, lagrangian.fields
        self.order, self.xi_shape = lagrangian.order, self._fields.shape
        self.generator = Generator.of_fields(self._fields)

    def checked(self, value: ArrayLike, name: str) -> Array:
        return point_rows(value, self._fields.dim, name)

    def rates(self, value: Any, name: str) -> Array:
        if value is None:
            return np.empty((0, *self.xi_shape))
        if self.order == 1:
            raise ValueError(f"at order 1, {name} must be left out")
        return inner(self._fields).coefficients(value, name)[None]

    def system(self, first: Array, slip: Slip | None) -> System:
        return FieldSystem(self._lagrangian, first, **_options(slip))

    def random_moves(self, normal: Array, first: Array, last: Array) -> Array:
        """Smooth fields, which move the points about as far as they must go, up to a width."""
        moves = self._fields.sharp(normal.reshape(-1, *self.xi_shape)).reshape(normal.shape)
        speed = abs(moves @ self.generator.matrix(first).T).max(axis=1).mean()
        reach = min(abs(last - first).max(), inner(self._fields).width)
        return moves * (reach / speed if speed else 0)

    def require_steerable(self, q: Array, name: str) -> None:
        """Brackets leave the basis, and reach what it cannot, but only by ever wilder wiggles."""
        rows = q.reshape(-1, self._fields.dim)
        is_near = abs(rows[:, None] - rows).max(axis=2) <= ROUNDING * abs(rows).max()
        distinct = rows[~np.tril(is_near, -1).any(axis=1)]
        matrix = self.generator.matrix(distinct.ravel())
        typical = abs(self.generator.matrix(self._fields.points[0])).max()
        least = max(np.linalg.norm(matrix, 2), typical) / _WORST_CONDITION
        count = np.linalg.matrix_rank(matrix, least) // self._fields.dim
        if count < len(distinct):
            raise ValueError(
                f"the {self.xi_shape[0]} basis functions can move only {count} of the "
                f"{len(distinct)} points of {name} independently. Use fewer points, or more and "
                "narrower functions that cover them, or give sigma > 0 to let q slip."
            )


@lru_cache(maxsize=16)
def _clebsch_form(lagrangian: Lagrangian, action: Action, slip: Slip | None) -> ClebschSystem:
    return ClebschSystem(lagrangian.ostrogradsky(), action, **_options(slip))


def _options(slip: Slip | None) -> dict[str, Any]:
    if slip is None:
        return {"name": "control"}
    return {"name": "metamorphosis", "penalty": slip.penalty, "parameters": {"sigma": 1}}
