"""The inside of a `Lagrangian`, and of a `CoordinateLagrangian`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import real_array
from .._facade import inner
from .._layout import Layout, State
from .._lie.action import Action
from .._lie.algebra import LieAlgebra, side_sign
from .._observable import Quantity
from .._pickling import Picklable
from .._scope import Scope, scalar
from .._spaces.canonical import Canonical
from .._spaces.lie_poisson import LiePoisson
from .._spaces.space import Space
from .._system import System
from .constraints import Constraints, LinearConstraints
from .jets import Jets, derivative_names
from .legendre import Legendre


class Reduced(Picklable):
    """ℓ as the observable `function` of (ξ, ξ̇, …, q), with all that follows from it."""

    _transient = ("jets", "legendre")
    system: System | None = None  # The one that `system_of` keeps.

    def __init__(
        self,
        algebra: LieAlgebra,
        function: Callable[..., Any],
        order: int,
        side: str,
        action: Action | None,
        constraints: Constraints | None,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        self.algebra, self.order, self.action = algebra, order, action
        self.side, self.sign = side, side_sign(side)
        names, role = derivative_names("xi", order), "the Lagrangian"
        self.constraints = LinearConstraints(constraints, names, algebra.dim)
        advected = {} if action is None else {"q": action.shape}
        layout = Layout(dict.fromkeys(names, (algebra.dim,)) | advected)
        self.scope = scope = Scope.checked(layout, parameters)
        self.function = Quantity(scope, scalar(scope.bind(function, role), role), role)
        self.function.graph  # noqa: B018  (tracing errors belong here)

    @cached_property
    def jets(self) -> Jets:
        """What needs only derivatives of ℓ."""
        return Jets(self.function.graph, self.algebra.dim, self.order, self.sign, self.action)

    @cached_property
    def legendre(self) -> Legendre:
        """What needs its Legendre transform."""
        return Legendre(self.jets, self.constraints, self.scope.values(None))

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of a jet, of q and of g."""
        shapes = {
            "jet": (2 * self.order - 1, self.algebra.dim),
            "q": self.action.shape if self.action else (),
        }
        has_group = inner(self.algebra).has_matrices
        return shapes | ({"g": inner(self.algebra).real_basis.shape[1:]} if has_group else {})

    def space(self, reconstruct: bool) -> Space:
        """Ostrogradsky's space, with the block `g` if `reconstruct`."""
        advected, group = {"q": self.action} if self.action else None, "g" if reconstruct else None
        space: Space = LiePoisson(
            self.algebra, "mu", side=self.side, advected=advected, group=group
        )
        if self.order == 1:
            return space
        xi, pi = (derivative_names(stem, self.order - 1) for stem in ("xi", "pi"))
        return space + Canonical(xi, pi, self.algebra.dim)

    def checked_jet(
        self, jet: ArrayLike, q: ArrayLike | None, g: ArrayLike | None
    ) -> dict[str, Array]:
        """Those of the three that are given, by name."""
        if (q is None) != (self.action is None):
            raise ValueError("q must be given if, and only if, the Lagrangian has an action")
        if g is not None:
            self.algebra.basis  # noqa: B018  (says why, if there is no group)
        given = {
            name: value for name, value in {"jet": jet, "q": q, "g": g}.items() if value is not None
        }
        blocks = {name: real_array(value, name) for name, value in given.items()}
        if self.order == 1 and blocks["jet"].ndim == 1:
            blocks["jet"] = blocks["jet"][None]
        for name, block in blocks.items():
            shape = self.shapes[name]
            if block.shape[block.ndim - len(shape) :] != shape:
                raise ValueError(f"{name} must have shape {shape}, not {block.shape}")
        return blocks

    def flat_state(self, state: State) -> Array:
        """A state as flat vectors, without `g`."""
        if isinstance(state, Mapping):
            state = {name: block for name, block in state.items() if name != "g"}
        return self.space(reconstruct=False).pack(state)
