"""A Hamiltonian on a space."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from coadjoint_compiler import Array, Graph, Tape, from_casadi, outlined, symbols, to_casadi, trace

from ._array_path import on_arrays, shears
from ._checks import brief, mapping, shaped
from ._constraints import Holonomic
from ._layout import State
from ._observable import Bound, Flat, Observable, Scope, scalar
from ._pickling import Picklable
from ._pieces import BoundPiece, Piece
from ._polynomials import quadratic_integrals
from ._spaces.space import Space, checked_space, observables

_UNTRACED = "a traced system, not one on the array path"


class System(Picklable):
    """A Hamiltonian, written in NumPy, on a Poisson space.

    The arguments of every function are matched by name to blocks, to `t` and to `parameters`.
    Any other variable that a function uses is read now, unless `gradient` is given.

    Args:
        space: The blocks and their bracket.
        hamiltonian: Returns one number. It is traced once and differentiated exactly.
        parameters: Default values of constants that each `solve` may change without compiling.
        invariants: Further quantities for reports to watch, by name. They may be arrays.
        constraints: A function of the positions whose values must stay zero.
        pieces: Summands of the Hamiltonian, in place of the automatic split.
        gradient: Returns ∂H/∂block for each block, as a mapping. With it nothing is traced, so
            the functions may use FFTs or any library, and the NumPy driver runs them.
        arrays: True differentiates the Hamiltonian on whole arrays, for the NumPy driver. False
            traces it in scalars, for native code. By default a large system takes the former.
        name: What reports call the system.
        example: A typical start.
    """

    _transient = ("_cache",)
    _keeps_rest_whole = False  # Whether splitting the terms without μ would break a constraint.

    def __init__(
        self,
        space: Space,
        hamiltonian: Callable[..., Any],
        *,
        parameters: Mapping[str, Any] | None = None,
        invariants: Mapping[str, Callable[..., Any]] | None = None,
        constraints: Callable[..., Any] | None = None,
        pieces: Sequence[Piece] | None = None,
        gradient: Callable[..., Mapping[str, Any]] | None = None,
        arrays: bool | None = None,
        name: str = "system",
        example: State | None = None,
    ) -> None:
        self._space = checked_space(space, "space")
        self.name = str(name)
        self._scope = scope = Scope.checked(space._layout, parameters)
        self._example = None if example is None else space._layout.pack(example, "example")
        if not isinstance(arrays, bool | None):
            raise TypeError(f"arrays must be True, False or None, not {brief(arrays)}")
        if arrays is not None and gradient is not None:
            raise ValueError("give either arrays or gradient, not both")
        self._traced = self._reads_once = gradient is None
        # Each raises if some blocks are no state from which this system can start.
        self._start_checks: list[Callable[[Mapping[str, Array]], None]] = []
        self._energy = self._observable(hamiltonian, "the Hamiltonian", is_scalar=True)
        self._arguments = scope.arguments(hamiltonian)
        if arrays is None and (
            constraints is not None
            or isinstance(hamiltonian, Bound | Observable)
            or any(piece.flow is None for piece in _pieces(pieces))
        ):
            arrays = False
        self._recorded = recorded = on_arrays(space, self._energy, arrays) if self._traced else None
        if recorded:
            self._traced, self._arguments = False, recorded.reads
            self._energy = self._observable(Bound(recorded), "the Hamiltonian")
        self._watched = {
            str(key): self._settled(self._observable(function, f"the invariant {key!r}"))
            for key, function in mapping(invariants, "invariants").items()
        }
        if "energy" in self._watched:
            raise ValueError("invariants cannot use the name 'energy', which reports give to H")
        self._pieces = [self._piece(piece, i) for i, piece in enumerate(_pieces(pieces))]
        self._gradient: Flat
        self._field: Flat
        if recorded:
            self._gradient, self._field = recorded.gradient, self._bracket_field
            self._pieces = self._pieces or shears(space, scope, recorded)
        elif gradient is None:
            self._gradient = self._energy._gradient()
            self._field = trace(self._bracket_field, *scope.sizes)
        else:
            slopes = scope.bind(gradient, "gradient")
            self._gradient = lambda *point: space._layout.returned(slopes(*point), "gradient")
            self._field = self._bracket_field
        self._holonomic = None if constraints is None else self._constrain(constraints)

    @property
    def space(self) -> Space:
        """The blocks and their bracket."""
        return self._space

    @property
    def parameters(self) -> dict[str, Any]:
        """The default parameters. To change one, pass `parameters=` to `solve`."""
        return {name: value[()] for name, value in self._scope.defaults.items()}

    @property
    def example(self) -> dict[str, Array]:
        """A fresh copy of the example start."""
        if self._example is None:
            raise AttributeError(f"{self.name} was built without an example")
        return self._space.unpack(self._example)

    @property
    def invariants(self) -> dict[str, Observable]:
        """Every known invariant but the energy: Casimirs, momenta, and those you gave."""
        return self._casimirs | self._momenta | self._watched

    def energy(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> Any:
        """H at a state. Leading axes, or a trajectory, give an array of values."""
        return self._energy(state, t=t, parameters=parameters)

    def rhs(self, t: float, y: State, parameters: Mapping[str, Any] | None = None) -> Array:
        """The vector field as a flat vector, in the form that SciPy's `solve_ivp` takes."""
        # Not `pack` for a flat vector: a solver's trial state may overflow, and it will retry.
        x = self._space.pack(y) if isinstance(y, Mapping) else shaped(y, (self._space.dim,), "y")
        return self._field(x, t, self._scope.values(parameters))

    def conserves(self, function: Callable[..., Any]) -> bool:
        """Whether every entry of a function of the blocks and `t` is constant along the motion.

        Its exact rate, ∂f/∂t + {f, H}, is compared with zero at a few generic states.
        """
        if not self._traced:
            raise ValueError(f"conserves needs {_UNTRACED}")
        return self._conserves(self._observable(function, "function"), self._scope.values(None))

    def first_integrals(self) -> dict[str, Observable]:
        """A basis of the conserved polynomials of degree 1 and 2, named by their formulas.

        They hold at the default parameters. The space may have up to 40 variables.
        """
        labels = self._space._layout.labels()
        found = quadratic_integrals(self._field, self._generic_states, self._scope.values(None))
        return {
            f.formula(labels): self._observable(Bound(lambda x, t, p, f=f: f(x)), "an integral")
            for f in found
        }

    def project(
        self, state: State, *, t: float = 0.0, parameters: Mapping[str, Any] | None = None
    ) -> dict[str, Array]:
        """A nearby state whose positions and velocities meet the constraints."""
        x = self._space.pack(state)
        if self._holonomic:
            with np.errstate(all="ignore"):
                x = self._holonomic.project(x, t, self._scope.values(parameters))
        return self._space._layout.unpack(x)

    def __repr__(self) -> str:
        return f"<System {self.name!r} on {self._space}>"

    def _observable(self, function: Any, role: str, *, is_scalar: bool = False) -> Observable:
        flat = self._scope.bind(function, role)
        flat = scalar(flat, role) if is_scalar else flat
        return Observable(self._scope, flat, role, traceable=self._traced)

    def _settled(self, function: Observable) -> Observable:
        return function._settled() if self._reads_once else function

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        """What integrators derive from this system, such as its split and its machine code."""
        return {}

    def _constrain(self, constraints: Callable[..., Any]) -> Holonomic:
        if not isinstance(self._gradient, Graph):
            raise ValueError(f"constraints need {_UNTRACED}")
        function = self._observable(constraints, "constraints")
        holonomic = Holonomic(self._space, self._scope, self._gradient, function)
        self._field = holonomic.field
        for name, graph in (("position", holonomic.values), ("velocity", holonomic.rates)):
            self._watched[f"{name} constraints"] = self._observable(Bound(graph), name)
        return holonomic

    def _piece(self, piece: Piece, index: int) -> BoundPiece:
        hamiltonian = self._observable(piece.hamiltonian, f"pieces[{index}]", is_scalar=True)
        hamiltonian = self._settled(hamiltonian)
        if piece.flow is None:
            if not self._traced:
                raise ValueError(f"pieces[{index}] needs a flow, or else {_UNTRACED}")
            return BoundPiece(hamiltonian, None, piece.split, piece._extension)
        role, layout = f"the flow of pieces[{index}]", self._space._layout
        flow = self._scope.bind(piece.flow, role, ["dt"])

        def increment(x: Array, *rest: Any) -> Array:
            return layout.returned(flow(x, *rest), role, less=x)

        if not self._reads_once:
            return BoundPiece(hamiltonian, increment)
        return BoundPiece(
            hamiltonian, self._scope.settled(increment, role, extra=1, traceable=self._traced)
        )

    def _generic_states(self, count: int) -> Array:
        """States at which to test identities: of order 1, and near the example if there is one."""
        random, n = np.random.default_rng(0), self._space.dim
        x = np.where(
            np.arange(count)[:, None] % 2,
            random.normal(size=(count, n)),
            random.uniform(0.1, 1, (count, n)),
        )
        if self._example is not None and self._example.ndim == 1:
            size = self._space._layout.block_maxima(abs(self._example))
            x *= np.where(size > 0, size, 1)
        return self._space.pack(self.project(x)) if self._holonomic else x

    def _conserves(self, function: Observable, parameters: Array) -> bool:
        x, t, p = inputs = symbols(*self._scope.sizes)
        rates = ca.vertcat(to_casadi(self._field(*map(from_casadi, inputs))), 1)
        terms = ca.jacobian(function._graph.expression(x, t, p), ca.vertcat(x, t)) @ ca.diag(rates)
        defect = Graph(
            inputs, ca.norm_inf(ca.sum2(terms)) / (ca.norm_inf(ca.sum2(ca.fabs(terms))) + 1e-300)
        )
        times = np.linspace(0.3, 9, 16)[:, None]
        defects = defect(self._generic_states(16), times, parameters)
        return bool(np.fmax.reduce(defects, axis=None) <= 1e-10)

    def _bracket_field(self, x: Array, t: Any, p: Array) -> Array:
        return self._space._field(x, self._gradient(x, t, p))

    def _energy_size(self, x: Array, t: Any, p: Array) -> Any:
        """The scale against which to judge a change in H, whose terms may cancel."""
        if self._traced:
            return self._traced_energy_size(x, np.asarray(t)[..., None], p)

        # The terms cannot be told apart. But the kinetic energy and H together bound them, and
        # unlike q·∂H/∂q neither depends on where the origin lies.
        pairs = [pair for part in self._space._parts for pair in getattr(part, "_pairs", ())]
        weights = np.full(self._space.dim, 1 / 2)
        weights[self._space._layout.indices(q for q, _ in pairs)] = 1 / 1000

        def size(x: Array, t: float, p: Array) -> Any:
            return max(abs(self._energy._flat(x, t, p)), abs(x * self._gradient(x, t, p)) @ weights)

        return Observable(self._scope, size, "size", traceable=False)._evaluate(x, t, p)

    @cached_property
    def _traced_energy_size(self) -> Graph:
        def size(x: Array, t: Array, p: Array) -> Any:
            # The second scale matters only where H is one term, which passes through zero.
            sensitivity = abs(x * self._gradient(x, t, p)).sum()
            return np.fmax(self._energy._term_sizes(x, t, p), sensitivity / 1000)

        return trace(size, *self._scope.sizes)

    @cached_property
    def _shared_field(self) -> Flat:
        """The vector field, for formulas that use it several times."""
        return outlined(self._field)

    @cached_property
    def _is_autonomous(self) -> bool:
        """Whether H is known not to depend on time."""
        if self._traced:
            return not Tape(self._energy._graph.function).dependencies(1)[0]
        return "t" not in self._arguments

    @cached_property
    def _casimirs(self) -> dict[str, Observable]:
        found = {k: v for part in self._space._parts for k, v in part._casimirs().items()}
        return observables(self._scope, found, traceable=self._traced)

    @cached_property
    def _momenta(self) -> dict[str, Observable]:
        layout = self._space._layout
        unused = layout.shapes.keys() - self._arguments
        if self._traced:
            unused = {
                name for name in layout.shapes if not self._energy._reads(layout.indices([name]))
            }
        found = {k: v for part in self._space._parts for k, v in part._momenta(unused).items()}
        found = {name: function for name, function in found.items() if name not in self._casimirs}
        return observables(self._scope, found, traceable=self._traced)


def _pieces(pieces: Sequence[Piece] | None) -> Sequence[Piece]:
    if pieces is not None and not (
        isinstance(pieces, Sequence) and pieces and all(isinstance(p, Piece) for p in pieces)
    ):
        raise TypeError(f"pieces must be a list of Piece objects, not {brief(pieces)}")
    return pieces or []
