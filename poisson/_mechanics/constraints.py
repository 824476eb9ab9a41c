"""Linear constraints ⟨ζ, ξ^(j)⟩ = c on the derivatives that a Lagrangian takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import brief, real_array, unknown

# By the name of a derivative: covectors ζ as rows, and their values c.
Constraints = Mapping[str, tuple[ArrayLike, ArrayLike]]


class LinearConstraints:
    """A constraint on one derivative binds each higher one, with the value zero."""

    def __init__(self, given: Constraints | None, names: Sequence[str], dim: int) -> None:
        if not isinstance(given, Mapping | None):
            raise TypeError(f"constraints must map a name to (rows, values), not {brief(given)}")
        self.names = list(names)
        self.rows, self.values, self.levels = np.empty((0, dim)), np.empty(0), np.empty(0, int)
        for name, pair in (given or {}).items():
            if name not in names:
                raise ValueError(f"constraints has an {unknown('derivative', name, names)}")
            rows, values = _checked(pair, f"constraints[{name!r}]", dim)
            self.rows, self.values = np.vstack([self.rows, rows]), np.append(self.values, values)
            self.levels = np.append(self.levels, [names.index(name)] * len(rows))
        if len(self) >= dim:
            raise ValueError(f"constraints must leave some freedom: at most {dim - 1} are possible")
        self._eliminate()

    def __len__(self) -> int:
        return len(self.rows)

    def wanted(self, j: int) -> Array:
        """⟨ζ, ξ^(j)⟩ for each constraint that binds the j-th derivative."""
        return np.where(self.levels == j, self.values, 0)[self.levels <= j]

    def on(self, name: str) -> tuple[int, Array]:
        """The j and the covectors of the constraints for which a user gives multipliers."""
        constrained = [self.names[j] for j in np.unique(self.levels)]
        if name not in constrained:
            raise ValueError(f"multipliers has an {unknown('constraint', name, constrained)}")
        return self.names.index(name), self.rows[self.levels == self.names.index(name)]

    def check(self, derivatives: Sequence[Array], what: str) -> None:
        """Raise unless ξ, ξ̇, … meet the constraints."""
        for j, xi in enumerate(derivatives):
            rows, wanted = self.rows[self.levels <= j], self.wanted(j)
            size = abs(xi).max(axis=-1, keepdims=True) * abs(rows).sum(axis=1) + abs(wanted)
            if np.any(wrong := abs(xi @ rows.T - wanted) > 1e-9 * size):
                *member, i = np.argwhere(wrong)[0]
                raise ValueError(
                    f"{what} breaks a constraint: {rows[i].tolist()} · xi{f'_{j}' if j else ''} "
                    f"must be {wanted[i]:g}, but is {xi[tuple(member)] @ rows[i]:g}"
                )

    def __call__(self, blocks: Mapping[str, Array]) -> None:
        """Raise unless an Ostrogradsky state meets the constraints."""
        self.check([blocks[name] for name in self.names[:-1]], "state")

    def _eliminate(self) -> None:
        """Write the top derivative as `offset + free @ w`, where w is some of its entries."""
        top = self.wanted(len(self.names) - 1)
        sizes = abs(self.rows).max(axis=1, keepdims=True, initial=1e-300)
        table, pivots = np.column_stack([self.rows, top]) / sizes, []
        for i, row in enumerate(table):
            pivots.append(int(abs(row[:-1]).argmax()))
            if abs(row[pivots[-1]]) < 1e-12:
                raise ValueError("the rows of the constraints must be linearly independent")
            row = row / row[pivots[-1]]
            table -= np.outer(table[:, pivots[-1]], row)
            table[i] = row
        dim = self.rows.shape[1]
        others = [i for i in range(dim) if i not in pivots]
        self.offset, self.free = np.zeros(dim), np.eye(dim)[:, others]
        self.offset[pivots], self.free[pivots] = table[:, -1], -table[:, others]


def _checked(pair: tuple[ArrayLike, ArrayLike], name: str, dim: int) -> tuple[Array, Array]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"{name} must be a pair (rows, values), not {brief(pair)}")
    rows, values = np.atleast_2d(real_array(pair[0], name)), real_array(pair[1], name)
    if rows.shape[1:] != (dim,) or values.shape not in ((), (len(rows),)):
        raise ValueError(f"{name} must have rows of {dim} numbers, and one value for each row")
    return rows, np.broadcast_to(values, len(rows))
