"""The native code of multiple shooting.

Each segment is one step of Dormand and Prince's Runge-Kutta method of order 8, which takes any
vector field and estimates its own error. Structure preservation would buy nothing over one step.
The derivative is that of the step itself, so Newton's method converges quadratically.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import casadi as ca
import numpy as np

from coadjoint_compiler import Array, Graph, from_casadi, symbols, to_casadi, trace
from coadjoint_compiler.native import (
    DOUBLE,
    INT,
    POINTER,
    Cases,
    Formula,
    Function,
    Kernels,
    Memory,
    Value,
    graph_writer,
)
from poisson.extend import Dynamics

from .._description import per_system
from .array_kernels import ArrayShooting
from .cotangent import Cotangent

_X, _T, _H, _P, _WEIGHTS, _DIRECTIONS, _OUT = range(7)
_UNROLL = 3


class Shooting:
    """Flows, defects and retractions for one system. Arrays have the variable as first axis."""

    def __init__(self, system: Dynamics) -> None:
        self.geometry = geometry = Cotangent(system)
        self.n, self.m = n, m = system.space.dim, geometry.m
        retraction = geometry.retraction()

        def moved(x: Array, delta: Array) -> Array:
            y = retraction(x, delta[:m])
            y[geometry.momenta] = x[geometry.momenta] + delta[m:]
            return y

        self._kernels = Kernels(
            {
                "flow": partial(_write_flow, system, geometry),
                "defect": graph_writer(
                    trace(lambda x, y: np.hstack(geometry.difference(x, y)), n, n)
                ),
                "move": graph_writer(trace(moved, n, 2 * m)),
            }
        )

    def flow(
        self, x: Array, t: Array, h: Array, p: Array, weights: Array, directions: Sequence[int] = ()
    ) -> tuple[Array, Array, Array, Array]:
        """The end state, the action, the error in the given weights, and for each direction
        among the 2m positions and momenta the change that it makes in all 2m at the end."""
        n, size, count = self.n, 2 * self.m, len(directions)
        units = np.zeros((size, size))
        units[range(count), directions] = 1
        out = self._kernels.call("flow", [x, t, h, p, weights, units], n + 2 + count * size, count)
        return out[:n], out[n], out[n + 1], out[n + 2 :].reshape(count, size, *x.shape[1:])

    def defect(self, x: Array, base: Array) -> tuple[Array, Array]:
        """`Cotangent.difference`."""
        out = self._kernels.call("defect", [x, base], self.m + 1)
        return out[:-1], out[-1]

    def move(self, x: Array, delta: Array) -> Array:
        """The state after a change of its positions and momenta."""
        return self._kernels.call("move", [x, delta], self.n)


@per_system
def shooting(system: Dynamics) -> Shooting | ArrayShooting:
    """The kernels that suit a system."""
    return ArrayShooting(system, system.recorded) if system.recorded else Shooting(system)


class NodeCost:
    """A cost of the positions, with its gradient and the derivative of that."""

    def __init__(self, geometry: Cotangent, cost: Graph) -> None:
        x, t, p = inputs = symbols(*cost.sizes)
        (delta,) = symbols(geometry.m)
        shift = ca.jacobian(to_casadi(geometry.shift(from_casadi(x), from_casadi(delta))), delta)
        value = cost.expression(x, t, p)
        gradient = shift.T @ ca.gradient(value, x)
        self._m = geometry.m
        self._kernels = Kernels(
            {
                "first": graph_writer(Graph(inputs, ca.vertcat(value, gradient))),
                "second": graph_writer(Graph(inputs, ca.jtimes(gradient, x, shift))),
            }
        )

    def value_and_gradient(self, x: Array, t: Array, data: Array) -> tuple[Array, Array]:
        out = self._kernels.call("first", [x, t, data], 1 + self._m)
        return out[0], out[1:]

    def hessian(self, x: Array, t: Array, data: Array) -> Array:
        """Entry [j, i] is the change of gradient i along position j."""
        return self._kernels.call("second", [x, t, data], self._m**2).reshape(
            self._m, self._m, *x.shape[1:]
        )


def _write_flow(system: Dynamics, geometry: Cotangent, cases: Cases) -> list[int]:
    from scipy.integrate import DOP853 as TABLE

    f, (n, _, parameters), m = cases.f, system.scope.sizes, geometry.m
    rates, tangent, lift, project = _formulas(system, geometry)
    stages, width = len(TABLE.B), n + 1
    rate_function, tangent_function = (
        _outlined(f, formula, i) for i, formula in enumerate((rates, tangent))
    )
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
        h = cases.entry(_H, 0)[0]
        for memory, length, load in (
            (start, n, lambda i: cases.entry(_X, i)[0]),
            (p, parameters, lambda i: f.splat(cases.shared(_P)[i])),
        ):
            with f.range(0, length) as (i, _):
                memory[i] = load(i)
        start[n] = 0
        for s in range(stages):
            times[s] = cases.entry(_T, 0)[0] + h * TABLE.C[s]
            advance(points.at(s * width), start, TABLE.A[s], n)
            f.call(rate_function, points.at(s * width), times.at(s), p, p, slopes.at(s * width))
        advance(end, start, TABLE.B, width)
        with f.range(0, width) as (i, _):
            cases.entry(_OUT, i)[0] = end[i]
        squares = [f.variable(f.constant(0)) for _ in range(2)]
        with f.range(0, n) as (i, _):
            for square, weights in zip(squares, (TABLE.E5, TABLE.E3), strict=True):
                error = combination(weights[:stages], i) * h * f.splat(cases.shared(_WEIGHTS)[i])
                square[0] += error * error
        fifth, third = (square[0] for square in squares)
        cases.entry(_OUT, width)[0] = fifth / f.external("llvm.sqrt", fifth + third * 0.01 + 1e-300)

        with f.range(0, cases.count) as (k, _):
            unit = Memory(cases.shared(_DIRECTIONS).pointer, DOUBLE).at(k * (2 * m))
            for row, value in enumerate(
                lift.emit(f, [start.__getitem__, lambda j: f.splat(unit[j])])
            ):
                vector[row] = value
            for s in range(stages):
                advance(moved, vector, TABLE.A[s], n)
                f.call(
                    tangent_function,
                    points.at(s * width),
                    times.at(s),
                    p,
                    moved,
                    slopes.at(s * width),
                )
            advance(moved, vector, TABLE.B, n)
            for row, value in enumerate(project.emit(f, [end.__getitem__, moved.__getitem__])):
                cases.entry(_OUT, k * (2 * m) + (n + 2 + row))[0] = value
    return [n, 1, 1, -parameters, -n, -4 * m * m]


def _formulas(system: Dynamics, geometry: Cotangent) -> list[Formula]:
    """The field with the Lagrangian as one more rate, its derivative, and the maps between
    changes of the 2m positions and momenta and changes of the state."""
    n, m, momenta = system.space.dim, geometry.m, geometry.momenta
    x, t, p, v = inputs = symbols(*system.scope.sizes, n)
    point = [from_casadi(column) for column in (x, t, p)]
    field = system.field(*point)
    lagrangian = point[0][momenta] @ system.gradient(*point)[momenta] - system.energy.graph(*point)

    def lift(x: Array, delta: Array) -> Array:
        change = geometry.shift(x, delta[:m])
        change[momenta] = delta[m:]
        return change

    def project(x: Array, v: Array) -> Array:
        return np.hstack([geometry.position_rate(x, v), v[momenta]])

    graphs = [
        Graph(inputs, to_casadi(np.hstack([field, lagrangian]))),
        Graph(inputs, ca.jtimes(to_casadi(field), x, v)),
        trace(lift, n, 2 * m),
        trace(project, n, n),
    ]
    return [Formula(graph) for graph in graphs]


def _outlined(caller: Function, formula: Formula, number: int) -> Function:
    """A formula in (x, t, p, v) as a function of arrays, with its output last."""
    f = Function(caller.module, f"rates{number}", caller.lanes, INT, [POINTER] * 5)
    *inputs, output = (Memory(pointer, f.real) for pointer in f.arguments)
    for i, value in enumerate(formula.emit(f, [memory.__getitem__ for memory in inputs])):
        output[i] = value
    return f.finish(f.constant(0, INT))
