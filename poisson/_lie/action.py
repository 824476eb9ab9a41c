"""Left actions of a group on arrays, given by their generators."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, Shape, grad, jvp, trace

from .._checks import brief, frozen, real_array, shaped, whole_number
from .._facade import Facade, inner
from .._layout import Layout, block_shape
from .._scope import Scope
from .algebra import Casimirs, LieAlgebra, checked_algebra, combine, side_sign


class Action:
    """A left action on arrays q of one `shape`, with generator ξ_Q(q) and momentum map J.

    `Action(algebra, shape, generator)` takes your own `generator(xi, q)` in NumPy, and checks
    that it is linear in ξ and that [ξ_Q, η_Q] = −[ξ, η]_Q. The class methods build the usual
    ones. A right action is the left action of the inverse: flip the sign of its generator.
    """

    def __init__(
        self,
        algebra: LieAlgebra,
        shape: int | Shape,
        generator: Callable[[Array, Array], ArrayLike],
    ) -> None:
        self.algebra = checked_algebra(algebra)
        self.shape = block_shape(shape)
        self._label = f"Action({algebra}, {self.shape})"
        if not callable(generator):
            raise TypeError(f"generator must be a function of xi and q, not {brief(generator)}")
        scope = Scope(Layout({"xi": (algebra.dim,), "q": self.shape}))
        graph = scope.record(scope.bind(lambda xi, q: generator(xi, q), "generator"), "generator")
        if graph.shape != self.shape:
            raise ValueError(f"generator must return shape {self.shape}, not {graph.shape}")
        dim, n = algebra.dim, prod(self.shape)
        self._velocity = velocity = trace(lambda xi, q: graph(np.append(xi, q), 0.0, []), dim, n)
        _check_generator(algebra, trace(lambda xi, q: np.ravel(velocity(xi, q)), dim, n))
        pairing = grad(lambda xi, q, p: p @ np.ravel(velocity(xi, q)))
        self._momentum = trace(partial(pairing, np.zeros(dim)), n, n)

    @classmethod
    def linear(
        cls, algebra: LieAlgebra, *, matrices: ArrayLike | None = None, points: int | None = None
    ) -> Action:
        """ξ_Q(q) = Σ ξ_i matrices[i] q, on one vector or on the rows of a set of `points`.

        The default matrices are the algebra's own. Others must be a representation of it.
        """
        core = inner(checked_algebra(algebra))
        basis = core.real_basis if matrices is None else _representation(algebra, matrices)
        return AffineAction(algebra, Affine("linear", basis), points)

    @classmethod
    def affine(cls, algebra: LieAlgebra, *, points: int | None = None) -> Action:
        """The action of homogeneous matrices, such as SE(n), on a point or a set of `points`."""
        basis = inner(checked_algebra(algebra)).real_basis
        if basis[:, -1].any():
            raise ValueError(
                f"an affine action needs homogeneous matrices, as se(n) has; {algebra} has none"
            )
        return AffineAction(
            algebra, Affine("affine", basis[:, :-1, :-1], basis[:, :-1, -1]), points
        )

    @classmethod
    def adjoint(cls, algebra: LieAlgebra) -> Action:
        """ξ_Q(η) = [ξ, η], on the algebra."""
        constants = checked_algebra(algebra).structure_constants
        return AffineAction(algebra, Affine("adjoint", constants.swapaxes(1, 2)))

    @classmethod
    def coadjoint(cls, algebra: LieAlgebra) -> Action:
        """ξ_Q(μ) = −ad*_ξ μ, on the dual of the algebra."""
        constants = checked_algebra(algebra).structure_constants
        return AffineAction(algebra, Affine("coadjoint", -constants))

    @classmethod
    def on_group(cls, algebra: LieAlgebra, *, side: str = "right") -> Action:
        """The action on square matrices under which q̇ = s ξ_Q(q) is the motion of g.

        It is ξ_Q(g) = ξg for `side="right"` and −gξ for `side="left"`.
        """
        basis = inner(checked_algebra(algebra)).real_basis
        on_columns = side_sign(side) > 0
        matrices = basis if on_columns else -basis.swapaxes(1, 2)
        return AffineAction(algebra, Affine("on_group", matrices, None, on_columns), len(basis[0]))

    def generator(self, xi: ArrayLike, q: ArrayLike) -> Array:
        """ξ_Q(q), the velocity of q under exp(tξ)."""
        return self._velocity(inner(self.algebra).element(xi, "xi"), self._flat(q, "q"))

    def momentum(self, q: ArrayLike, p: ArrayLike) -> Array:
        """J(q, p), defined by ⟨J, ξ⟩ = ⟨p, ξ_Q(q)⟩. For rotations of ℝ³ it is q × p."""
        return self._momentum(self._flat(q, "q"), self._flat(p, "p"))

    def __repr__(self) -> str:
        return self._label

    def _flat(self, value: ArrayLike, name: str) -> Array:
        array = shaped(value, self.shape, name)
        return array.reshape(*array.shape[: array.ndim - len(self.shape)], -1)


class Affine:
    """The inside of an `AffineAction`: A and b for each element of the basis.

    `kind` is the class method of `Action` that made it.
    """

    def __init__(
        self, kind: str, matrices: Array, shifts: Array | None = None, transposed: bool = False
    ) -> None:
        self.kind, self.matrices, self.transposed = kind, frozen(matrices), transposed
        self.shifts = frozen(np.zeros(matrices.shape[:2]) if shifts is None else shifts)

    @property
    def homogeneous(self) -> Array:
        """The generators as matrices, with one more row and column if there are shifts."""
        if not self.shifts.any():
            return self.matrices
        top = np.concatenate([self.matrices, self.shifts[:, :, None]], axis=2)
        return np.pad(top, ((0, 0), (0, 1), (0, 0)))


class AffineAction(Action, Facade[Affine]):
    """ξ_Q(v) = A(ξ) v + b(ξ) on each row v of q, or on each column if `transposed`."""

    def __init__(self, algebra: LieAlgebra, affine: Affine, points: int | None = None) -> None:
        self.algebra, self._inner, n = algebra, affine, affine.matrices.shape[1]
        self.shape = block_shape(n if points is None else (whole_number(points, "points", 1), n))
        self._label = f"Action.{affine.kind}({algebra})"

    def generator(self, xi: ArrayLike, q: ArrayLike) -> Array:
        xi = inner(self.algebra).element(xi, "xi")
        moved = self._rows(q, "q") @ combine(xi, self._inner.matrices).swapaxes(-1, -2)
        rows = moved + combine(xi, self._inner.shifts)[..., None, :]
        if len(self.shape) == 1:
            return rows[..., 0, :]
        return rows.swapaxes(-1, -2) if self._inner.transposed else rows

    def momentum(self, q: ArrayLike, p: ArrayLike) -> Array:
        q, p = self._rows(q, "q"), self._rows(p, "p")
        outer = p.swapaxes(-1, -2) @ q
        matrices = self._inner.matrices.reshape(self.algebra.dim, -1).T
        turning = combine(outer.reshape(*outer.shape[:-2], -1), matrices)
        return turning + combine(p.sum(axis=-2), self._inner.shifts.T)

    def _rows(self, value: ArrayLike, name: str) -> Array:
        array = shaped(value, self.shape, name)
        if len(self.shape) == 1:
            return array[..., None, :]
        return array.swapaxes(-1, -2) if self._inner.transposed else array


def checked_action(action: object, algebra: LieAlgebra) -> Action:
    """Return `action` if it is one of `algebra`."""
    if not isinstance(action, Action):
        raise TypeError(f"expected an Action such as Action.linear(so(3)), not {brief(action)}")
    if action.algebra != algebra:
        raise ValueError(f"the action must be one of {algebra}, not of {action.algebra}")
    return action


def same_action(first: Action, second: Action) -> bool:
    """Whether two actions of one algebra have the same generator."""
    random = np.random.default_rng(0)
    xi, q = random.normal(size=first.algebra.dim), random.uniform(0.1, 0.6, first.shape)
    return first.shape == second.shape and np.allclose(
        first.generator(xi, q), second.generator(xi, q), rtol=1e-12, atol=0, equal_nan=True
    )


def invariants_of(action: Action) -> Casimirs:
    """Functions of q that the action is known to keep, if they are small enough to watch."""
    if not isinstance(action, AffineAction):
        return {}
    own, shape = inner(action), action.shape
    if not own.shifts.any() and np.array_equal(own.matrices, -own.matrices.swapaxes(1, 2)):
        if len(shape) == 1:
            return {"|{}|^2": lambda q: q @ q}
        gram = {"{}^T {}": lambda q: q.T @ q} if own.transposed else {"{} {}^T": lambda q: q @ q.T}
        return gram if shape[0] <= 32 else {}
    if own.kind == "on_group" and shape[0] <= 6 and not own.matrices.trace(0, 1, 2).any():
        return {"det({})": np.linalg.det}
    return {}


def cayley_increment(action: AffineAction, xi: Array, q: Array) -> Array:
    """The change of q under the Cayley map of the generator."""
    half, velocity = combine(xi, inner(action).matrices) / 2, action.generator(xi, q)
    inverse = np.linalg.inv(np.eye(len(half)) - half)
    return inverse @ velocity if inner(action).transposed else velocity @ inverse.T


def _representation(algebra: LieAlgebra, matrices: ArrayLike) -> Array:
    r = real_array(matrices, "matrices")
    dim = algebra.dim
    if r.ndim != 3 or r.shape != (dim, r.shape[1], r.shape[1]) or not r.size:
        raise ValueError(f"matrices must have shape ({dim}, n, n), not {r.shape}")
    for i, matrix in enumerate(r):
        wrong = matrix @ r - r @ matrix - combine(algebra.structure_constants[i], r)
        size = combine(abs(algebra.structure_constants[i]), abs(r)) + abs(matrix) @ abs(r)
        if np.any(abs(wrong) > 1e-11 * size.max(axis=(1, 2), keepdims=True)):
            raise ValueError(
                f"matrices must represent {algebra}, but the commutators of matrix {i} differ "
                "from the brackets of its element"
            )
    return r


def _check_generator(algebra: LieAlgebra, field: Graph) -> None:
    dim, n = field.sizes
    slope = trace(lambda xi, q, direction: jvp(field, (xi, q), (None, direction)), dim, n, n)
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 8, dim))
    points = random.uniform(0.1, 0.6, (8, n)) * np.array([1, -1, 5, -5] * 2)[:, None]
    first, second = field(a, points), field(b, points)
    if not np.isfinite(first).all(axis=1).any():
        raise ValueError("generator cannot be checked: it is not finite for entries of q near 1")

    def differ(*terms: Array) -> bool:
        size = np.abs(terms).max(axis=2, keepdims=True).sum(axis=0)
        return bool(np.any(abs(np.sum(terms, axis=0)) > 1e-9 * size))

    if differ(field(a + 2 * b, points), -first, -2 * second):
        raise ValueError("generator must be linear in xi")
    commutator = slope(b, points, first), -slope(a, points, second)
    bracket = field(algebra.bracket(a, b), points)
    if differ(*commutator, bracket):
        hint = "" if differ(*commutator, -bracket) else " This is a right action: flip its sign."
        raise ValueError(
            f"generator must be that of a left action of {algebra}: [ξ_Q, η_Q] = −[ξ, η]_Q.{hint}"
        )
