"""Functions on a space, as users call them and as the library does."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from coadjoint_compiler import (
    Array,
    Graph,
    Operation,
    Program,
    Recorded,
    TraceError,
    apply,
    error_bound,
    grad,
    is_symbolic,
    mask_of,
    record,
    term_sizes,
    trace,
)

from ._checks import real_array
from ._facade import Facade
from ._layout import State, with_context
from ._pickling import Picklable
from ._scope import Flat, Scope, scalar

_GAIN = 1024  # Errors of a few roundings, so enlarged, still move a value linearly.
_MOST_CHECKED = 10**5  # A formula with much larger arrays on the way is too dear for NumPy.


class Quantity:
    """A function `flat` of (x, t, p), which is traced when its formula is first needed.

    `role` is what messages call it. Unless it is `traceable`, it is only ever called on numbers.
    """

    def __init__(self, scope: Scope, flat: Flat, role: str, *, traceable: bool = True) -> None:
        self.scope, self.flat, self.role, self._traceable = scope, flat, role, traceable

    @classmethod
    def of(
        cls,
        scope: Scope,
        function: Callable[..., Any],
        role: str,
        *,
        is_scalar: bool = False,
        traceable: bool = True,
    ) -> Quantity:
        """From a user's function of named blocks."""
        flat = scope.bind(function, role)
        return cls(scope, scalar(flat, role) if is_scalar else flat, role, traceable=traceable)

    @cached_property
    def graph(self) -> Graph:
        """The formula, or a `TraceError` that says why there is none."""
        if not isinstance(self.flat, Graph):
            self.flat = self.scope.record(self.flat, self.role)
        return self.flat

    @cached_property
    def graph_if_any(self) -> Graph | None:
        try:
            return self.graph if self._traceable else None
        except TraceError:
            return None

    @cached_property
    def program(self) -> Program | None:
        """The formula on whole arrays, if it can be recorded and then gives the same numbers."""
        sample = self._sample
        try:
            program = record(lambda *point: [self.flat(*point)], *map(np.shape, sample))
            if program.largest > 10 * len(sample[0]) + _MOST_CHECKED and not program.is_doubtful:
                return program
            with np.errstate(all="ignore"):
                found, direct = program(*sample)[0], np.asarray(self.flat(*sample), float)
        except Exception:  # Only H has to be recordable. Any other function may do as it likes.
            return None
        slack = 1e-9 * (np.nanmax(abs(direct), initial=0) + 1)
        return (
            None if found.shape != direct.shape or np.any(abs(found - direct) > slack) else program
        )

    @property
    def _sample(self) -> tuple[Any, ...]:
        x = np.random.default_rng(0).uniform(0.2, 0.7, self.scope.layout.size)
        return x, np.float64(0.3), self.scope.values(None)

    def _on_arrays(self, *point: Any) -> Any:
        """Within a recording. A function with no formula is left for Python to call."""
        if self.program:
            return self.program(*point)[0]
        with np.errstate(all="ignore"):
            shape = np.shape(self.flat(*self._sample))
        run = lambda _, x, t, p: self.flat(x, t[()], p)  # noqa: E731
        return apply(Operation(shape, run, None, boolean=lambda _: False), *point)

    def evaluate(self, x: Array, t: Any, p: Array) -> Any:
        """The value for flat arguments, whose leading axes broadcast."""
        if isinstance(x, Recorded):
            return self._on_arrays(x, t, p)
        if self.graph_if_any is not None:
            return self.graph(x, t if is_symbolic(t) else np.asarray(t)[..., None], p)
        leading = np.broadcast_shapes(x.shape[:-1], np.shape(t), p.shape[:-1])
        x, p = (np.broadcast_to(a, (*leading, a.shape[-1])) for a in (x, p))
        t = np.broadcast_to(t, leading)
        values = np.array([self.flat(x[i], t[i], p[i]) for i in np.ndindex(leading)], dtype=float)
        return values.reshape(leading + values.shape[1:])[()]

    def size(self, x: Array, t: Any, p: Array) -> Any:
        """The sum of the terms' magnitudes: the scale of the errors in a value that cancels."""
        if self.graph_if_any is None:
            # Terms that cancel no longer do after an irregular nudge of the state.
            value, nudge = self.evaluate(x, t, p), np.sin(np.arange(1.0, x.shape[-1] + 1) ** 2)
            change = self.evaluate(x * (1 + 1e-6 * nudge), t, p) - value
            return np.fmax(abs(value), 1e6 * abs(change))
        return self._term_sizes(x, t if is_symbolic(t) else np.asarray(t)[..., None], p)

    def uncertainty(self, x: Array, t: Any, p: Array, dx: Array, dt: Any) -> Any:
        """How far rounding, and small errors in one state and its time, can move the value."""
        if self.graph_if_any is not None:
            return self._error_bound(x, t, p, dx, dt)
        # Nudges that are large enough to rise above rounding, both regular and irregular.
        value, waves = self.evaluate(x, t, p), np.sin(np.arange(1.0, len(x) + 1) ** 2)
        nudged = [(x + _GAIN * dx, t), (x + _GAIN * dx * waves, t), (x, t + _GAIN * dt)]
        return sum(abs(self.evaluate(*point, p) - value) for point in nudged) / _GAIN

    def reads(self, indices: list[int]) -> bool:
        """Whether the value depends on any of some variables, as far as can be told."""
        return self.graph_if_any is None or any(m & mask_of(indices) for m in self.graph.reads())

    def gradient(self) -> Graph:
        """The graph of the derivative with respect to the state, along the last axis."""
        return trace(grad(self.graph), *self.scope.sizes)

    @cached_property
    def _term_sizes(self) -> Graph:
        return term_sizes(self.graph)

    @cached_property
    def _error_bound(self) -> Graph:
        return error_bound(self.graph)


class Observable(Facade[Quantity], Picklable):
    """A function on a space, such as a Casimir, an invariant or a bracket of two functions.

    Call it with a state, a trajectory, or blocks as keywords. Leading axes give an array of values.
    It can stand wherever a function of named blocks is expected.
    """

    def __init__(self, quantity: Quantity) -> None:
        self._inner = quantity
        names = (*quantity.scope.layout.shapes, "t")
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
        )

    def __call__(
        self,
        state: State | None = None,
        /,
        *,
        t: Any = None,
        parameters: Mapping[str, Any] | None = None,
        **blocks: Any,
    ) -> Any:
        scope = self._inner.scope
        state, t, used = with_context(state, t, parameters)
        # A trajectory's parameters mean nothing to a function on a bare space.
        parameters = used if scope.defaults else parameters
        if state is None and is_symbolic(*blocks.values()):
            return self._inner.flat(scope.layout.join(blocks), t, scope.values(parameters))
        x = scope.layout.pack(blocks if state is None else state, "state")
        return self._inner.evaluate(x, real_array(t, "t"), scope.values(parameters))

    def __repr__(self) -> str:
        return f"<{self._inner.role}, a function of {', '.join(self._inner.scope.layout.shapes)}>"
