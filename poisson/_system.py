"""A Hamiltonian on a space."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._checks import Array, brief, frozen, identifier, real_array, shaped
from ._layout import State
from ._observable import Flat, Observable, Scope, scalar
from ._spaces.space import Space, observables
from ._tracing import Graph, TraceError, trace
from ._tracing.tape import Tape, mask_of

MAX_TRACED_SIZE = 2000


@dataclass(frozen=True)
class Piece:
    """One summand of a Hamiltonian, for splitting methods, with its exact flow if you know it.

    Both functions take their arguments by name, as a Hamiltonian does. `flow` also takes the
    duration `dt`, holds `t` fixed, and returns the new values of the blocks that it changes.
    A piece without a flow is split further automatically.
    """

    hamiltonian: Callable[..., Any]
    flow: Callable[..., Mapping[str, Any]] | None = None


class System:
    """A Hamiltonian, written in NumPy, on a Poisson space.

    The arguments of every function are matched by name to blocks, to `t` and to `parameters`.

    Args:
        space: The blocks and their bracket.
        hamiltonian: Returns one number. It is traced once and differentiated exactly.
        parameters: Default values of constants that each `solve` may change without compiling.
        invariants: Further quantities for reports to watch, by name. They may be arrays.
        pieces: Summands of the Hamiltonian, in place of the automatic split.
        gradient: Returns ∂H/∂block for each block, as a mapping. With it nothing is traced, so
            the functions may use FFTs or any library, and the NumPy driver runs them.
        name: What reports call the system.
        example: A typical start.
    """

    def __init__(
        self,
        space: Space,
        hamiltonian: Callable[..., Any],
        *,
        parameters: Mapping[str, Any] | None = None,
        invariants: Mapping[str, Callable[..., Any]] | None = None,
        pieces: Sequence[Piece] | None = None,
        gradient: Callable[..., Mapping[str, Any]] | None = None,
        name: str = "system",
        example: State | None = None,
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError(f"space must be a bracket such as Canonical(...), not {brief(space)}")
        self._space = space
        self.name = str(name)
        self._scope = scope = Scope(space._layout, _defaults(parameters, space))
        self._example = None if example is None else space._layout.pack(example, "example")
        self._traced = gradient is None
        self._energy = self._observable(hamiltonian, "the Hamiltonian", is_scalar=True)
        self._arguments = scope.arguments(hamiltonian)
        self._watched = {
            str(key): self._observable(function, f"the invariant {key!r}")
            for key, function in _mapping(invariants, "invariants").items()
        }
        if "energy" in self._watched:
            raise ValueError("invariants cannot use the name 'energy', which reports give to H")
        self._pieces = [self._piece(piece, i) for i, piece in enumerate(_pieces(pieces))]
        self._gradient: Flat
        self._field: Flat
        if gradient is None:
            self._gradient = self._traced_gradient()
            self._field = trace(self._bracket_field, *scope.sizes)
        else:
            self._gradient = self._flattened(scope.bind(gradient, "gradient"), "gradient")
            self._field = self._bracket_field
        # What integrators derive from this system, such as its split and its machine code.
        self._cache: dict[Any, Any] = {}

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
        self, state: State, *, t: Any = 0.0, parameters: Mapping[str, Any] | None = None
    ) -> Any:
        """H at a state. Leading axes give an array of values."""
        return self._energy(state, t=t, parameters=parameters)

    def rhs(self, t: float, y: State, parameters: Mapping[str, Any] | None = None) -> Array:
        """The vector field as a flat vector, in the form that SciPy's `solve_ivp` takes."""
        # Not `pack` for a flat vector: a solver's trial state may overflow, and it will retry.
        x = self._space.pack(y) if isinstance(y, Mapping) else shaped(y, (self._space.dim,), "y")
        return self._field(x, t, self._scope.values(parameters))

    def __repr__(self) -> str:
        return f"<System {self.name!r} on {self._space}>"

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # The standard pickle cannot take lambdas.

        return _restore, (type(self), cloudpickle.dumps({**self.__dict__, "_cache": {}}))

    def _observable(self, function: Any, role: str, *, is_scalar: bool = False) -> Observable:
        flat = self._scope.bind(function, role)
        flat = scalar(flat, role) if is_scalar else flat
        return Observable(self._scope, flat, role, traceable=self._traced)

    def _piece(self, piece: Piece, index: int) -> tuple[Observable, Flat | None]:
        """A piece's Hamiltonian, and its flow as the increment of x for (x, t, p, dt)."""
        hamiltonian = self._observable(piece.hamiltonian, f"pieces[{index}]", is_scalar=True)
        if piece.flow is None:
            if not self._traced:
                raise ValueError(f"pieces[{index}] needs a flow, since gradient= turns tracing off")
            return hamiltonian, None
        role = f"the flow of pieces[{index}]"
        flow = self._scope.bind(piece.flow, role, ["dt"])
        return hamiltonian, self._flattened(flow, role, as_increment=True)

    def _flattened(self, function: Flat, role: str, *, as_increment: bool = False) -> Flat:
        """Turn a function that returns some blocks into one that returns a flat vector."""
        layout = self._space._layout

        def flat(x: Array, *rest: Any) -> Array:
            blocks = function(x, *rest)
            if not isinstance(blocks, Mapping) or not blocks.keys() <= layout.shapes.keys():
                raise ValueError(f"{role} must return a mapping with blocks among {layout}")
            old, new = layout.unpack(x), {}
            for name, value in blocks.items():
                value = shaped(value, layout.shapes[name], f"{name!r} from {role}")
                new[name] = value - old[name] if as_increment else value
            return layout.join(new)

        return flat

    def _traced_gradient(self) -> Graph:
        advice = "Or pass gradient= to System, which runs any function on the NumPy driver."
        if self._space.dim > MAX_TRACED_SIZE:
            raise ValueError(
                f"the space has {self._space.dim} variables, and the limit for tracing is "
                f"{MAX_TRACED_SIZE}. Pass gradient= to System to run on the NumPy driver."
            )
        try:
            return self._energy._gradient()
        except TraceError as error:
            raise TraceError(f"{error} {advice}") from error.__cause__

    def _bracket_field(self, x: Array, t: Any, p: Array) -> Array:
        return self._space._field(x, self._gradient(x, t, p))

    def _energy_size(self, x: Array, t: Any, p: Array) -> Any:
        """The scale against which to judge a change in H, whose terms may cancel."""
        if self._traced:
            return self._traced_energy_size(x, np.asarray(t)[..., None], p)

        def size(x: Array, t: float, p: Array) -> Any:
            return max(abs(self._energy._flat(x, t, p)), abs(x * self._gradient(x, t, p)).sum() / 2)

        return Observable(self._scope, size, "size", traceable=False)._evaluate(x, t, p)

    @cached_property
    def _traced_energy_size(self) -> Graph:
        def size(x: Array, t: Array, p: Array) -> Any:
            # The second scale matters only where H is one term, which passes through zero.
            sensitivity = abs(x * self._gradient(x, t, p)).sum()
            return np.fmax(self._energy._term_sizes(x, t, p), sensitivity / 1000)

        return trace(size, *self._scope.sizes)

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
            (read,) = Tape(self._energy._graph.function).dependencies()
            unused = {name for name in layout.shapes if not read & mask_of(layout.indices([name]))}
        found = {k: v for part in self._space._parts for k, v in part._momenta(unused).items()}
        found = {name: function for name, function in found.items() if name not in self._casimirs}
        return observables(self._scope, found, traceable=self._traced)


def _restore(cls: type[System], data: bytes) -> System:
    import cloudpickle

    system = cls.__new__(cls)
    system.__dict__.update(cloudpickle.loads(data))
    return system


def _mapping(value: Mapping[str, Any] | None, name: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{name} must be a mapping from name to value, not {brief(value)}")
    return value or {}


def _pieces(pieces: Sequence[Piece] | None) -> Sequence[Piece]:
    if pieces is not None and not (
        isinstance(pieces, Sequence) and pieces and all(isinstance(p, Piece) for p in pieces)
    ):
        raise TypeError(f"pieces must be a list of Piece objects, not {brief(pieces)}")
    return pieces or []


def _defaults(parameters: Mapping[str, Any] | None, space: Space) -> dict[str, Array]:
    defaults = {}
    for name, value in _mapping(parameters, "parameters").items():
        if identifier(name, "a parameter's name") in space.blocks:
            raise ValueError(f"{name!r} cannot be both a block and a parameter")
        defaults[name] = frozen(real_array(value, f"parameters[{name!r}]"))
    return defaults
