"""The Legendre transform in a Lagrangian's top derivative, and Ostrogradsky's momenta."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from coadjoint_compiler import Array, Graph, Tape, solve, symbols, terms_of

from .constraints import LinearConstraints
from .jets import Jets
from .newton import stationary_point


class Legendre:
    """The Hamiltonian of a Lagrangian, on the flat state (μ, ξ_0 …, π_0 …, q)."""

    def __init__(self, jets: Jets, constraints: LinearConstraints, parameters: Array) -> None:
        self._jets, self._constraints = jets, constraints
        k, dim = jets.order, jets.xi[0].numel()
        momenta = symbols(*[dim] * k)  # μ is the momentum of ξ_0 as π_j is that of ξ_(j+1).
        inputs = [ca.vertcat(momenta[0], *jets.xi[: k - 1], *momenta[1:], jets.q), jets.t, jets.p]
        top = jets.xi[k - 1]
        free, offset = ca.sparsify(ca.DM(constraints.free)), ca.DM(constraints.offset)
        jets.require_regular(free.T @ self._hessian @ free, parameters, constraints.names[-1])

        (w,) = symbols(free.shape[1])
        ell = ca.substitute(jets.value, top, offset + free @ w)
        best, extreme = _transform(ell, w, free.T @ momenta[-1], inputs, parameters)
        lower = sum(ca.dot(momenta[j], jets.xi[j]) for j in range(k - 1))
        self.hamiltonian = Graph(inputs, lower + ca.dot(momenta[-1], offset) + extreme, ())
        self.top = self._top = Graph(inputs, offset + free @ best)

    @cached_property
    def _hessian(self) -> ca.SX:
        return ca.jacobian(
            self._jets.slope(self._jets.order - 1), self._jets.xi[self._jets.order - 1]
        )

    @cached_property
    def inverse_hessian(self) -> Graph:
        """The inverse of ℓ's Hessian in its top derivative, on ℓ's own arguments."""
        jets = self._jets
        inputs = [ca.vertcat(*jets.xi[: jets.order], jets.q), jets.t, jets.p]
        return Graph(inputs, _inverse(self._hessian), self._hessian.shape)

    @cached_property
    def momenta(self) -> Graph:
        """(μ, π_0, …, π_(k−2)) of a jet, as rows, without any multipliers."""
        jets = self._jets
        rows = [jets.slope(jets.order - 1)]
        for j in range(jets.order - 2, -1, -1):
            rows.insert(0, jets.slope(j) - jets.rate(rows[0]))
        return jets.graph(ca.vcat(rows), (jets.order, jets.xi[0].numel()))

    def jet(self, x: Array, t: Array, p: Array) -> tuple[Array, Array]:
        """The jet of a state, and for each momentum what it has beyond `momenta`, along each ζ.

        Each momentum is linear in one more derivative than the one above it, with the Hessian
        as its coefficient. So the derivatives follow one by one.
        """
        k, zeta = self._jets.order, self._constraints.rows
        m, dim = zeta.shape
        top = self._top(x, t, p)
        leading = top.shape[:-1]
        blocks = np.broadcast_to(x[..., : (2 * k - 1) * dim], (*leading, (2 * k - 1) * dim))
        blocks = blocks.reshape(*leading, 2 * k - 1, dim)
        given = np.concatenate([blocks[..., :1, :], blocks[..., k:, :]], axis=-2)
        jet, beyond = np.zeros_like(blocks), np.zeros((*leading, k, m))
        jet[..., : k - 1, :], jet[..., k - 1, :] = blocks[..., 1:k, :], top
        point = (jet.reshape(*leading, -1), x[..., (2 * k - 1) * dim :], t, p)  # A view of `jet`.
        if not np.isfinite(top).all():
            raise ValueError(f"no value of {self._constraints.names[-1]} has the state's momenta")
        matrix = np.zeros((*leading, dim + m, dim + m))
        matrix[..., :dim, :dim] = self._jets.graph(self._hessian, (dim, dim))(*point)
        matrix[..., dim:, :dim], matrix[..., :dim, dim:] = zeta, zeta.T
        for extra in range(k):
            level = k - 1 - extra
            missing = np.zeros((*leading, dim + m, 1))
            missing[..., :dim, 0] = given[..., level, :] - self.momenta(*point)[..., level, :]
            solution = np.linalg.solve(matrix, missing)[..., 0]
            beyond[..., level, :] = solution[..., dim:]
            if extra:
                jet[..., k - 1 + extra, :] = (-1) ** extra * solution[..., :dim]
        return jet, beyond


def _transform(
    ell: ca.SX, w: ca.SX, momentum: ca.SX, inputs: list[ca.SX], parameters: Array
) -> tuple[ca.SX, ca.SX]:
    """The w at which ⟨momentum, w⟩ − ℓ is stationary, and the value there."""
    state = inputs[0]
    terms = terms_of(ell, ca.vertcat(w, state))
    reading = [ca.depends_on(term, w) for term in terms]
    kinetic, rest = (
        ca.sum1(
            ca.vcat([ca.SX(0), *(t for t, r in zip(terms, reading, strict=True) if r == wanted)])
        )
        for wanted in (True, False)
    )
    tape = Tape(Graph([ca.vertcat(w, state), *inputs[1:]], kinetic).function)
    if tape.degrees((1 << w.numel()) - 1)[0] > 2:
        best = stationary_point(kinetic - ca.dot(momentum, w), w)
        return best, ca.dot(momentum, best) - ca.substitute(kinetic, w, best) - rest

    # Completing the square, rather than substituting, leaves no large terms that cancel.
    zero, slope = ca.SX.zeros(w.numel()), ca.gradient(kinetic, w)
    hessian = ca.substitute(ca.jacobian(slope, w), w, zero)
    inverse = _inverse(hessian)
    centre = -inverse @ ca.substitute(slope, w, zero)
    floor, at_zero = (ca.substitute(kinetic, w, point) for point in (centre, zero))
    if tape.degrees(-1)[0] < np.inf and _is_round_off(floor, at_zero, inputs, parameters):
        floor = ca.SX(0)
    value = ca.dot(momentum, inverse @ momentum) / 2 + ca.dot(momentum, centre) - floor - rest
    return inverse @ momentum + centre, value


def _inverse(matrix: ca.SX) -> ca.SX:
    if not matrix.is_constant():
        return ca.sparsify(solve(matrix, ca.SX.eye(matrix.shape[0])))
    inverse = np.linalg.inv(ca.DM(matrix).full())
    return ca.SX(ca.sparsify(ca.DM((inverse + inverse.T) / 2)))


def _is_round_off(small: ca.SX, large: ca.SX, inputs: list[ca.SX], parameters: Array) -> bool:
    """Whether a polynomial is zero but for squared rounding errors, as a perfect square's least
    value is. A few random points settle that, when the coefficients are plain numbers."""
    if ca.depends_on(large, ca.vertcat(*inputs[1:])) or ca.depends_on(
        small, ca.vertcat(*inputs[1:])
    ):
        return False
    scales = 10.0 ** np.arange(-12, 13, 3)[:, None]
    points = scales * np.random.default_rng(0).normal(size=(len(scales), inputs[0].numel()))
    values = abs(Graph(inputs, ca.vertcat(small, large))(points, 0.0, parameters))
    return bool(np.all(values[:, 0] <= 1e-26 * values[:, 1]))
