"""`solve_bvp`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
from .descent import ROUGH, Descent
from .extremal import ConvergenceError, Extremal
from .kernels import shooting
from .mesh import Code, Cost, Mesh, Problem, Trial

# How far the mesh may grow: these nodes, and this many for each of the data's.
_SPARE_NODES, _NODES_EACH = 20_000, 100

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
            canonical one on the array path.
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
        raise TypeError(f"system must be a System, not {brief(system)}")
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
    mesh = Mesh(t.copy(), np.ones(len(t), bool), _fixed(code, fixed, len(t)), columns)
    with np.errstate(all="ignore"):
        nodes, x, trial = _minimise(Problem(code, p, node_cost, mesh), guess, tol)
    action, costs = float(trial.action.sum()), float(trial.cost.sum())
    return Extremal(system=system, t=nodes, action=action, cost=costs, _x=x, _parameters=p)


def _minimise(problem: Problem, guess: Any, tol: float) -> tuple[Array, Array, Trial]:
    """The nodes and states of the best curve, and the trial that has its action and costs."""
    max_nodes = _SPARE_NODES + _NODES_EACH * len(problem.mesh.t)
    problem, linearised = _first_mesh(problem, guess, max_nodes)
    several = linearised[0].x.shape[1] > 1
    limit = min(max_nodes, 8 * len(problem.mesh.t) + 100) if several else max_nodes
    descent = Descent(problem, limit)
    candidates = descent.run(linearised, soften=True)
    while candidates:
        found = candidates.pop(0)
        error = found.trial.error[0].copy()
        if (doubtful := error > tol / 4).any():  # The step's own estimate is cheap, but rough.
            error[doubtful] = found.problem.errors_by_halving(found.trial.x, doubtful)[0]
        # Segments that only just fail take two steps, which needs no new matrix.
        if error.max() <= 100 * tol:
            for polished in descent.polish(found, error > tol, tol):
                finer, x = polished.problem.refined(polished.trial, 1 + (error > tol))
                return finer.mesh.t, x[:, 0], polished.trial
            continue
        parts = np.clip(np.ceil((error / (tol / 3)) ** (1 / 8)), 1, 16)
        if parts.sum() > max_nodes:
            raise ConvergenceError(f"the curve needs over {max_nodes:,} nodes to reach tol={tol:g}")
        finer, x = found.problem.refined(found.trial, parts)
        descent = Descent(finer, max_nodes)
        candidates = descent.run(finer.linearise(x), soften=False) + candidates
    raise ConvergenceError(
        f"no start converged: the conditions are still off by a relative {descent.residual:.1g}. "
        "The problem may have no minimum, or need a better guess or softer costs."
    )


def _first_mesh(
    problem: Problem, guess: Any, max_nodes: int
) -> tuple[Problem, tuple[Trial, Array, Array | None]]:
    """Cut segments until one step can follow the guess along each, and shooting is not stiff."""
    m, x = problem.code.m, _states(problem, guess)
    while True:
        trial, slopes, _ = linearised = problem.linearise(x)
        growth = abs(slopes[range(-m, 0), range(m, 2 * m)]).max(axis=0)
        excess = np.maximum((trial.error / (ROUGH / 3)) ** (1 / 8), np.log(growth) / 2)
        if callable(guess):
            excess = np.maximum(excess, np.sqrt(trial.left_over / 0.05))
        usable = np.isfinite(trial.cost.sum(axis=1) + x.sum(axis=(0, 2)))
        if not usable.any():
            raise ValueError("the cost is not finite at the guess")
        parts = np.clip(np.ceil(np.nan_to_num(excess[usable], nan=8).max(axis=0)), 1, 8)
        parts[problem.mesh.lengths == 0] = 1
        if parts.max() == 1:
            return problem, linearised
        if parts.sum() > max_nodes:
            raise ConvergenceError(
                f"the problem needs over {max_nodes:,} nodes: it is stiff, or singular at the guess"
            )
        if callable(guess):
            problem = problem.on(problem.mesh.divided(parts)[0])
            x = _states(problem, guess)
        else:
            problem, x = _interpolated(problem, x, parts)


def _interpolated(problem: Problem, x: Array, parts: Array) -> tuple[Problem, Array]:
    """A guess on a finer mesh, with the positions moving straight from node to node."""
    mesh, old, fraction = problem.mesh.divided(parts)
    code, following = problem.code, x[..., np.minimum(old + 1, x.shape[-1] - 1)]
    momenta, x = problem.geometry.momenta, x[..., old]
    delta = np.concatenate([code.defect(following, x)[0], following[momenta] - x[momenta]])
    return problem.on(mesh), code.move(x, delta * fraction)


def _states(problem: Problem, guess: Any) -> Array:
    """The guess as an array (variable, start, node)."""
    geometry, t = problem.geometry, problem.mesh.t
    states = guess(t.copy()) if callable(guess) else guess
    if isinstance(states, Mapping):
        at_rest = {p: np.zeros(geometry.layout.shapes[p]) for p in geometry.momentum_names}
        states = {**at_rest, **states}
    x = geometry.layout.pack(states, "guess")
    if x.ndim not in (2, 3) or len(x) != len(t) or not x.size:
        raise ValueError(
            f"guess must have one state for each of {len(t)} times, not {x.shape[:-1]}"
        )
    x = np.ascontiguousarray(x.reshape(len(t), -1, x.shape[-1]).T)
    x[geometry.momenta, :, -1] = 0
    return x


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
