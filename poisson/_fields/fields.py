"""What every basis of vector fields can do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import brief, shaped
from .._facade import Facade
from .._pickling import Picklable
from .basis import Basis
from .fourier import FourierBasis
from .gaussian import GaussianBasis


class VectorFields(Facade[Basis], Picklable):
    """The vector fields u(x) = Σ_a φ_a(x) ξ_a, with a metric. They act on points by u(q).

    Get them from `fourier` or `gaussian`. Their brackets leave their span, so they are no Lie
    algebra: use them in Clebsch form, through `FieldLagrangian`. The methods take leading axes on
    ξ and μ, and work inside a Hamiltonian.

    Attributes:
        dim: The dimension of the space.
        shape: That of ξ and μ: a row for each φ_a, and a column for each direction.
        points: Particles that are enough to carry any momentum.
    """

    def __init__(self, basis: Basis) -> None:
        self._inner = basis
        self.dim, self.shape, self.points = basis.dim, basis.shape, basis.points

    @staticmethod
    def fourier(modes: int, *, dim: int = 1, alpha: float = 0.0) -> VectorFields:
        """Wavenumbers up to `modes` on the circle or, with `dim=2`, the torus, of period 2π.

        The metric is ∫|u|² + α²|∇u|², so L² for α = 0 and H¹ otherwise.
        """
        return VectorFields(FourierBasis(modes, dim, alpha))

    @staticmethod
    def gaussian(centres: ArrayLike, width: float, *, alpha: float | None = None) -> VectorFields:
        """The span of exp(−|x − c|²/(2 width²)), for rows c on the line, the plane or in space.

        The metric is the kernel's own, as for landmarks. With `alpha` it is ∫|u|² + α²|∇u|².
        """
        return VectorFields(GaussianBasis(centres, width, alpha))

    def generator(self, xi: ArrayLike, q: ArrayLike) -> Array:
        """The velocity u(q) at the rows of q."""
        return self._inner.sum(self._element(xi, "xi"), self._inner.tables(self._rows(q, "q")))

    def momentum(self, q: ArrayLike, p: ArrayLike) -> Array:
        """J(q, p), defined by ⟨J, ξ⟩ = Σ p_i·u(q_i)."""
        q = self._rows(q, "q")
        return self._inner.spread(shaped(p, q.shape, "p"), self._inner.tables(q))

    def flat(self, xi: ArrayLike) -> Array:
        """ξ♭, the momentum of a field."""
        return self._element(xi, "xi") * self._inner.weights

    def sharp(self, mu: ArrayLike) -> Array:
        """μ♯, the field of a momentum."""
        return self._element(mu, "mu") * (1 / self._inner.weights)

    def inner(self, xi: ArrayLike, eta: ArrayLike) -> Any:
        """⟨ξ, η⟩ in the metric."""
        return np.sum(self.flat(xi) * self._element(eta, "eta"), axis=(-2, -1))

    def ad_star(self, xi: ArrayLike, mu: ArrayLike) -> Array:
        """ad*_u m = (∇u)ᵀm + div(m ⊗ u), as it acts on the fields of the basis."""
        basis, xi = self._inner, self._element(xi, "xi")
        m = basis.sum(self._element(mu, "mu"), basis.node_momenta)
        u = basis.sum(xi, basis.node_values)
        stretch = [np.sum(m * basis.sum(xi, slopes), axis=-1) for slopes in basis.node_slopes]
        result = basis.spread(np.stack(stretch, axis=-1), basis.node_values)
        for i, slopes in enumerate(basis.node_slopes):
            result = result - basis.spread(m * u[..., i, None], slopes)
        return result

    def ad_dagger(self, xi: ArrayLike, eta: ArrayLike) -> Array:
        """ad†_ξ η = (ad*_ξ η♭)♯."""
        return self.sharp(self.ad_star(xi, self.flat(eta)))

    def project(self, function: Callable[[Array], ArrayLike]) -> Array:
        """The ξ nearest to a field, given as a function from rows of points to rows of vectors."""
        return self._inner.coefficients(function, "function")

    def __repr__(self) -> str:
        return self._inner.label

    def _element(self, value: ArrayLike, name: str) -> Array:
        return shaped(value, self.shape, name)

    def _rows(self, value: ArrayLike, name: str) -> Array:
        rows = shaped(value, (self.dim,), name)
        if rows.ndim != 2:
            raise ValueError(f"{name} must have shape (points, {self.dim}), not {rows.shape}")
        return rows


def checked_fields(value: object) -> VectorFields:
    """Return `value` if it is a basis of vector fields."""
    if not isinstance(value, VectorFields):
        raise TypeError(
            f"fields must come from VectorFields.fourier or .gaussian, not {brief(value)}"
        )
    return value
