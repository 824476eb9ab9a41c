"""The Legendre transform in a Lagrangian's top derivative."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, grad, inverse_hessian, mask_of, terms, trace

from .._lie.algebra import combine
from .constrained import Constrained
from .newton import stationary_point
from .pieces import divided
from .regularity import require_regular


class Legendre:
    """The `hamiltonian` and the `top` derivative, as graphs on the state (μ, ξ_0 …, π_0 …, q).

    μ is the momentum of ξ_0 as π_j is that of ξ_(j+1).
    """

    def __init__(self, jets: Constrained) -> None:
        require_regular(jets)
        self.jets, ell, k, dim = jets, jets.wide.function.graph, jets.order, jets.width
        free, offset = jets.constraints.free, jets.constraints.offset
        padding = np.zeros((k - 1, len(jets.constraints)))

        def in_unknowns(y: Array, t: Array, p: Array) -> Array:
            """ℓ + Λ·C for y = (w, ξ_0 …, q), where w gives the top derivative and Λ."""
            w, lower, q = np.split(y, [n, n + (k - 1) * dim])
            rows = np.hstack([lower.reshape(k - 1, dim), padding]).ravel()
            return ell(np.concatenate([rows, offset + combine(w, free.T), q]), t, p)

        def both(x: Array, t: Array, p: Array) -> Array:
            mu, xi, pi, q = np.split(x, [dim, k * dim, (2 * k - 1) * dim])
            lower, last = np.split(np.append(mu, pi), [len(xi)])
            w, value = transform(np.concatenate([combine(last, free[:dim]), xi, q]), t, p)
            top = offset[:dim] + combine(w, free[:dim].T)
            return np.append(top, lower @ xi + last @ offset[:dim] + value)

        n, (size, *others) = free.shape[1], jets.scope.sizes
        transform = _transformed(trace(in_unknowns, size - dim + n, *others), n)
        graph = trace(both, size + (k - 1) * dim, *others)
        self.top, self.hamiltonian = graph.take(range(dim)), graph.take([dim]).sum()

    @cached_property
    def inverse_hessian(self) -> Graph:
        """The inverse of ℓ's Hessian in its top derivative, on ℓ's own arguments."""
        jets = self.jets

        def rows(*point: Array) -> list[Array]:
            return [*map(inverse_hessian(*jets.in_top(*point)), np.eye(jets.width))]

        return trace(rows, *jets.scope.sizes)

    def arguments(self, x: Array, t: Any, p: Array) -> Array:
        """(ξ, …, ξ^(k−1), q) at a state, whose further blocks are ignored."""
        k, dim, x = self.jets.order, self.jets.width, x[: self.top.sizes[0]]
        return np.concatenate([x[dim : k * dim], self.top(x, t, p), x[(2 * k - 1) * dim :]])

    def force(self, x: Array, t: Any, p: Array) -> Array:
        """The force at a state."""
        assert self.jets.force
        return self.jets.force(self.arguments(x, t, p), t, p)

    def jet(self, x: Array, t: Array, p: Array) -> Array:
        """The jet of a state, with the columns of any multipliers."""
        jets, k, dim, top = self.jets, self.jets.order, self.jets.width, self.top(x, t, p)
        if not np.isfinite(top).all():
            raise ValueError(f"no value of {jets.constraints.names[-1]} has the state's momenta")
        leading, (core, q) = top.shape[:-1], np.split(x, [(2 * k - 1) * dim], axis=-1)
        rows = core.reshape(*core.shape[:-1], 2 * k - 1, dim)
        jet = np.zeros((*leading, 2 * k - 1, jets.wide.width))
        jet[..., : k - 1, :dim], jet[..., k - 1, :dim] = rows[..., 1:k, :], top
        momenta = np.zeros((*leading, k, jets.wide.width))
        momenta[..., :dim] = rows[..., [0, *range(k, 2 * k - 1)], :]
        unknown = np.ones(momenta.shape[-2:], bool)
        unknown[0] = len(jets.constraints) > 0  # The top row lacks only its multipliers.
        return jets.wide.completed(jet, momenta, unknown, q, t, p)

    def state(self, jet: Array, q: Array, t: Array, p: Array) -> Array:
        """The flat state of such a jet."""
        jets, k, dim, leading = self.jets, self.jets.order, self.jets.width, jet.shape[:-2]
        momenta = jets.wide.momenta(jet.reshape(*leading, -1), q, t, p)[..., :dim]
        if not np.isfinite(momenta).all():
            raise ValueError("the Lagrangian has no derivative at this jet")
        jet = jet[..., :k, :dim]
        rows = np.concatenate([momenta[..., :1, :], jet[..., :-1, :], momenta[..., 1:, :]], axis=-2)
        blocks = rows.reshape(*leading, -1), np.broadcast_to(q, (*leading, q.shape[-1]))
        x = np.concatenate(blocks, axis=-1)
        scale = abs(jet).max(axis=(-2, -1))[..., None] + abs(momenta).max()
        if not np.all(abs(self.top(x, t, p) - jet[..., -1, :]) <= 1e-6 * scale):
            raise ValueError(
                "the Legendre transform is not one to one here: the momenta of this jet belong "
                f"to another {jets.constraints.names[-1]}, nearer to zero"
            )
        return x


def _transformed(ell: Graph, n: int) -> Callable[..., tuple[Array, Any]]:
    """The Legendre transform in w, the first n variables, whose place their momenta take.

    It gives the w at which ⟨momenta, w⟩ − ℓ is stationary, and the value there.
    """
    each, in_w = terms(ell), mask_of(range(n))
    reading = [bool(mask & in_w) for mask in each.reads()]
    kinetic, rest = divided(each, reading)
    solver = _by_square if max(each.degrees(in_w), default=0) <= 2 else _by_newton

    def solved(y: Array, t: Array, p: Array) -> Array:
        w, gain, floor = solver(lambda w: kinetic(np.append(w, y[n:]), t, p), y[:n])
        return np.append(w, [gain, floor, kinetic(np.append(np.zeros(n), y[n:]), t, p)])

    parts = trace(solved, *ell.sizes)
    is_square = solver is _by_square and _has_no_floor(parts, each, reading)

    def transform(*point: Array) -> tuple[Array, Any]:
        w, (gain, floor, _) = np.split(parts(*point), [n])
        return w, gain - (0 if is_square else floor) - rest(*point)

    return transform


def _by_newton(ell: Callable[[Array], Any], momentum: Array) -> tuple[Array, Any, Any]:
    """The stationary point, and the value there as a gain less a floor."""
    best = stationary_point(lambda w: ell(w) - momentum @ w, len(momentum))
    return best, momentum @ best, ell(best)


def _by_square(ell: Callable[[Array], Any], momentum: Array) -> tuple[Array, Any, Any]:
    """The same for a quadratic. Completing the square leaves no large terms that cancel."""
    zero = np.zeros(len(momentum))
    inverse = inverse_hessian(ell, zero)
    shift, centre = inverse(momentum), -inverse(grad(ell)(zero))
    return shift + centre, momentum @ shift / 2 + momentum @ centre, ell(centre)


def _has_no_floor(parts: Graph, each: Graph, reading: list[bool]) -> bool:
    """Whether a polynomial's least value is zero but for squared rounding errors, as a perfect
    square's is. A few random points settle that, when the coefficients are plain numbers."""
    if np.inf in compress(each.degrees(), reading):
        return False
    for i in (1, 2):  # The time and the parameters. The terms are the quicker to ask.
        if any(compress(each.reads(i), reading)) and any(parts.reads(i)[-2:]):
            return False
    scales = 10.0 ** np.arange(-12, 13, 3)[:, None]
    points = scales * np.random.default_rng(0).normal(size=(len(scales), parts.sizes[0]))
    *_, floor, at_zero = abs(parts(points, 0.0, np.zeros(parts.sizes[2]))).T
    return bool(np.all(floor <= 1e-26 * at_zero))
