"""Refusing a Lagrangian whose momenta do not determine its top derivative."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array

from .constrained import Constrained

_FIRST_ORDER = (
    "write it as θ(x)·ẋ − H(x). That is System(StructureMatrix({'x': n}, B), H), where B(x) is "
    "np.linalg.inv of the two-form ω[i, j] = ∂θ[j]/∂x[i] − ∂θ[i]/∂x[j]."
)


def require_regular(jets: Constrained) -> None:
    """Raise unless the Hessian is invertible somewhere, in the transform's unknowns."""
    random, parameters = np.random.default_rng(0), jets.scope.values(None)
    free, hessian, width = jets.constraints.free, jets.wide.hessian, jets.width
    scales = 10.0 ** np.array([0, 0, -1, -2, -4, -8, 1, 3, 6])[:, None]
    jet, q = (random.uniform(0.2, 0.9, (len(scales), n)) for n in hessian.sizes[:2])
    matrices = hessian(scales * jet, [q, scales * q], 0.3, parameters)
    matrices = matrices[np.isfinite(matrices).all(axis=(-2, -1))]
    inertia, rows = matrices[:, :width, :width], matrices[:, width:, :width]
    # A constraint has no scale of its own, so it takes that of the inertia.
    rows *= _largest(inertia, (1, 2)) / _largest(rows, (2,))
    matrices[:, :width, width:] = rows.mT
    if not len(matrices) or any(map(_is_invertible, free.T @ matrices @ free)):
        return
    if np.all(np.linalg.matrix_rank(rows) < len(jets.constraints)):
        raise ValueError("the constraints must be independent")
    own = free[:width]
    raise ValueError(f"the Lagrangian is degenerate: {_degeneracy(jets, own.T @ inertia @ own)}")


def _largest(array: Array, axes: tuple[int, ...]) -> Array:
    size = abs(array).max(axis=axes, keepdims=True)
    return np.where(size > 0, size, 1)


def _is_invertible(matrix: Array) -> bool:
    for _ in range(8):  # Balancing makes the test blind to units.
        size = np.sqrt(abs(matrix).max(axis=1))
        matrix = matrix / np.outer(size, size) if size.all() else 0 * matrix
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] > 1e-13)


def _degeneracy(jets: Constrained, hessians: Array) -> str:
    """Why some samples of the Hessian are singular, and what to write instead."""
    k, width, top = jets.order, jets.width, jets.constraints.names[-1]
    if not jets.function.reads(list(range((k - 1) * width, k * width))):
        return f"it does not depend on {top}." + " Lower its order." * (k > 1)
    if hessians.any():
        return (
            f"its second derivative with respect to {top} is singular, so the momenta do not "
            f"determine {top}. Eliminate any variable that has no inertia, and square a "
            f"Lagrangian that is a length. If it is linear in some velocities, {_FIRST_ORDER}"
        )
    if k > 1:
        return (
            f"it is linear in {top}. Integrate that term by parts, and lower the order. If it "
            f"is then linear in the velocity, {_FIRST_ORDER}"
        )
    return f"it is linear in the velocity {top}. For such a system, {_FIRST_ORDER}"
