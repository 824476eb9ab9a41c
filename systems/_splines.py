"""Splines on Lie groups, and their relatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import comb
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import EPSILON, Array
from poisson import Lagrangian, LieAlgebra, LiePoisson, Metric, OstrogradskySystem, so
from poisson.extend import (
    Constraints,
    checked_algebra,
    checked_order,
    combine,
    derivative_names,
    inner,
    real_number,
    side_sign,
    whole_number,
)

# The products in a spline's Lagrangian. Near this limit, compiling takes about a minute.
_MOST_PRODUCTS = 30_000

NHP_START = {"mu": [0.3, -0.5, 0.8], "xi": [1, 0.2, -0.4], "pi": [0.1, 0.6, 0.3]}


def spline(
    algebra: LieAlgebra,
    *,
    order: int = 2,
    metric: ArrayLike | Metric | None = None,
    tension: float = 0,
    side: str = "right",
    reconstruct: bool = False,
    constraints: Constraints | None = None,
) -> OstrogradskySystem:
    """The Riemannian k-spline of an invariant metric: ℓ = ½|∇^(k−1) ξ|² + ½τ²|ξ|².

    Order 1 is the geodesic, 2 the cubic and 3 the minimum-jerk curve. Its other forms come from
    `.lagrangian`. Solutions are generally unbounded, so prefer `tol=` to a fixed step.

    Args:
        algebra: The group's Lie algebra.
        order: k, at most 6.
        metric: A `Metric`, or its matrix or diagonal. The default is the identity.
        tension: τ. If it is not zero and k > 1, it becomes the parameter `tension`.
        side: "right" for ξ = ġg⁻¹, or "left" for ξ = g⁻¹ġ.
        reconstruct: Add the group element as the block `g`.
        constraints: Constraints on ξ and its derivatives, as `Lagrangian` takes them.
    """
    tension = real_number(tension, "tension")
    lagrangian = spline_lagrangian(algebra, order, metric, tension or None, side, constraints)
    return _system(f"{order}-spline on {algebra}", lagrangian, reconstruct, metric, constraints)


def elastica(
    algebra: LieAlgebra,
    *,
    tension: float,
    metric: ArrayLike | Metric | None = None,
    side: str = "right",
    reconstruct: bool = False,
    constraints: Constraints | None = None,
) -> OstrogradskySystem:
    """The cubic `spline` under tension, which is a parameter. Solutions grow like e^{τt}."""
    tension = real_number(tension, "tension")
    lagrangian = spline_lagrangian(algebra, 2, metric, tension, side, constraints)
    return _system(f"elastica on {algebra}", lagrangian, reconstruct, metric, constraints)


def nhp(*, side: str = "right", reconstruct: bool = False) -> OstrogradskySystem:
    """The Noakes-Heinzinger-Paden equation of cubic splines on SO(3): h = ½|π|² + μ·ξ.

    It conserves h, |μ|² and K = μ + s ξ × π. Its solutions are unbounded, with |ξ| growing like
    t², so prefer `tol=` to a fixed step. `reconstruct=True` adds the rotation `g`.
    """
    return _system("nhp", spline_lagrangian(so(3), 2, None, None, side), reconstruct)


def second_order_top(
    *, omega: float = 1.0, side: str = "right", reconstruct: bool = False
) -> OstrogradskySystem:
    """A bounded relative of NHP, for long runs: h = ½|π|² + μ·ξ + ½ω²|ξ|².

    Its Lagrangian is ½|ξ̇|² − ½ω²|ξ|². `omega` is a parameter. It conserves what NHP does.
    """
    lagrangian = Lagrangian(
        so(3),
        lambda xi, xi_1, omega: xi_1 @ xi_1 / 2 - omega**2 * (xi @ xi) / 2,
        order=2,
        side=side,
        parameters={"omega": real_number(omega, "omega")},
    )
    return _system("second-order-top", lagrangian, reconstruct)


def spline_lagrangian(
    algebra: LieAlgebra,
    order: int,
    metric: ArrayLike | Metric | None,
    tension: float | None,
    side: str,
    constraints: Constraints | None = None,
) -> Lagrangian:
    """½|η_(k−1)|² + ½τ²|ξ|², with η_0 = ξ and η_j = η̇_(j−1) + s Γ(ξ, η_(j−1))."""
    order, metric = checked_order(order, checked_algebra(algebra).dim), Metric(algebra, metric)
    connection = side_sign(side) * _connection(metric)
    products = int(np.count_nonzero(connection)) * comb(order + 1, 3)
    whole_number(products, "the number of products in this spline's Lagrangian", 0, _MOST_PRODUCTS)
    # On its own twice over, only the symmetric part acts. That is zero for a bi-invariant metric.
    symmetric = _cleaned(connection + connection.swapaxes(0, 1), connection) / 2
    adjustable = tension is not None and order > 1

    def function(**arguments: Any) -> Any:
        xi = [arguments[name] for name in derivative_names("xi", order)]
        eta = xi  # The time derivatives of η_j, as far as they are needed.
        for j in range(1, order):
            table = connection if j > 1 else symmetric
            turning = [combine(rate, table) for rate in xi[: order - j]]
            eta = [
                eta[m + 1] + sum(comb(m, i) * (eta[m - i] @ turning[i]) for i in range(m + 1))
                for m in range(order - j)
            ]
        tau = arguments["tension"] if adjustable else tension or 0
        return eta[0] @ metric.flat(eta[0]) / 2 + tau**2 * (xi[0] @ metric.flat(xi[0])) / 2

    parameters = {"tension": tension} if adjustable else None
    return Lagrangian(
        algebra, function, order=order, side=side, constraints=constraints, parameters=parameters
    )


def _connection(metric: Metric) -> Array:
    """Γ[i, j] = ½(ad†_a b + ad†_b a + [b, a]) for the basis elements a = e_i and b = e_j."""
    c, inverse = metric.algebra.structure_constants, metric.sharp(np.eye(metric.algebra.dim))
    # ad†_a b pairs with d as ⟨b, [a, d]⟩.
    dagger = (c @ metric.matrix).swapaxes(1, 2) @ inverse
    size = (abs(c) @ abs(metric.matrix)).swapaxes(1, 2) @ abs(inverse)
    return _cleaned(dagger + dagger.swapaxes(0, 1) - c, size + size.swapaxes(0, 1) + abs(c)) / 2


def _cleaned(array: Array, size: Array) -> Array:
    """Splitting reads the pattern of zeros, so what has cancelled must be exactly zero."""
    return np.where(abs(array) <= 8 * EPSILON * abs(size), 0, array)


def _system(
    name: str,
    lagrangian: Lagrangian,
    reconstruct: bool,
    metric: ArrayLike | Metric | None = None,
    constraints: Constraints | None = None,
) -> OstrogradskySystem:
    algebra, k, s = lagrangian.algebra, lagrangian.order, side_sign(lagrangian.side)
    connection = _connection(Metric(algebra, metric))
    invariants: dict[str, Callable[..., Any]] = {}
    bi_invariant = np.allclose(connection, -connection.swapaxes(0, 1), 1e-14, 0)
    if k > 1 and bi_invariant and not len(inner(lagrangian).constraints):
        pairs = list(zip(derivative_names("xi", k - 1), derivative_names("pi", k - 1), strict=True))
        # A bi-invariant metric has a second symmetry, conjugation, whose momentum this is.
        invariants["K"] = lambda mu, **rest: (
            mu - s * sum(algebra.ad_star(rest[xi], rest[pi]) for xi, pi in pairs)
        )
    example = (
        None if callable(constraints) else _example(lagrangian, reconstruct, constraints or {})
    )
    return lagrangian.ostrogradsky(
        reconstruct=reconstruct, invariants=invariants, name=name, example=example
    )


def _example(
    lagrangian: Lagrangian, reconstruct: bool, constraints: Mapping[str, Any]
) -> dict[str, Any]:
    """A generic state of modest size that meets any constraints."""
    algebra, k = lagrangian.algebra, lagrangian.order
    xi, pi = (derivative_names(stem, k - 1) for stem in ("xi", "pi"))
    names = ["mu", *xi, *pi]
    if k == 2 and algebra.dim == 3:
        state: dict[str, Any] = dict(NHP_START)
    else:
        waves = np.sin(np.arange(1, 1 + len(names) * algebra.dim) ** 2) / 2
        state = dict(zip(names, waves.round(2).reshape(len(names), -1), strict=True))
    for j, name in enumerate(xi):
        rows, wanted = np.empty((0, algebra.dim)), np.empty(0)
        for key, (covectors, values) in constraints.items():
            if key in xi[: j + 1] and np.size(
                covectors
            ):  # It binds each higher derivative too, with the value zero.
                new = np.atleast_2d(covectors)
                rows = np.vstack([rows, new])
                wanted = np.append(wanted, np.full(len(new), values if key == name else 0))
        state[name] = state[name] + np.linalg.pinv(rows) @ (wanted - rows @ state[name])
    if reconstruct:
        state["g"] = np.eye(LiePoisson(algebra, group="g").blocks["g"][0])
    return state
