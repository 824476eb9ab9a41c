"""The equations of a system on flat vectors, and what can be asked about them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, Features, Graph, Program

from .._array_function import ArrayFunction
from .._observable import Quantity
from .._pickling import Picklable
from .._pieces import BoundPiece
from .._scope import Bound, Flat
from .._spaces.structure import Structure, quantities
from .constraints import Holonomic
from .force import Force
from .phases import conserved_norms
from .variational import Variational

# The rounding of an H that has no graph cannot be worked out, so it is given this allowance.
_UNKNOWN_ROUNDING = 1024 * EPSILON
# The share of q·∂H/∂q that counts towards the size of H. It matters only where H is one term that
# passes through zero, and more would make the size depend on where the origin lies.
SENSITIVITY_SHARE = 1e-3


class Dynamics(Picklable):
    """Every function here takes the flat state x, the time t and the flat parameters p.

    The answers in this class are those that need nothing but numbers. A subclass that knows the
    formula gives better ones.

    Attributes:
        owner: The `System` whose inside this is.
        energy: H.
        gradient: ∂H/∂x.
        field: ẋ, with any force.
        force: The rate that is added to the bracket's.
        is_autonomous: Whether neither H nor the force reads the time.
        keeps_energy: Whether H is conserved.
        counts_work: Whether runs should follow the work that the force does.
        compiles: Whether those two take traced arrays, and so can become native code.
        has_exact_field: Whether they are good to round-off, and so fit to take steps with.
        recorded: H on whole arrays, if it was recorded so.
        on_arrays: The same, or else a recording beside the trace, if there are complex blocks.
        typed: H and the force as the user gave them, which see later changes to their variables.
        watched: The user's own invariants.
        pieces: The summands of H, if they were given or could be read off.
        holonomic: Any constraints on the positions.
        variational: Any constraints of the Lagrangian that H comes from.
        start_checks: Each raises if some blocks are no state from which the system can start.
        matrix_gradient: If it is offered, ∂H/∂block by name from (blocks, t, p). The momenta of a
            large su(n) and their slopes are in it as matrices. It must ignore their traces, and
            such a slope must be skew-Hermitian to the bit, or the Casimirs drift.
    """

    _transient = ("cache", "typed")
    compiles = False
    has_exact_field = True
    recorded: ArrayFunction | None = None
    on_arrays: ArrayFunction | None = None
    holonomic: Holonomic | None = None
    variational: Variational | None = None
    force: Force | None = None
    counts_work = True
    typed: Mapping[str, Any] = MappingProxyType({})
    example: Array | None = None
    more_momenta: Callable[[], dict[str, Quantity]] = dict  # For a system that knows further ones.
    matrix_gradient: Callable[[Mapping[str, Array], Any, Array], Mapping[str, Array]] | None = None
    owner: Any

    def __init__(self, space: Structure, energy: Quantity, gradient: Flat, names: Set[str]) -> None:
        """`names` are the blocks, and perhaps `t`, that H may read."""
        self.space, self.layout, self.scope = space, space.layout, energy.scope
        self.energy, self.gradient, self._names = energy, gradient, names
        self.field: Flat = lambda x, t, p: space.field(x, gradient(x, t, p))
        self.is_autonomous = self.keeps_energy = "t" not in names
        self.watched: dict[str, Quantity] = {}
        self.pieces: list[BoundPiece] = []
        self.start_checks: list[Callable[[Mapping[str, Array]], None]] = []

    @property
    def name(self) -> str:
        return self.owner.name

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What integrators derive from this system, such as its split and its machine code."""
        return {}

    @property
    def energy_reads_time(self) -> bool:
        return "t" in self._names

    def add_force(self, function: Callable[..., Mapping[str, Any]]) -> None:
        """Add the rates that a user's function returns to the vector field."""
        self.force, unforced = (force := Force(self, function)), self.field
        self.field = lambda x, t, p: unforced(x, t, p) + force(x, t, p)
        self.is_autonomous &= not force.reads_time
        self.keeps_energy = False

    def need_graph(self, subject: str) -> None:
        """Refuse what only a traced system can do."""
        if not self.compiles:
            raise ValueError(f"{subject} a traced system, not one on the array path")

    # Users' further functions.

    def quantity(self, function: Any, role: str, *, is_scalar: bool = False) -> Quantity:
        """A function of the named blocks, which is traced if the system is."""
        return Quantity.of(self.scope, function, role, is_scalar=is_scalar, traceable=self.compiles)

    def kept(self, function: Any, role: str, *, is_scalar: bool = False) -> Quantity:
        """A `quantity` that was given with H, and is `settled` like it."""
        flat = self.settled(self.quantity(function, role, is_scalar=is_scalar).flat, role)
        return Quantity(self.scope, flat, role, traceable=self.compiles)

    def settled(self, flat: Flat, role: str, extra: int = 0) -> Flat:
        """A function that from now on ignores changes to the variables that it reads."""
        return self.scope.settled(flat, role, extra, traceable=self.compiles)

    def read(self, function: Callable[..., Any], role: str) -> Bound:
        """A function of one number that is given to a run. Equal formulas give equal results."""
        quantity = self.quantity(function, role, is_scalar=True)
        return Bound(quantity.graph if self.compiles else quantity.flat)

    def formula_of(self, quantity: Quantity) -> Graph | Program | None:
        """A quantity's formula, in whichever form can be had."""
        return quantity.graph_if_any

    def features_of(self, *quantities: Quantity) -> Features | None:
        """Where some quantities can do what samples would miss, as far as can be told."""
        return None

    def by_rows(self, function: Callable[..., Array], *sizes: int | None) -> Flat:
        """A function of vectors and numbers, for arrays with a row for each of them."""
        return lambda *arrays: np.array([function(*row) for row in zip(*arrays, strict=True)])

    # What is conserved.

    @property
    def invariants(self) -> dict[str, Quantity]:
        """All but the energy."""
        return self.casimirs | self.momenta | self.watched

    @cached_property
    def casimirs(self) -> dict[str, Quantity]:
        """Those of the space that any force keeps."""
        return self._unbroken(
            quantities(self.scope, self.space.casimirs(), traceable=self.compiles)
        )

    @cached_property
    def momenta(self) -> dict[str, Quantity]:
        """What is conserved because H ignores some blocks or phases, or what a subclass knows."""
        unused = self.layout.shapes.keys() - self._names
        found = {k: v for part in self.space.parts for k, v in part.momenta(unused).items()}
        found = {name: function for name, function in found.items() if name not in self.casimirs}
        if self.on_arrays:
            found |= conserved_norms(self.on_arrays, self.scope)
        return self._unbroken(
            quantities(self.scope, found, traceable=self.compiles) | self.more_momenta()
        )

    def _unbroken(self, found: dict[str, Quantity]) -> dict[str, Quantity]:
        return {name: f for name, f in found.items() if not self.force or self.force.keeps(f)}

    def can_track(self, quantity: Quantity) -> bool:
        """Whether the code that takes a step can also evaluate a quantity."""
        return True

    def is_certain(self, name: str, quantity: Quantity) -> bool:
        """Whether an invariant is known to be conserved. Users may watch anything.

        What a force keeps is known from samples alone.
        """
        return quantity is self.energy or not (self.force or name in self.watched)

    # What is known of H and the vector field.

    features: Features | None = None
    is_polynomial = False

    @property
    def shared_field(self) -> Flat:
        """The vector field, for formulas that use it several times."""
        return self.field

    def gradient_fault(self, x: Array, t: float, p: Array) -> str:
        """What is wrong with the gradient near a start, or nothing."""
        return ""

    def energy_size(self, x: Array, t: Any, p: Array) -> Any:
        """The scale against which to judge a change in H, whose terms may cancel.

        They cannot be told apart here, but H and the kinetic energy together bound them.
        """
        weights = np.full(self.space.dim, 1 / 2)
        weights[self.layout.indices(q for q, _ in self.space.pairs)] = SENSITIVITY_SHARE

        def size(x: Array, t: float, p: Array) -> Any:
            terms = self.layout.field_sizes(abs(x)) * abs(self.gradient(x, t, p))
            return max(abs(self.energy.flat(x, t, p)), terms @ weights)

        return Quantity(self.scope, size, "size", traceable=False).evaluate(x, t, p)

    def energy_uncertainty(self, x: Array, t: Any, p: Array, dx: Array, dt: Any) -> Any:
        """`Quantity.uncertainty` for H."""
        slopes = abs(self.gradient(x, t, p))
        return slopes @ dx + _UNKNOWN_ROUNDING * (abs(self.energy.flat(x, t, p)) + slopes @ abs(x))

    def generic_states(self, count: int) -> Array:
        """States at which to test identities: of order 1, and near the example if there is one."""
        random, n = np.random.default_rng(0), self.space.dim
        x = np.where(
            np.arange(count)[:, None] % 2,
            random.normal(size=(count, n)),
            random.uniform(0.1, 1, (count, n)),
        )
        if self.example is not None and self.example.ndim == 1:
            size = self.layout.block_maxima(abs(self.example))
            x *= np.where(size > 0, size, 1)
        return self.holonomic.project(x, 0.0, self.scope.values(None)) if self.holonomic else x

    def conserves(self, quantity: Quantity, p: Array) -> bool:
        """Whether the exact rate of every entry is zero at a few generic states."""
        raise ValueError("conserves needs a traced system, not one on the array path")
