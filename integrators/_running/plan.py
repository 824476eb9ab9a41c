"""How a request is to be run. It can be sent to another process."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from poisson import TraceError
from poisson.extend import Dynamics, unknown

from .._description import Method, per_system
from .._native.driver import native_driver
from .events import Event, watching
from .guard import guard_of
from .numpy_driver import NumpyDriver
from .pacing import pacing
from .recipe import Hook, Recipe
from .request import Request
from .schedule import Driver
from .tracking import tracking


@dataclass(frozen=True, eq=False)
class Plan:
    """`driver` is "native" or "numpy"."""

    method: Method
    driver: str
    workers: int | None
    track: bool
    events: Mapping[str, Event] | None = None
    gradient_fault: str = ""

    def recipe(self, request: Request) -> Recipe:
        system, time_scale = request.system, request.stepping.time_scale
        hooks: list[Hook] = [tracking(system)] * (self.track and tracking(system).size > 0)
        hooks += [pacing(system)(time_scale)] if time_scale else []
        hooks += [watching(system, self.events)] if self.events else []
        maps = self.method._scheme(system).maps
        checks = request.stepping.tol is not None
        guards = checks and not self.gradient_fault  # A wrong gradient would conserve nothing.
        guard = guard_of(system, "Casimirs" in self.method.exact) if guards else None
        return Recipe(maps, tuple(hooks), checks=checks, guard=guard)

    def driver_for(self, request: Request, recipe: Recipe) -> Driver:
        if self.driver == "numpy":
            return NumpyDriver(request.system, recipe)
        return native_driver(request.system, recipe, request.is_ensemble)


def chosen_driver(name: str, system: Dynamics, method: Method) -> str:
    """The driver that "auto" stands for."""
    if name not in ("auto", "native", "numpy"):
        raise ValueError(unknown("driver", name, ["auto", "native", "numpy"]))
    if name == "native" and not system.compiles:
        raise ValueError("driver='native' needs a traced system, not one on the array path")
    if name == "numpy" or not system.compiles:
        return "numpy"
    try:
        if method._scheme(system).pieces:
            _trace_flows(system)
    except TraceError as error:
        if name == "native":
            raise
        warn(f"{error} Running on the slower NumPy driver; driver='numpy' silences this.")
        return "numpy"
    return "native"


@per_system
def _trace_flows(system: Dynamics) -> None:
    """Raise a `TraceError` that names the flow, if one of the user's cannot be traced."""
    for i, piece in enumerate(system.pieces):
        if piece.flow is not None:
            system.scope.record(piece.flow, f"the flow of pieces[{i}]", extra=1)


def warn(message: str) -> None:
    """Warn at the first frame outside this package, which is the user's call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "integrators":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
