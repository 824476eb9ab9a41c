"""Finite-dimensional real Lie algebras in a basis."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import EPSILON, Array, is_symbolic, lift

from .._checks import brief, frozen, real_array, shaped, whole_number
from .._facade import Facade, inner
from .._pickling import Picklable
from .._polynomials import constant_polynomials
from .group import General, LieGroup, Product

MAX_DIMENSION = 128

# Functions of μ. "{}" in a name stands for the name of the block that holds μ.
Casimirs = dict[str, Callable[[Array], Any]]


class AlgebraCore:
    """The inside of a `LieAlgebra`. Its real forms are the matrices that a state holds."""

    is_tabulated = True  # Whether it has a table of structure constants.

    def __init__(self, algebra: LieAlgebra, has_matrices: bool, casimirs: Casimirs | None) -> None:
        self.algebra, self.has_matrices, self._casimirs = algebra, has_matrices, casimirs

    @cached_property
    def casimirs(self) -> Casimirs:
        """The known ones, or else polynomials of low degree."""
        if self._casimirs is not None:
            return self._casimirs
        ad_star, dim = self.algebra.ad_star, self.algebra.dim
        found = constant_polynomials(lambda mu, xi: ad_star(xi, mu), dim, dim)
        return {f"C{i}({{}})": casimir for i, casimir in enumerate(found, 1)}

    @cached_property
    def killing_form(self) -> Array:
        """tr(ad_a ad_b)."""
        return np.einsum("aij,bji->ab", *[self.algebra.structure_constants] * 2)

    @cached_property
    def real_basis(self) -> Array:
        """The real forms E of the basis."""
        return real_form(self.algebra.basis)

    @cached_property
    def real_group(self) -> General:
        """The formulas of the group of the real forms."""
        if np.iscomplexobj(self.algebra.basis):
            return General(LieAlgebra(self.algebra.name, self.real_basis))
        return inner(self.algebra.group)

    @cached_property
    def real_dual(self) -> Array:
        """`dual` for the real forms."""
        return inner(self.real_group.algebra).dual

    @cached_property
    def dual(self) -> Array:
        """The matrix that takes a flattened element to its coordinates, after a real part."""
        basis = self.algebra.basis
        flat = basis.reshape(len(basis), -1)
        gram = np.real(flat.conj() @ flat.T)
        if np.count_nonzero(gram) == len(basis):
            return flat.conj().T / gram.diagonal()
        sizes = np.sqrt(gram.diagonal())
        dual = np.linalg.pinv(_as_real(basis) / sizes[:, None]) / sizes
        dual[abs(dual) * sizes < 8 * EPSILON] = 0
        real, imaginary = np.split(dual, 2)
        return real - 1j * imaginary if np.iscomplexobj(flat) else real

    def element(self, value: ArrayLike, name: str) -> Array:
        """An argument as checked coordinates."""
        return shaped(value, (self.algebra.dim,), name)

    def real_hat(self, xi: Array) -> Array:
        """Σ ξ_a E_a."""
        return combine(xi, self.real_basis)

    def real_matrix(self, mu: Array) -> Array:
        """A real matrix W whose `real_momentum` is μ."""
        return combine(mu, self.real_dual.T).reshape(self.real_basis.shape[1:])

    def real_momentum(self, w: Array) -> Array:
        """μ_a = ⟨W, E_a⟩."""
        return combine(w.ravel(), self.real_basis.reshape(self.algebra.dim, -1).T)

    def real_inverse(self, g: Array) -> Array:
        """The inverse of an element of `real_group`."""
        is_orthogonal = np.array_equal(self.real_basis, -self.real_basis.swapaxes(1, 2))
        return g.T if is_orthogonal else self.real_group.inverse(g)


class LieAlgebra(Facade[AlgebraCore], Picklable):
    """A real Lie algebra. Its elements, and those of its dual, are vectors of coordinates.

    Get one from `so`, `se`, `su`, `sl`, `abelian`, `from_matrices` or
    `from_structure_constants`. `a + b` is the direct sum. The methods take leading axes, and
    work inside a Hamiltonian.
    """

    def __init__(
        self,
        name: str,
        basis: Array | None,
        constants: Array | None = None,
        *,
        casimirs: Casimirs | None = None,
        group: Callable[[LieAlgebra], General] = General,
    ) -> None:
        self.name, self._constants, self._formulas = name, constants, group
        self._basis = None if basis is None else frozen(basis)
        self._inner = AlgebraCore(self, basis is not None, casimirs)
        self.dim = len(self.basis if constants is None else constants)

    @classmethod
    def from_matrices(cls, matrices: ArrayLike, *, name: str = "g") -> LieAlgebra:
        """The algebra with a basis of square matrices, real or complex, under the commutator."""
        try:
            basis = np.asarray(matrices)
        except ValueError:
            raise ValueError("matrices must all have the same square shape") from None
        parts = [real_array(part, "matrices") for part in (basis.real, np.imag(basis))]
        basis = parts[0] + 1j * parts[1] if parts[1].any() else parts[0]
        if basis.ndim != 3 or basis.shape[1] != basis.shape[2] or not basis.size:
            raise ValueError(f"matrices must have shape (dim, n, n), not {basis.shape}")
        whole_number(len(basis), "the dimension", 1, MAX_DIMENSION)
        sizes = np.linalg.norm(basis, axis=(1, 2))
        if not sizes.all() or np.linalg.matrix_rank(_as_real(basis) / sizes[:, None]) < len(basis):
            raise ValueError("matrices must be linearly independent over the reals")
        algebra = cls(name, basis)
        for i, matrix in enumerate(basis):
            outside = matrix @ basis - basis @ matrix - algebra.hat(algebra.structure_constants[i])
            excess = np.linalg.norm(outside, axis=(1, 2)) / (sizes[i] * sizes)
            if excess.max() > 1e-12:
                raise ValueError(
                    f"matrices must be closed under the commutator, but that of matrices {i} "
                    f"and {excess.argmax()} lies outside their span"
                )
        return algebra

    @classmethod
    def from_structure_constants(cls, constants: ArrayLike, *, name: str = "g") -> LieAlgebra:
        """The algebra with [e_i, e_j] = Σ_k constants[i, j, k] e_k.

        Antisymmetry and the Jacobi identity are checked. The adjoint matrices serve as its
        matrices, so it has a `group` only if its centre is trivial.
        """
        c = real_array(constants, "constants")
        if c.ndim != 3 or len(set(c.shape)) != 1 or not c.size:
            raise ValueError(f"constants must have shape (dim, dim, dim), not {c.shape}")
        whole_number(len(c), "the dimension", 1, MAX_DIMENSION)
        _check_axioms(c)
        c = (c - c.swapaxes(0, 1)) / 2
        faithful = np.linalg.matrix_rank(c.reshape(len(c), -1)) == len(c)
        return cls(name, c.swapaxes(1, 2) if faithful else None, c)

    @property
    def basis(self) -> Array:
        """The basis matrices, with shape (dim, n, n)."""
        if self._basis is None:
            raise ValueError(
                f"{self.name} has a centre, so its structure constants fix no matrix group. "
                "Build it with LieAlgebra.from_matrices."
            )
        return self._basis

    @cached_property
    def structure_constants(self) -> Array:
        """The array c with [e_i, e_j] = Σ_k c[i, j, k] e_k."""
        if self._constants is not None:
            return frozen(self._constants)
        basis, sizes = self.basis, np.linalg.norm(self.basis, axis=(1, 2))
        c = np.array([self.vee(matrix @ basis - basis @ matrix) for matrix in basis])
        # Splitting reads the pattern of zeros, so round-off must not fill it.
        c[abs(c) * sizes < 64 * EPSILON * np.outer(sizes, sizes)[..., None]] = 0
        return frozen((c - c.swapaxes(0, 1)) / 2)

    @cached_property
    def group(self) -> LieGroup:
        """The matrix group."""
        return LieGroup(self._formulas(self))

    def hat(self, xi: ArrayLike) -> Array:
        """The matrix with coordinates ξ."""
        return combine(self._inner.element(xi, "xi"), self.basis)

    def vee(self, matrix: ArrayLike) -> Array:
        """The coordinates of a matrix of the algebra, or of the nearest one."""
        matrix = lift(np.asarray(matrix))
        if matrix.shape[-2:] != self.basis.shape[1:]:
            raise ValueError(f"matrix must have shape {self.basis.shape[1:]}, not {matrix.shape}")
        dual = self._inner.dual
        flat = matrix.reshape(*matrix.shape[:-2], len(dual))
        return combine(flat, dual) if is_symbolic(flat) else np.real(flat @ dual)

    def ad(self, xi: ArrayLike) -> Array:
        """The matrix of η ↦ [ξ, η]."""
        return combine(self._inner.element(xi, "xi"), self.structure_constants.swapaxes(1, 2))

    def bracket(self, xi: ArrayLike, eta: ArrayLike) -> Array:
        """[ξ, η]."""
        return (self.ad(xi) @ self._inner.element(eta, "eta")[..., None])[..., 0]

    def ad_star(self, xi: ArrayLike, mu: ArrayLike) -> Array:
        """ad*_ξ μ, defined by ⟨ad*_ξ μ, η⟩ = ⟨μ, [ξ, η]⟩. On so(3) it is μ × ξ."""
        return (self._inner.element(mu, "mu")[..., None, :] @ self.ad(xi))[..., 0, :]

    def __add__(self, other: LieAlgebra) -> LieAlgebra:
        if not isinstance(other, LieAlgebra):
            return NotImplemented
        whole_number(self.dim + other.dim, "the dimension", 1, MAX_DIMENSION)
        has_matrices = self._inner.has_matrices and inner(other).has_matrices
        casimirs: Casimirs = {}
        for summand, start in ((self, 0), (other, self.dim)):
            part = slice(start, start + summand.dim)
            for name, function in inner(summand).casimirs.items():
                label = name.replace("{}", f"{{}}[{start}:{part.stop}]")
                casimirs[label] = partial(lambda f, part, mu: f(mu[part]), function, part)
        return LieAlgebra(
            f"{self.name} + {other.name}",
            block_diagonal(self.basis, other.basis) if has_matrices else None,
            block_diagonal(self.structure_constants, other.structure_constants),
            casimirs=casimirs,
            group=partial(Product, summands=(self, other)),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LieAlgebra) or not inner(other).is_tabulated:
            return False
        return self is other or np.array_equal(self.structure_constants, other.structure_constants)

    def __hash__(self) -> int:
        return hash(self.dim)

    def __repr__(self) -> str:
        return self.name


def checked_algebra(value: object) -> LieAlgebra:
    """Return `value` if it is an algebra."""
    if not isinstance(value, LieAlgebra):
        advice = ". Vector fields are none: use FieldLagrangian" * hasattr(value, "project")
        raise TypeError(f"algebra must be a LieAlgebra such as so(3), not {brief(value)}{advice}")
    return value


def side_sign(side: object) -> int:
    """The sign s of every formula: +1 for right invariance and −1 for left."""
    if not isinstance(side, str) or side not in ("right", "left"):
        raise ValueError(f"side must be 'right' or 'left', not {brief(side)}")
    return 1 if side == "right" else -1


def real_form(matrices: Array) -> Array:
    """Complex matrices A + iB as the real [[A, −B], [B, A]]. Real ones stay as they are."""
    if not np.iscomplexobj(matrices):
        return matrices
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def combine(weights: Array, arrays: Array) -> Array:
    """Σ_i weights[..., i] arrays[i], which skips the zeros of `arrays` when it is traced."""
    if not is_symbolic(weights):
        return np.tensordot(weights, arrays, axes=1)
    total = np.zeros((*weights.shape[:-1], *arrays.shape[1:]), dtype=object)
    plain = np.asarray(weights)
    for i, array in enumerate(arrays):
        total[..., array != 0] += plain[..., i, None] * array[array != 0]
    return lift(total)


def block_diagonal(first: Array, second: Array) -> Array:
    """An array with `first` in the leading corner and `second` in the opposite one."""
    result = np.zeros(np.add(first.shape, second.shape), np.result_type(first, second))
    result[tuple(slice(n) for n in first.shape)] = first
    result[tuple(slice(n, None) for n in first.shape)] = second
    return result


def _as_real(basis: Array) -> Array:
    flat = basis.reshape(len(basis), -1)
    return np.hstack([flat.real, np.imag(flat)])


def _check_axioms(c: Array) -> None:
    symmetric = abs(c + c.swapaxes(0, 1)) > 1e-12 * abs(c).max(axis=2, keepdims=True)
    if symmetric.any():
        i, j, k = np.argwhere(symmetric)[0]
        raise ValueError(
            f"constants must be antisymmetric in the first two indices, but [{i}, {j}, {k}] is "
            f"{c[i, j, k]:g} and [{j}, {i}, {k}] is {c[j, i, k]:g}"
        )

    def cyclic_sum(c: Array, i: int) -> Array:
        return np.tensordot(c[i], c, 1) + c @ c[:, i] + np.tensordot(c[:, i], c, 1).swapaxes(0, 1)

    size = abs(c)
    for i in range(len(c)):
        broken = abs(cyclic_sum(c, i)) > 1e-11 * cyclic_sum(size, i).max(axis=2, keepdims=True)
        if broken.any():
            j, k, _ = np.argwhere(broken)[0]
            raise ValueError(f"constants break the Jacobi identity for elements {i}, {j} and {k}")
