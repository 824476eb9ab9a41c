"""`solve_bvp`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Shape
from poisson import System
from poisson.extend import (
    Dynamics,
    Layout,
    Quantity,
    Scope,
    State,
    brief,
    inner,
    mapping,
    never_changes,
    positive_number,
    real_array,
    unknown,
)

from .._description import per_system
from .curves import Code, Cost, Problem
from .extremal import Extremal
from .guesses import first_curves
from .kernels import shooting
from .search import best_curve
from .slipping import slipping
from .tightening import tightened

# How far the mesh may grow: these nodes, and this many for each of the data's.
_SPARE_NODES, _NODES_EACH = 50_000, 100

_Shapes = tuple[tuple[str, Shape], ...]


def solve_bvp(
    system: System,
    times: ArrayLike,
    guess: State | Callable[[Array], State],
    *,
    fixed: Mapping[str, ArrayLike] | None = None,
    cost: Callable[..., Any] | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    parameters: Mapping[str, Any] | None = None,
    tol: float = 1e-9,
) -> Extremal:
    """Minimise the action of a system, plus a cost at each of some times.

    The positions are the first blocks of canonical pairs, and group elements. They are
    continuous. At each time a position is either fixed, and its momentum jumps freely, or its
    momentum jumps by the gradient of the cost. Momenta are zero before the first time and after
    the last. Time and memory are linear in the number of times.

    Args:
        system: Any traced system in which every Lie-Poisson factor has its group element, or a
            canonical one on the array path. The constraints of a Lagrangian hold along the curve,
            and the guess need not meet them.
        times: The nodes, which must not decrease.
        guess: The states at the nodes, or a function from any array of times to states. A function
            lets the mesh be refined from the start. Momenta that are left out are zero. An axis
            after that of time holds several starts, and the lowest minimum found is returned.
        fixed: For a block of positions, whether it keeps its guessed value: for all nodes, for
            each node, or for each node and entry.
        cost: A NumPy function of the positions, `t` and the names in `data`. Each call reads
            it anew, and an unchanged formula is not compiled again.
        data: Arrays with one row for each node.
        parameters: Values in place of the system's defaults.
        tol: The relative accuracy of the curve.

    Raises:
        ConvergenceError: No start converged.
    """
    if not isinstance(system, System):
        raise TypeError(
            f"system must be a System, such as a Lagrangian's ostrogradsky(), not {brief(system)}"
        )
    t, tol = real_array(times, "times"), positive_number(tol, "tol")
    if t.ndim != 1 or len(t) < 2 or np.any(t[1:] < t[:-1]) or t[0] == t[-1]:
        raise ValueError("times must be a list that does not decrease, and whose ends differ")
    if not 1e-13 <= tol <= 1e-3:
        raise ValueError(f"tol must be from 1e-13 to 1e-3, not {tol:g}")
    code, p = shooting(inner(system)), inner(system).scope.values(parameters)
    if p.ndim > 1:
        raise ValueError("a boundary-value problem takes one value of each parameter")
    shapes, columns = _data(data, len(t))
    # A user's function is read as it is now. An unchanged formula keeps its machine code.
    read = _kept_cost if never_changes(cost) else _read_cost
    node_cost = None if cost is None else read(inner(system), cost, shapes)
    problem = Problem(code, p, node_cost, _SPARE_NODES + _NODES_EACH * len(t))
    with np.errstate(all="ignore"):
        guesses = partial(
            first_curves, t=t, fixed=_fixed(code, fixed, len(t)), data=columns, guess=guess
        )
        if inner(system).variational:
            is_warm = isinstance(guess, Extremal) and guess.system is system
            best = tightened(guesses, t, problem, slipping(inner(system)), tol, is_warm=is_warm)
        else:
            best = best_curve(guesses(problem), tol)
        nodes, x = best.nodes()
    action, costs = float(best.action.sum()), float(best.cost.sum())
    return Extremal(
        system=system, t=nodes, action=action, cost=costs, _x=x, _parameters=best.problem.parameters
    )


def _fixed(code: Code, fixed: Mapping[str, ArrayLike] | None, nodes: int) -> Array:
    mask, places = np.zeros((code.m, nodes), bool), code.geometry.places
    for name, value in mapping(fixed, "fixed").items():
        if name not in places:
            raise ValueError(f"fixed has an {unknown('block of positions', name, places)}")
        flags, size = np.asarray(value), len(mask[places[name]])
        if flags.dtype != bool or (
            flags.ndim and (len(flags) != nodes or flags.size not in (nodes, nodes * size))
        ):
            raise ValueError(f"fixed[{name!r}] must be True, False, or one of these for each time")
        mask[places[name]] = flags.reshape(nodes, -1).T if flags.ndim else flags
    return mask


def _data(data: Mapping[str, ArrayLike] | None, nodes: int) -> tuple[_Shapes, Array]:
    arrays = {
        name: real_array(value, f"data[{name!r}]") for name, value in mapping(data, "data").items()
    }
    for name, array in arrays.items():
        if array.shape[:1] != (nodes,):
            raise ValueError(f"data[{name!r}] must have one row for each of {nodes} times")
    columns = np.vstack([np.empty((0, nodes)), *(a.reshape(nodes, -1).T for a in arrays.values())])
    return tuple((name, array.shape[1:]) for name, array in arrays.items()), columns


def _read_cost(system: Dynamics, cost: Callable[..., Any], shapes: _Shapes) -> Cost:
    sample = Layout(dict(shapes))
    scope = Scope.checked(system.layout, sample.unpack(np.cos(np.arange(sample.size) ** 2)))
    found = shooting(system).node_cost(Quantity.of(scope, cost, "cost", is_scalar=True))
    if found is None:
        raise ValueError("cost must depend on the positions alone, not on the momenta")
    return found


_kept_cost = per_system(_read_cost)
