"""Whether a store holds this very run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from poisson._checks import Array
from poisson._tracing.tape import Tape

from .._diagnostics.ledger import invariants_of
from .._running.events import watching
from .._running.plan import Plan
from .._running.request import Request

_SETTINGS = {
    "blocks": "the blocks",
    "parameters": "the parameters' names",
    "members": "the members",
    "is_ensemble": "being an ensemble",
    "invariants": "the invariants",
    "events": "the events",
    "direction": "the direction",
    "stepping": "step, tol, min_step and max_step",
    "reversible_step": "the reversible step",
}
_DISTANCES = (0.01, 0.3, -1, 3, -10)
_MOST = 200


def fingerprints(request: Request, plan: Plan) -> dict[str, list[float]]:
    """The user's functions at points near the start and far from it, and the numbers in H.

    Unlike a hash of code, these stay the same from one release or processor to the next.
    """
    system, x, p = request.system, request.x[0], request.p[0]
    size, waves = system.space._layout.block_maxima(abs(x)), np.cos(np.arange(len(x)) ** 2)
    shifts = [c * np.where(size > 0, size, 1) * np.roll(waves, i) for i, c in enumerate(_DISTANCES)]

    def sampled(*functions: Any) -> list[float]:
        points = [(x + shift, request.start + i, p) for i, shift in enumerate(shifts)]
        with np.errstate(all="ignore"):
            values = [np.ravel(f(*point))[:_MOST] for f in functions for point in points]
        return np.nan_to_num(np.hstack([[], *values]), posinf=0, neginf=0).tolist()

    scale, events = request.stepping.time_scale, plan.events and watching(system, plan.events)
    scales = [system._observable(scale, "time_scale")] if scale else []
    nodes = Tape(system._energy._graph.function).nodes if system._traced else []
    constants = {abs(node[1]) for node in nodes if node[0] == ca.OP_CONST} - {0, 0.5, 1, 2, np.inf}
    return {
        "the system's equations": sampled(system._field),
        "the constants in the system's equations": sorted(constants)[:_MOST],
        "the invariants' formulas": sampled(invariants_of(system).values),
        "the time scale": sampled(*(f._evaluate for f in scales)),
        "the events' formulas": sampled(*(f._evaluate for f in events.functions)) if events else [],
    }


def differences(
    root: Any, saved: dict[str, Any], wanted: dict[str, Any], request: Request
) -> list[str]:
    """What differs. Later checks mean nothing once an earlier one has failed."""
    return (
        list(_settings(saved, wanted))
        or list(_inputs(root, request))
        or [
            k for k, old in saved["fingerprints"].items() if _differ(old, wanted["fingerprints"][k])
        ]
        or list(_times(root["t"][: saved["rows"]], saved["t_span"][1], request))
    )


def _settings(saved: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    def settings(run: dict[str, Any]) -> dict[str, Any]:
        return {label: run[key] for key, label in _SETTINGS.items()} | {
            "the method": run["method"]["name"],
            "the start time": run["t_span"][0],
            "track": run["extremes"] is not None,
        }

    for (label, old), new in zip(settings(saved).items(), settings(wanted).values(), strict=True):
        if old != new:
            yield f"{label} ({old} there, {new} here)"


def _inputs(root: Any, request: Request) -> Iterator[str]:
    if not np.array_equal(root["checkpoint/initial"][:], request.x):
        yield "the start"
    if not np.array_equal(root["checkpoint/parameters"][:, : request.p.shape[1]], request.p):
        yield "the parameters' values"


def _differ(old: list[float], new: list[float]) -> bool:
    floor = 1e-14 * np.median(np.abs(old or [0]))
    return len(old) != len(new) or not np.allclose(old, new, rtol=1e-11, atol=floor)


def _times(stored: Array, end: float, request: Request) -> Iterator[str]:
    """Times that the caller chose, up to the store's end, must be among the store's."""
    sign = request.direction
    if sign * (request.end - end) < 0:
        yield f"the end time, which is before the store's {end:g}"
    elif request.chose_times:
        asked, held = sign * request.times[sign * (request.times - end) <= 0], sign * stored
        slack = 1e-14 * abs(asked)
        if np.any(np.append(held, np.inf)[np.searchsorted(held, asked - slack)] > asked + slack):
            yield "the output times"
