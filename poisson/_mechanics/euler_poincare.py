"""The Euler-Poincaré equation, solved on the Lagrangian side.

Nothing here uses a Legendre transform or a bracket, so it can check the Hamiltonian forms.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, from_casadi, to_casadi

from .._checks import positive_number, real_array, time_span
from .._facade import Facade
from .._layout import Layout

if TYPE_CHECKING:
    from .lagrangian import Lagrangian

# The rate of the flat vector (ξ, ξ̇, …, q), from (t, y, p) with any leading axes.
Equation = Callable[[Any, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class JetSolution:
    """A solution on the Lagrangian side, with time as the first axis.

    Attributes:
        t: The output times.
        jet: The derivatives, lowest first, along the second axis.
        q: The advected quantity, if there is one.
        g: The group element, if the start had one.
    """

    t: Array
    jet: Array
    q: Array | None = None
    g: Array | None = None


class EulerPoincare(Facade[Equation]):
    """(d/dt + s ad*_ξ) Σ_j (−d/dt)^j ∂ℓ/∂ξ^(j) = s J(q, ∂ℓ/∂q), of order 2k − 1 in ξ."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        if len(lagrangian._constraints):
            raise ValueError("euler_poincare does not take constraints: use ostrogradsky")
        self._lagrangian, self._inner = lagrangian, self._rates
        jets, s, action = lagrangian._jets, lagrangian._sign, lagrangian.action
        self._dim = dim = lagrangian.algebra.dim
        mu = ca.SX.zeros(dim)
        for j in range(jets.order - 1, -1, -1):
            mu = jets.slope(j) - jets.rate(mu)
        residual = jets.rate(mu)
        constants = lagrangian.algebra.structure_constants
        for i, j, k in np.argwhere(constants).tolist():
            residual[j] += s * constants[i, j, k] * jets.xi[0][i] * mu[k]
        if action is not None:
            q, force = from_casadi(jets.q).reshape(action.shape), ca.gradient(jets.value, jets.q)
            for i, unit in enumerate(np.eye(dim)):
                residual[i] -= s * ca.dot(force, to_casadi(action.generator(unit, q)))
        # The equation is linear in the highest derivative.
        highest = jets.xi[-1]
        matrix = ca.jacobian(residual, highest)
        jets.require_regular(
            matrix, lagrangian._scope.values(None), lagrangian._constraints.names[-1]
        )
        rest = ca.substitute(residual, highest, ca.SX.zeros(dim))
        self._terms = jets.graph(ca.vertcat(ca.vec(matrix.T), rest, jets.q_rate))

    def rhs(self, t: float, y: ArrayLike, parameters: Mapping[str, Any] | None = None) -> Array:
        """The rate of the flat vector (ξ, ξ̇, …, ξ^(2k−2), q)."""
        return self._rates(
            t, np.asarray(y, dtype=float), self._lagrangian._scope.values(parameters)
        )

    def solve(
        self,
        t_span: ArrayLike,
        jet: ArrayLike,
        *,
        q: ArrayLike | None = None,
        g: ArrayLike | None = None,
        tol: float = 1e-12,
        t_eval: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> JetSolution:
        """Integrate from a jet of shape (2k − 1, dim) with SciPy's DOP853.

        Pass `g` to carry the group element along. The default output times are SciPy's steps.
        """
        from scipy.integrate import solve_ivp

        lagrangian, span = self._lagrangian, time_span(t_span)
        start = lagrangian._checked_jet(jet, q, g)
        layout = Layout({name: lagrangian._shapes[name] for name in start})
        y0, p = layout.pack(start, "the start"), lagrangian._scope.values(parameters)
        if y0.ndim > 1 or p.ndim > 1:
            raise ValueError("the Euler-Poincaré solver takes one start, not an ensemble")
        size = sum(self._terms.sizes[:2])

        def rates(t: float, y: Array) -> Array:
            if g is None:
                return self._rates(t, y, p)
            xi = np.tensordot(y[: self._dim], lagrangian.algebra._real_basis, 1)
            here = y[size:].reshape(xi.shape)
            turning = xi @ here if lagrangian._sign > 0 else here @ xi
            return np.concatenate([self._rates(t, y[:size], p), turning.ravel()])

        tol = max(positive_number(tol, "tol"), 2.3e-14)  # SciPy goes no lower.
        times = None if t_eval is None else np.atleast_1d(real_array(t_eval, "t_eval"))
        if not np.isfinite(first := rates(span[0], y0)).all():
            raise ValueError("the Euler-Poincaré equation is singular at the start")
        floor = self._floors(layout, y0, first, abs(span[1] - span[0]) or 1.0)
        with np.errstate(all="ignore"):
            result = solve_ivp(rates, span, y0, "DOP853", times, rtol=tol, atol=1e-3 * tol * floor)
        if not result.success:
            reached = f" after t = {result.t[-1]:.9g}" if len(result.t) else ""
            raise RuntimeError(f"the Euler-Poincaré solver stopped{reached}: {result.message}")
        return JetSolution(
            np.asarray(result.t), **layout.unpack(np.reshape(result.y, (len(y0), -1)).T)
        )

    def _rates(self, t: Any, y: Array, p: Array) -> Array:
        dim, length = self._dim, self._terms.sizes[0]
        terms = self._terms(y[..., :length], y[..., length:], np.asarray(t)[..., None], p)
        matrix, rest, q_rate = np.split(terms, [dim * dim, dim * dim + dim], axis=-1)
        try:
            highest = np.linalg.solve(matrix.reshape(*rest.shape, dim), -rest[..., None])[..., 0]
        except np.linalg.LinAlgError:
            highest = np.nan * rest
        return np.concatenate([y[..., dim:length], highest, q_rate], axis=-1)

    def _floors(self, layout: Layout, y: Array, rate: Array, duration: float) -> Array:
        """A typical size for each variable, in its own units, for SciPy's absolute tolerance."""
        sizes = layout.unpack(layout.block_maxima(abs(y) + abs(rate) * duration / 1e3))
        powers = duration ** np.arange(len(sizes["jet"]))[:, None]
        own = abs(layout.unpack(y)["jet"]).max(axis=1, keepdims=True)
        whole = (abs(layout.unpack(rate)["jet"]) * powers * duration).max() + (own * powers).max()
        sizes["jet"][:] = np.where(own > 0, own, whole / powers)
        return layout.join(sizes) + 1e-280
