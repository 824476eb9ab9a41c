"""The Legendre transform in a Lagrangian's top derivative."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, is_symbolic, mask_of, slope_and_hessian, trace

from .._lie.algebra import combine
from .jets import Jets
from .newton import stationary_point
from .pieces import divided


class Legendre:
    """The `hamiltonian` and the `top` derivative, as graphs on the state (μ, ξ_0 …, π_0 …, q).

    μ is the momentum of ξ_0 as π_j is that of ξ_(j+1).
    """

    def __init__(self, jets: Jets) -> None:
        jets.require_regular()
        self._jets, ell = jets, jets.function.graph
        k, dim = jets.order, jets.algebra.dim
        free, offset = jets.constraints.free, jets.constraints.offset
        n, sizes = free.shape[1], (ell.sizes[0] + (k - 1) * dim, *ell.sizes[1:])

        def constrained(y: Array, t: Array, p: Array) -> Array:
            """ℓ for y = (w, state), where w gives the top derivative."""
            w, _, lower, _, q = np.split(y, n + dim * np.array([0, 1, k, 2 * k - 1]))
            return ell(np.concatenate([lower, offset + combine(w, free.T), q]), t, p)

        whole = trace(constrained, n + sizes[0], *sizes[1:])
        rest, kinetic = divided(whole, lambda _: mask_of(range(n)))

        def both(x: Array, t: Array, p: Array) -> Array:
            mu, *rows = x[: (2 * k - 1) * dim].reshape(-1, dim)
            *momenta, last = mu, *rows[k - 1 :]
            w, extreme = _transform(kinetic, combine(last, free), x, t, p)
            lower = sum(a @ xi for a, xi in zip(momenta, rows, strict=False))
            extreme = extreme - rest(np.append(np.zeros(n), x), t, p)
            return np.append(offset + combine(w, free.T), lower + last @ offset + extreme)

        graph = trace(both, *sizes)
        self.top = trace(lambda *point: graph(*point)[:-1], *sizes)
        self.hamiltonian = trace(lambda *point: graph(*point)[-1], *sizes)
        self._top = self.top  # OLD

    @cached_property
    def inverse_hessian(self) -> Graph:
        """The inverse of ℓ's Hessian in its top derivative, on ℓ's own arguments."""
        jets = self._jets
        return trace(lambda *point: _inverse(jets.curvature(*point)), *jets.function.scope.sizes)

    def jet(self, x: Array, t: Array, p: Array) -> tuple[Array, Array]:
        """The jet of a state, and for each momentum what it has beyond `momenta`, along each ζ.

        Each momentum is linear in one more derivative than the one above it, with the Hessian
        as its coefficient. So the derivatives follow one by one.
        """
        k, zeta = self._jets.order, self._jets.constraints.rows
        m, dim = zeta.shape
        top = self.top(x, t, p)
        leading = top.shape[:-1]
        blocks = np.broadcast_to(x[..., : (2 * k - 1) * dim], (*leading, (2 * k - 1) * dim))
        blocks = blocks.reshape(*leading, 2 * k - 1, dim)
        given = np.concatenate([blocks[..., :1, :], blocks[..., k:, :]], axis=-2)
        jet, beyond = np.zeros_like(blocks), np.zeros((*leading, k, m))
        jet[..., : k - 1, :], jet[..., k - 1, :] = blocks[..., 1:k, :], top
        point = (jet.reshape(*leading, -1), x[..., (2 * k - 1) * dim :], t, p)  # A view of `jet`.
        if not np.isfinite(top).all():
            raise ValueError(
                f"no value of {self._jets.constraints.names[-1]} has the state's momenta"
            )
        matrix = np.zeros((*leading, dim + m, dim + m))
        matrix[..., :dim, :dim] = self._jets.hessian(*point)
        matrix[..., dim:, :dim], matrix[..., :dim, dim:] = zeta, zeta.T
        for extra in range(k):
            level = k - 1 - extra
            missing = np.zeros((*leading, dim + m, 1))
            missing[..., :dim, 0] = given[..., level, :] - self._jets.momenta(*point)[..., level, :]
            solution = np.linalg.solve(matrix, missing)[..., 0]
            beyond[..., level, :] = solution[..., dim:]
            if extra:
                jet[..., k - 1 + extra, :] = (-1) ** extra * solution[..., :dim]
        return jet, beyond


def _transform(kinetic: Graph, momentum: Array, x: Array, t: Array, p: Array) -> tuple[Array, Any]:
    """The w at which ⟨momentum, w⟩ − kinetic((w, x), t, p) is stationary, and the value there."""
    n = len(momentum)

    def ell(w: Array) -> Any:
        return kinetic(np.append(w, x), t, p)

    if kinetic.degrees(mask_of(range(n)))[0] > 2:
        best = stationary_point(lambda w: ell(w) - momentum @ w, n)
        return best, momentum @ best - ell(best)

    # Completing the square, rather than substituting, leaves no large terms that cancel.
    inverse, centre = _square(ell, n)
    floor = 0 if _is_perfect_square(kinetic, n) else ell(centre)
    shift = _times(inverse, momentum)
    return shift + centre, momentum @ shift / 2 + momentum @ centre - floor


def _square(ell: Callable[[Array], Any], n: int) -> tuple[Array, Array]:
    """A quadratic's inverse Hessian, and its stationary point."""
    slope, hessian = slope_and_hessian(ell, np.zeros(n))
    inverse = _inverse(hessian)
    return inverse, _times(-inverse, slope)


def _is_perfect_square(kinetic: Graph, n: int) -> bool:
    """Whether a polynomial's least value is zero but for squared rounding errors.

    A few random points settle that, when the coefficients are plain numbers.
    """

    def floor_and_start(x: Array, t: Array, p: Array) -> list[Any]:
        def ell(w: Array) -> Any:
            return kinetic(np.append(w, x), t, p)

        return [ell(_square(ell, n)[1]), ell(np.zeros(n))]

    if kinetic.degrees()[0] == np.inf:
        return False
    graph = trace(floor_and_start, kinetic.sizes[0] - n, *kinetic.sizes[1:])
    scales = 10.0 ** np.arange(-12, 13, 3)[:, None]
    points = scales * np.random.default_rng(0).normal(size=(len(scales), graph.sizes[0]))
    floor, start = abs(graph(points, 0.0, np.zeros(graph.sizes[2]))).T
    return not any(graph.reads(1) + graph.reads(2)) and bool(np.all(floor <= 1e-26 * start))


def _inverse(hessian: Array) -> Array:
    inverse = np.linalg.inv(hessian)
    return inverse if is_symbolic(inverse) else (inverse + inverse.T) / 2


def _times(matrix: Array, vector: Array) -> Array:
    return matrix @ vector if is_symbolic(matrix) else combine(vector, matrix.T)
