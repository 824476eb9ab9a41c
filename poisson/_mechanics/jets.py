"""A Lagrangian on symbols for ξ and its derivatives, with the total time derivative."""

from __future__ import annotations

import casadi as ca
import numpy as np

from coadjoint_compiler import Array, Graph, from_casadi, symbols, to_casadi

from .._lie.action import Action


def derivative_names(stem: str, count: int) -> list[str]:
    """`xi`, `xi_1`, `xi_2` and so on."""
    return [f"{stem}_{j}" if j else stem for j in range(count)]


class Jets:
    """Symbols for ξ, ξ̇, …, ξ^(2k−1), q, t and the parameters, with `value` = ℓ in them."""

    def __init__(self, ell: Graph, dim: int, order: int, sign: int, action: Action | None) -> None:
        self.order = order
        self.xi = symbols(*[dim] * (2 * order))
        self.q, self.t, self.p = symbols(ell.sizes[0] - order * dim, *ell.sizes[1:])
        self.value = ell.expression(ca.vertcat(*self.xi[:order], self.q), self.t, self.p)
        self.q_rate = ca.SX(0, 1)
        if action is not None:
            q = from_casadi(self.q).reshape(action.shape)
            self.q_rate = sign * to_casadi(action.generator(from_casadi(self.xi[0]), q))

    def rate(self, expression: ca.SX) -> ca.SX:
        """d/dt, along a curve on which q̇ = s ξ_Q(q)."""
        variables = ca.vertcat(*self.xi[:-1], self.q, self.t)
        return ca.jtimes(expression, variables, ca.vertcat(*self.xi[1:], self.q_rate, 1))

    def slope(self, j: int) -> ca.SX:
        """∂ℓ/∂ξ^(j)."""
        return ca.gradient(self.value, self.xi[j])

    @property
    def hessian(self) -> Graph:
        top = self.order - 1
        return self.graph(ca.jacobian(self.slope(top), self.xi[top]), (self.xi[0].numel(),) * 2)

    def graph(self, output: ca.SX, shape: tuple[int, ...] | None = None) -> Graph:
        """A function of (the flat jet up to ξ^(2k−2), q, t, p)."""
        return Graph([ca.vertcat(*self.xi[:-1]), self.q, self.t, self.p], output, shape)

    def require_regular(self, hessian: ca.SX, parameters: Array, top: str) -> None:
        """Raise unless the Hessian in the top derivative is invertible somewhere."""
        graph = self.graph(hessian, hessian.shape)
        random = np.random.default_rng(0)
        scales = 10.0 ** np.array([0, 0, -1, -2, -4, -8, 1, 3, 6])[:, None]
        jet, q = (random.uniform(0.2, 0.9, (len(scales), n)) for n in graph.sizes[:2])
        matrices = np.concatenate(
            [graph(scales * jet, s * q, 0.3, parameters) for s in (1, scales)]
        )
        matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
        for matrix in matrices:
            for _ in range(8):  # Balancing makes the test blind to units.
                size = np.sqrt(abs(matrix).max(axis=1))
                matrix = matrix / np.outer(size, size) if size.all() else 0 * matrix
            if np.linalg.svd(matrix, compute_uv=False)[-1] > 1e-13:
                return
        if len(matrices):
            raise ValueError(
                f"the Lagrangian is degenerate: its second derivative with respect to {top} is "
                f"singular, so the momenta do not determine {top}. Check its order."
            )
