"""The methods by name, and the automatic choice among them."""

from __future__ import annotations

import re

from poisson import System
from poisson._checks import brief, unknown

from .._description import Method, Unsuitable
from .._splitting.split import split_of
from .gauss import MAX_ORDER, gauss
from .runge_kutta import RK4
from .splitting import SPLITTINGS

_METHODS = {m.name: m for m in (*SPLITTINGS, *(gauss(order) for order in (2, 4, 6, 8)), RK4)}

# With step= the accuracy wanted is unknown, so the choice is the one for this tolerance.
_TYPICAL_TOL = 1e-8


def methods(system: System | None = None) -> dict[str, Method]:
    """The methods by name, or only those that fit `system`.

    Gauss methods also exist at every higher even order: `"gauss10"`, `"gauss12"` and so on.
    """
    return {name: m for name, m in _METHODS.items() if system is None or m.fits(system)}


def choose(system: System, method: str | Method, tol: float | None) -> Method:
    """The method that a caller asked for, if it fits the system."""
    automatic = isinstance(method, str) and method.lower() == "auto"
    chosen = _automatic(system, tol or _TYPICAL_TOL) if automatic else _named(method)
    try:
        chosen._scheme(system)
    except Unsuitable as reason:
        refusal = "no Poisson method fits" if automatic else f"method {chosen.name!r} does not fit"
        fitting = (
            m.name + " (preserves nothing)" * (not m.poisson) for m in methods(system).values()
        )
        raise ValueError(
            f"{refusal} this system: {reason}. Methods that fit: {', '.join(fitting)}"
        ) from None
    return chosen


def _named(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'auto' or 'strang', not {brief(method)}")
    name = method.lower().replace("_", "-")
    if name in _METHODS:
        return _METHODS[name]
    if match := re.fullmatch(r"gauss([0-9]{1,9})", name):
        order = int(match[1])
        if order % 2 or not 2 <= order <= MAX_ORDER:
            raise ValueError(
                f"a Gauss method's order must be even, from 2 to the limit {MAX_ORDER}"
            )
        return gauss(order)
    raise ValueError(unknown("method", method, ["auto", *_METHODS]))


def _automatic(system: System, tol: float) -> Method:
    split = split_of(system)
    if split.nystrom:
        return _METHODS["nystrom6" if tol > 1e-5 else "nystrom8"]
    if split.is_explicit:
        names = ("blanes-moan6", "sofroniou-spaletta8", "sofroniou-spaletta10")
        return _METHODS[names[(tol < 1e-9) + (tol < 1e-13)]]
    has_group_flow = any(part.flow and part.footprint.core for part in split.parts)
    if not has_group_flow and len(system.space._constant_indices) == system.space.dim:
        return _METHODS["gauss8"]
    return _METHODS["kahan-li6" if tol > 1e-7 else "kahan-li8"]
