"""The native code of multiple shooting.

Each segment is one step of Dormand and Prince's Runge-Kutta method of order 8, which takes any
vector field and estimates its own error. Structure preservation would buy nothing over one step.
The derivative is that of the step itself, so Newton's method converges quadratically.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from coadjoint_compiler import Array, Graph, jacobian, jvp, trace
from coadjoint_compiler.native import Cases, Formula, Kernels, Memory, Value, graph_writer
from poisson import System
from poisson.extend import Bound, Dynamics, Quantity, Variational, inner

from .._description import per_system
from .._splitting.flows import exact_flow, unit_time
from .array_kernels import ArrayShooting
from .cotangent import Cotangent

_X, _T, _H, _P, _DIRECTIONS, _OUT = range(6)
_UNROLL = 3


class Shooting:
    """Flows, defects and retractions for one system. Arrays have the variable as first axis."""

    def __init__(self, system: Dynamics) -> None:
        self.geometry = geometry = Cotangent(system)
        self.n, self.m = n, m = system.space.dim, geometry.m
        straight = exact_flow(trace(lambda x, t, delta: geometry.lift(x, delta), n, 1, 2 * m))
        if straight is None:
            raise ValueError("a boundary-value problem needs linear or affine actions")
        increment = unit_time(straight, n, 2 * m)
        defect = trace(lambda x, base: np.hstack(geometry.project(base, x - base)), n, n)
        self._kernels = Kernels(
            flow=partial(_write_flow, system, geometry),
            defect=graph_writer(defect),
            move=graph_writer(trace(lambda x, delta: x + increment(x, delta), n, 2 * m)),
        )

    def flow(
        self, x: Array, t: Array, h: Array, p: Array, directions: Sequence[int] = ()
    ) -> tuple[Array, Array, Array, Array]:
        """The end state, the action, the error in each block, and for each direction
        among the 2m positions and momenta the change that it makes in all 2m at the end."""
        n, size, count = self.n, 2 * self.m, len(directions)
        units = np.zeros((size, size))
        units[range(count), directions] = 1
        first = n + 1 + len(self.geometry.block_starts)
        out = self._kernels.call("flow", [x, t, h, p, units], first + count * size, count)
        return out[:n], out[n], out[n + 1 : first], out[first:].reshape(count, size, *x.shape[1:])

    def defect(self, x: Array, base: Array) -> tuple[Array, Array]:
        """`Cotangent.project`, for the change from `base` to x."""
        out = self._kernels.call("defect", [x, base], self.m + 1)
        return out[:-1], out[-1]

    def move(self, x: Array, delta: Array) -> Array:
        """The state after a change of its positions and momenta."""
        return self._kernels.call("move", [x, delta], self.n)

    def node_cost(self, cost: Quantity) -> NodeCost | None:
        """The kernels of a cost, unless it reads the momenta."""
        reads_momenta = cost.reads(self.geometry.momenta.tolist())
        return None if reads_momenta else NodeCost(self.geometry, cost.graph)


@per_system
def shooting(system: Dynamics) -> Shooting | ArrayShooting:
    """The kernels that suit a system."""
    if system.holonomic or system.force or not (system.compiles or system.recorded):
        raise ValueError("a boundary-value problem takes no gradient=, constraints= or force=")
    if system.variational:
        return Shooting(_with_slip(system, system.variational))
    return ArrayShooting(system, system.recorded) if system.recorded else Shooting(system)


def _with_slip(system: Dynamics, constraints: Variational) -> Dynamics:
    """H + slip, with ε as a last parameter."""

    def hamiltonian(x: Array, t: Array, p: Array) -> Array:
        return system.energy.graph(x, t, p[:-1]) + constraints.slip(x, t, p[:-1], p[-1])

    unused = "_".join(["slip", *system.scope.defaults, *system.layout.shapes])
    parameters = {**system.scope.defaults, unused: 0.0}
    return inner(System(system.owner.space, Bound(hamiltonian), parameters=parameters))


class NodeCost:
    """A cost of the positions, with its gradient and the derivative of that."""

    def __init__(self, geometry: Cotangent, cost: Graph) -> None:
        self._m, zero = geometry.m, np.zeros(geometry.m)

        def slopes(function: Callable[..., Array], x: Array, *rest: Array) -> Array:
            """The derivative along each position, as the first axis."""
            along = jacobian(lambda d: function(x + geometry.lift(x, np.hstack([d, zero])), *rest))
            return along(zero).T

        gradient = trace(partial(slopes, cost), *cost.sizes)
        self._kernels = Kernels(
            first=graph_writer(trace(lambda *a: np.hstack([cost(*a), gradient(*a)]), *cost.sizes)),
            second=graph_writer(trace(partial(slopes, gradient), *cost.sizes)),
        )

    def value_and_gradient(self, x: Array, t: Array, data: Array) -> tuple[Array, Array]:
        out = self._kernels.call("first", [x, t, data], 1 + self._m)
        return out[0], out[1:]

    def hessian(self, x: Array, t: Array, data: Array) -> Array:
        """Entry [j, i] is the change of gradient i along position j."""
        out = self._kernels.call("second", [x, t, data], self._m**2)
        return out.reshape(self._m, self._m, *x.shape[1:])


def _write_flow(system: Dynamics, geometry: Cotangent, cases: Cases) -> list[int]:
    from scipy.integrate import DOP853 as TABLE

    f, (n, _, parameters), m = cases.f, system.scope.sizes, geometry.m
    blocks = list(geometry.layout.slices.values())
    stages, width, momenta = len(TABLE.B), n + 1, geometry.momenta

    def with_lagrangian(x: Array, *rest: Array) -> Array:
        lagrangian = x[momenta] @ system.gradient(x, *rest)[momenta] - system.energy.graph(x, *rest)
        return np.hstack([system.field(x, *rest), lagrangian])

    def derivative(x: Array, t: Array, p: Array, v: Array) -> Array:
        return jvp(system.field, (x, t, p), (v, None, None))

    rates = Formula(trace(with_lagrangian, *system.scope.sizes)).outline(f, "rates")
    tangent = Formula(trace(derivative, *system.scope.sizes, n)).outline(f, "tangent")
    # Between changes of the 2m positions and momenta, and changes of the state.
    lift = Formula(trace(geometry.lift, n, 2 * m))
    project = Formula(trace(lambda x, v: np.hstack([geometry.project(x, v)[0], v[momenta]]), n, n))
    start, end, p, times = (f.allocate(size) for size in (width, width, parameters, stages))
    points, slopes = f.allocate(stages * width), f.allocate(stages * width)
    vector, moved = f.allocate(n), f.allocate(n)

    def combination(weights: Array, i: Value) -> Value:
        total = f.constant(0)
        for j in np.flatnonzero(weights).tolist():
            total = f.external("llvm.fmuladd", f.constant(weights[j]), slopes[i + j * width], total)
        return total

    def advance(target: Memory, base: Memory, weights: Array, length: int) -> None:
        unrolled = min(length, _UNROLL)
        with f.range(0, length, unrolled) as (start, _):
            first = (start < length - unrolled).select(start, length - unrolled)
            for i in (first + k for k in range(unrolled)):
                target[i] = f.external("llvm.fmuladd", h, combination(weights, i), base[i])

    with cases.each_group():
        h = cases.load(_H, 0)
        with f.range(0, n) as (i, _):
            start[i] = cases.load(_X, i)
        with f.range(0, parameters) as (i, _):
            p[i] = f.splat(cases.shared(_P)[i])
        start[n] = 0
        for s in range(stages):
            times[s] = cases.load(_T, 0) + h * TABLE.C[s]
            advance(points.at(s * width), start, TABLE.A[s], n)
            f.call(rates, points.at(s * width), times.at(s), p, slopes.at(s * width))
        advance(end, start, TABLE.B, width)
        with f.range(0, width) as (i, _):
            cases.entry(_OUT, i)[0] = end[i]
        for b, block in enumerate(blocks):
            squares = [f.variable(f.constant(0)) for _ in range(2)]
            with f.range(block.start, block.stop) as (i, _):
                for square, weights in zip(squares, (TABLE.E5, TABLE.E3), strict=True):
                    error = combination(weights[:stages], i) * h
                    square[0] += error * error
            fifth, third = (square[0] for square in squares)
            root = f.external("llvm.sqrt", fifth + third * 0.01 + 1e-300)
            cases.entry(_OUT, width + b)[0] = fifth / root

        with f.range(0, cases.count) as (k, _):
            unit = cases.shared(_DIRECTIONS).at(k * (2 * m))
            lifted = lift.emit(f, [start.__getitem__, lambda j: f.splat(unit[j])])
            for row, value in enumerate(lifted):
                vector[row] = value
            for s in range(stages):
                advance(moved, vector, TABLE.A[s], n)
                f.call(tangent, points.at(s * width), times.at(s), p, moved, slopes.at(s * width))
            advance(moved, vector, TABLE.B, n)
            for row, value in enumerate(project.emit(f, [end.__getitem__, moved.__getitem__])):
                cases.entry(_OUT, k * (2 * m) + (width + len(blocks) + row))[0] = value
    return [n, 1, 1, -parameters, -4 * m * m]
