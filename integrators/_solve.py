"""`solve`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from poisson import CoordinateLagrangian, Lagrangian, System, TraceError
from poisson._checks import brief, unknown, whole_number
from poisson._layout import State

from ._description import Method, per_system
from ._methods.catalogue import choose
from ._native.driver import native_driver
from ._progress import progress_bar
from ._running.numpy_driver import NumpyDriver
from ._running.pacing import pacing
from ._running.recipe import Recipe
from ._running.request import Request, Stepping
from ._running.run import Run, warn
from ._running.schedule import Driver, available_cores
from ._splitting.supplied import check_pieces
from ._trajectory import Trajectory


def solve(
    system: System | Lagrangian | CoordinateLagrangian,
    t_span: ArrayLike,
    state: State,
    *,
    step: float | None = None,
    tol: float | None = None,
    method: str | Method = "auto",
    t_eval: ArrayLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    min_step: float | None = None,
    max_step: float | None = None,
    time_scale: Callable[..., Any] | None = None,
    driver: str = "auto",
    progress: bool | Callable[[float], object] = False,
) -> Trajectory:
    """Integrate a system over `t_span`, which may run backward.

    Args:
        system: What to integrate. Its machine code is made on first use, and kept. A Lagrangian
            stands for its Ostrogradsky system.
        t_span: The start and end times.
        state: The start, as a mapping from block name to array or as a flat vector. A leading
            axis on any block makes an ensemble.
        step: A fixed step size, positive in either direction.
        tol: A bound on the local error, relative to each variable's size. It is 1e-10 if `step`
            is not given. The step is held while it meets the bound, and shortened when not.
        method: A name from `methods()`. "auto" picks a Poisson method, or says why none fits.
        t_eval: Output times, in any order. They are reached by side steps, which leave the
            trajectory as it is. The default is 1,001 evenly spaced times, or every step if a
            fixed step takes fewer.
        parameters: Values in place of the system's defaults. A leading axis makes an ensemble.
        workers: Threads for an ensemble; by default one for each core.
        min_step: With `tol`, stop with an error rather than go below this step.
        max_step: With `tol`, the first step to try. Set it below the length of any brief pulse.
        time_scale: A NumPy function σ of the blocks. The steps then follow `step`·σ, reversibly,
            which keeps the energy from drifting if σ is even in the momenta.
        driver: "native", "numpy", or "auto" for native code whenever the system can be traced.
        progress: True for a bar on standard error, or a function of the fraction done.

    Raises:
        IntegrationError: The run could not go on. It has the time, the cause and the run so far.
        KeyboardInterrupt: On Ctrl-C, with the run so far as its `trajectory`.
    """
    stepping = Stepping.checked(step, tol, min_step, max_step, time_scale)
    if isinstance(system, Lagrangian | CoordinateLagrangian):
        system = system._system
    request = Request.checked(system, t_span, state, stepping, t_eval, parameters)
    if workers is not None:
        whole_number(workers, "workers", 1, 1024)
    if not (isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True, False or a function, not {brief(progress)}")
    chosen = choose(system, method, stepping.tol)
    if chosen._scheme(system).pieces and system._pieces:
        check_pieces(
            system, request.x, request.start + 0.37 * (request.end - request.start), request.p
        )
    threads = workers or (available_cores() if request.is_ensemble else 1)
    hooks = () if time_scale is None else (pacing(system)(time_scale),)
    recipe = Recipe(chosen._scheme(system).maps, hooks)
    run = Run(request, chosen, recipe, partial(_driver, driver, request, chosen), threads)
    if progress is True:
        with progress_bar(system.name) as show:
            return run.complete(show)
    return run.complete(progress or None)


def _driver(name: str, request: Request, method: Method, recipe: Recipe) -> Driver:
    system = request.system
    if name not in ("auto", "native", "numpy"):
        raise ValueError(unknown("driver", name, ["auto", "native", "numpy"]))
    if name == "native" and not system._traced:
        raise ValueError("driver='native' needs a traced system, and gradient= turns tracing off")
    if name != "numpy" and system._traced:
        try:
            if method._scheme(system).pieces:
                _trace_flows(system)
            return native_driver(system, recipe, len(request.x) > 1)
        except TraceError as error:
            if name == "native":
                raise
            warn(f"{error} Running on the slower NumPy driver; driver='numpy' silences this.")
    return NumpyDriver(system, recipe)


@per_system
def _trace_flows(system: System) -> None:
    """Raise a `TraceError` that names the flow, if one of the user's cannot be traced."""
    for i, piece in enumerate(system._pieces):
        if piece.flow is not None:
            system._scope.record(piece.flow, f"the flow of pieces[{i}]", extra=1)
