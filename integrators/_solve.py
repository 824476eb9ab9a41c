"""`solve`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from poisson import CoordinateLagrangian, Lagrangian, ShapeLagrangian, System
from poisson.extend import (
    Dynamics,
    State,
    brief,
    inner,
    positive_number,
    system_of,
    time_span,
    whole_number,
)

from ._description import Method, scheme_of
from ._events import Event, read_events
from ._impacts.jumps import Jumps, jumps_of, widened
from ._methods.catalogue import choose
from ._methods.work import with_work, working_system
from ._problem import (
    MAX_STEPS,
    Problem,
    checked_starts,
    checked_stepping,
    chosen_driver,
    default_times,
    given_times,
)
from ._progress import progress_bar
from ._results.result import Trajectory
from ._running.in_memory import run_in_memory
from ._splitting.supplied import check_pieces

if TYPE_CHECKING:
    from ._stores.stored_run import StoredRun


def solve(
    system: System | Lagrangian | CoordinateLagrangian | ShapeLagrangian,
    t_span: ArrayLike,
    state: State,
    *,
    step: float | None = None,
    tol: float | None = None,
    method: str | Method = "auto",
    t_eval: ArrayLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    store: str | os.PathLike[str] | None = None,
    checkpoint: float = 5.0,
    executor: Any = None,
    events: Mapping[str, Event | Callable[..., Any]] | None = None,
    track: bool = True,
    min_step: float | None = None,
    max_step: float | None = None,
    time_scale: Callable[..., Any] | None = None,
    driver: str = "auto",
    progress: bool | Callable[[float], object] = False,
) -> Trajectory | StoredRun:
    """Integrate a system over `t_span`, which may run backward.

    Args:
        system: What to integrate. Its machine code is made on first use, and kept. A Lagrangian
            stands for its Ostrogradsky system.
        t_span: The start and end times.
        state: The start, as a mapping from block name to array or as a flat vector. A leading
            axis on any block makes an ensemble.
        step: A fixed step size, positive in either direction.
        tol: A bound on the local error, relative to each variable's size. It is 1e-10 if `step`
            is not given. The step is held while it meets the bound, and shortened when not. Where
            the time scale varies widely, as on an eccentric orbit, it follows that reversibly.
        method: A name from `methods()`. "auto" picks a Poisson method, or says why none fits.
        t_eval: Output times, in any order. They are reached by side steps, which leave the
            trajectory as it is. The default is 1,001 evenly spaced times, or every step if a
            fixed step takes fewer.
        parameters: Values in place of the system's defaults. A leading axis makes an ensemble.
        workers: Threads for an ensemble or for large sums; by default one for each core.
        store: A Zarr store to stream to. If it holds this run already, that is carried on.
        checkpoint: The seconds between a store's checkpoints.
        executor: A `concurrent.futures` executor or a Dask client, for batches of members.
        events: Functions whose zeros to find, or `Event`s, by name. They are read at this call.
            An `Event` with an action changes the state, as a wall does.
        track: Whether to follow the invariants at every step, and not only at the outputs.
        min_step: With `tol`, stop with an error rather than go below this step.
        max_step: With `tol`, the longest step. On the array path, set it below the length of any
            brief pulse.
        time_scale: A NumPy function σ of the blocks. The steps then follow `step`·σ, reversibly,
            which keeps the energy from drifting if σ is even in the momenta.
        driver: "native", "numpy", or "auto" for native code whenever the formula is known.
        progress: True for a bar on standard error, or a function of the fraction done.

    Returns:
        A `Trajectory`, or with `store` a `StoredRun`.

    Raises:
        IntegrationError: The run could not go on. It has the time, the cause and the run so far.
        KeyboardInterrupt: On Ctrl-C, with the run so far as its `trajectory`.
    """
    step, tol, min_step, max_step = checked_stepping(step, tol, min_step, max_step, time_scale)
    if isinstance(system, Lagrangian | CoordinateLagrangian | ShapeLagrangian):
        system = system_of(system, state)
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, such as systems.nhp(), not {brief(system)}")
    if not (isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True, False or a function, not {brief(progress)}")
    dynamics, (start, end), grid = inner(system), time_span(t_span), None if time_scale else step
    if abs(end - start) > MAX_STEPS * min(grid or max_step or 1e290, 1e290):
        raise ValueError(f"t_span would take more than the limit of {MAX_STEPS:.0e} steps")
    x, p, is_ensemble = checked_starts(
        dynamics, dynamics.space.pack(state), start, dynamics.scope.values(parameters)
    )
    dynamics.scope.check_real(dynamics.energy.role, x[0], (start, end), p)
    times, order = (
        (default_times(start, end, grid), None)
        if t_eval is None
        else given_times(t_eval, start, end)
    )
    if store is not None:  # Stores are loaded only now, since that takes a while.
        from ._stores.preparing import resumed_method
        from ._stores.writing import run_into_store

        method = resumed_method(Path(store), dynamics, method)
    chosen, jumps = _method_and_jumps(dynamics, method, tol)
    first = x[0], np.float64(start), p[0]
    stepped = jumps.smooth if jumps else dynamics
    if scheme_of(chosen, stepped).pieces and any(piece.is_given for piece in dynamics.pieces):
        check_pieces(dynamics, x, start + 0.37 * (end - start), p)
    driver, fault = chosen_driver(driver, stepped, chosen), dynamics.gradient_fault(*first)
    working, chosen, x = with_work(stepped, chosen, x)
    if working is not stepped:
        dynamics, jumps = working_system(dynamics), jumps and widened(working, jumps)
    problem = Problem(
        system=dynamics, start=start, end=end, x=x, p=p, is_ensemble=is_ensemble,
        times=times, order=order, chose_times=t_eval is not None,
        step=step, tol=tol, min_step=min_step, max_step=max_step,
        time_scale=None if time_scale is None else dynamics.read(time_scale, "time_scale"),
        method=chosen, driver=driver, track=bool(track),
        workers=None if workers is None else whole_number(workers, "workers", 1, 1024),
        events=read_events(dynamics, events, (x[0], *first[1:]), -1 if end < start else 1),
        gradient_fault=fault, jumps=jumps,
    )  # fmt: skip
    with progress_bar(system.name) if progress is True else nullcontext(progress or None) as show:
        if store is None:
            return run_in_memory(problem, executor, show)
        every = positive_number(checkpoint, "checkpoint")
        return run_into_store(Path(store), problem, executor, every, show)


def _method_and_jumps(
    system: Dynamics, method: str | Method, tol: float | None
) -> tuple[Method, Jumps | None]:
    """A method that steps a Lagrangian, and not its H, cannot follow jumps. It warns of them."""
    if jumps := jumps_of(system):
        with suppress(ValueError):
            return choose(jumps.smooth, method, tol), jumps
    return choose(system, method, tol), None
