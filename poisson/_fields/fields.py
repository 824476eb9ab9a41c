"""What every basis of vector fields can do."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import brief, real_array, shaped
from .._pickling import Picklable
from .samples import sampled

# The basis functions at some points, as rows. Of two tables, every product is meant.
Tables = list[Array]


class VectorFields(Picklable):
    """The vector fields u(x) = Σ_a φ_a(x) ξ_a, with a metric. They act on points by u(q).

    Get them from `fourier` or `gaussian`. Their brackets leave their span, so they are no Lie
    algebra: use them in Clebsch form, through `FieldLagrangian`. The methods take leading axes on
    ξ and μ, and work inside a Hamiltonian.

    Attributes:
        dim: The dimension of the space.
        shape: That of ξ and μ: a row for each φ_a, and a column for each direction.
        points: Particles that are enough to carry any momentum.
    """

    dim: int
    shape: tuple[int, int]
    points: Array
    _label: str
    _weights: Array  # The metric, which is diagonal.
    _mixing: Array | None = None  # A symmetric matrix from the tables' functions to the φ_a.
    # Nodes at which point momenta act as μ does, on any product of a field and a field's slope.
    _nodes: Array
    _node_values: Tables
    _node_slopes: list[Tables]
    _node_momenta: Tables  # From μ to those momenta, and in `project` the other way.

    @staticmethod
    def fourier(modes: int, *, dim: int = 1, alpha: float = 0.0) -> VectorFields:
        """Wavenumbers up to `modes` on the circle or, with `dim=2`, the torus, of period 2π.

        The metric is ∫|u|² + α²|∇u|², so L² for α = 0 and H¹ otherwise.
        """
        from .fourier import FourierFields

        return FourierFields(modes, dim, alpha)

    @staticmethod
    def gaussian(centres: ArrayLike, width: float, *, alpha: float | None = None) -> VectorFields:
        """The span of exp(−|x − c|²/(2 width²)), for rows c on the line, the plane or in space.

        The metric is the kernel's own, as for landmarks. With `alpha` it is ∫|u|² + α²|∇u|².
        """
        from .gaussian import GaussianFields

        return GaussianFields(centres, width, alpha)

    def generator(self, xi: ArrayLike, q: ArrayLike) -> Array:
        """The velocity u(q) at the rows of q."""
        return self._sum(self._element(xi, "xi"), self._tables(self._rows(q, "q")))

    def momentum(self, q: ArrayLike, p: ArrayLike) -> Array:
        """J(q, p), defined by ⟨J, ξ⟩ = Σ p_i·u(q_i)."""
        q = self._rows(q, "q")
        return self._spread(shaped(p, q.shape, "p"), self._tables(q))

    def flat(self, xi: ArrayLike) -> Array:
        """ξ♭, the momentum of a field."""
        return self._element(xi, "xi") * self._weights

    def sharp(self, mu: ArrayLike) -> Array:
        """μ♯, the field of a momentum."""
        return self._element(mu, "mu") * (1 / self._weights)

    def inner(self, xi: ArrayLike, eta: ArrayLike) -> Any:
        """⟨ξ, η⟩ in the metric."""
        return np.sum(self.flat(xi) * self._element(eta, "eta"), axis=(-2, -1))

    def ad_star(self, xi: ArrayLike, mu: ArrayLike) -> Array:
        """ad*_u m = (∇u)ᵀm + div(m ⊗ u), as it acts on the fields of the basis."""
        xi, m = self._element(xi, "xi"), self._sum(self._element(mu, "mu"), self._node_momenta)
        u = self._sum(xi, self._node_values)
        stretch = [np.sum(m * self._sum(xi, slopes), axis=-1) for slopes in self._node_slopes]
        result = self._spread(np.stack(stretch, axis=-1), self._node_values)
        for i, slopes in enumerate(self._node_slopes):
            result = result - self._spread(m * u[..., i, None], slopes)
        return result

    def ad_dagger(self, xi: ArrayLike, eta: ArrayLike) -> Array:
        """ad†_ξ η = (ad*_ξ η♭)♯."""
        return self.sharp(self.ad_star(xi, self.flat(eta)))

    def project(self, function: Callable[[Array], ArrayLike]) -> Array:
        """The ξ nearest to a field, given as a function from rows of points to rows of vectors."""
        return self._coefficients(function, "function")

    def __repr__(self) -> str:
        return self._label

    def _tables(self, points: Array) -> Tables:
        raise NotImplementedError

    def _l2_square(self, xi: Array) -> Any:
        """∫|u|²."""
        raise NotImplementedError

    def _coefficients(self, field: Any, name: str) -> Array:
        """ξ itself, or that of a function."""
        if callable(field):
            values = sampled(field, self._nodes, (self.dim,), name)
            return self._spread(values, self._node_momenta)
        xi = real_array(field, name)
        if xi.shape != self.shape:
            raise ValueError(
                f"{name} must be a function or have shape {self.shape}, not {xi.shape}"
            )
        return xi

    def _element(self, value: ArrayLike, name: str) -> Array:
        return shaped(value, self.shape, name)

    def _rows(self, value: ArrayLike, name: str) -> Array:
        rows = shaped(value, (self.dim,), name)
        if rows.ndim != 2:
            raise ValueError(f"{name} must have shape (points, {self.dim}), not {rows.shape}")
        return rows

    def _sum(self, xi: Array, tables: Tables) -> Array:
        """Σ_a φ_a(x) ξ_a at each point."""
        xi = xi if self._mixing is None else self._mixing @ xi
        if len(tables) == 1:
            return tables[0] @ xi
        (first, second), leading = tables, xi.shape[:-2]
        # With the points last, NumPy's inner loops are long.
        partial = xi.reshape(*leading, first.shape[1], -1).swapaxes(-1, -2) @ first.T
        partial = partial.reshape(*leading, second.shape[1], -1, len(first))
        return np.sum(partial * second.T[:, None], axis=-3).swapaxes(-1, -2)

    def _spread(self, values: Array, tables: Tables) -> Array:
        """Σ_i φ_a(x_i) values_i for each a: the transpose of `_sum`."""
        if len(tables) == 1:
            mu = tables[0].T @ values
        else:
            (first, second), leading = tables, values.shape[:-2]
            partial = values.swapaxes(-1, -2)[..., None, :, :] * second.T[:, None]
            mu = partial.reshape(*leading, prod(partial.shape[-3:-1]), -1) @ first
            mu = mu.swapaxes(-1, -2).reshape(*leading, -1, values.shape[-1])
        return mu if self._mixing is None else self._mixing @ mu


def checked_fields(value: object) -> VectorFields:
    """Return `value` if it is a basis of vector fields."""
    if not isinstance(value, VectorFields) or type(value) is VectorFields:
        raise TypeError(
            f"fields must come from VectorFields.fourier or .gaussian, not {brief(value)}"
        )
    return value
