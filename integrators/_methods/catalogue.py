"""The methods by name, and the automatic choice among them."""

from __future__ import annotations

import re

from poisson import System
from poisson.extend import Dynamics, brief, unknown

from .._description import Method, Unsuitable, as_it_is_now, scheme_of
from .._splitting.split import split_of
from .discrete_gradient import DISCRETE_GRADIENT
from .families import WEIGHTS
from .galerkin import GALERKIN
from .gauss import COLLECTIVE, GAUSS
from .isospectral import ISOSPECTRAL
from .lie_variational import LIE_VARIATIONAL
from .poisson_midpoint import POISSON_MIDPOINT
from .rattle import RATTLE
from .runge_kutta import RK4
from .splitting import SPLITTINGS

_MAX_ORDER = 32
# Methods that exist at every even order.
_BY_ORDER = {family.name: family for family in (GAUSS, COLLECTIVE, *GALERKIN)}
_COMPOSED = [POISSON_MIDPOINT, ISOSPECTRAL, *LIE_VARIATIONAL, RATTLE, DISCRETE_GRADIENT]
_LISTED = [
    *SPLITTINGS,
    *(family.member(order) for family in _BY_ORDER.values() for order in (2, 4, 6, 8)),
    *(family.member(order) for family in _COMPOSED for order in WEIGHTS),
    RK4,
]
_METHODS = {method.name: method for method in _LISTED}

# With step= the accuracy wanted is unknown, so the choice is the one for this tolerance.
_TYPICAL_TOL = 1e-8


def methods(system: System | None = None) -> dict[str, Method]:
    """The methods by name, or only those that fit `system`.

    The Gauss, collective and Galerkin methods also have higher even orders, such as `"gauss12"`.
    """
    return {name: m for name, m in _METHODS.items() if system is None or m.fits(system)}


def choose(system: Dynamics, method: str | Method, tol: float | None) -> Method:
    """The method that a caller asked for, if it fits the system."""
    if isinstance(method, str) and method.lower() == "auto":
        return _automatic(system, tol or _TYPICAL_TOL)
    chosen = _named(method)
    try:
        chosen = as_it_is_now(chosen, system)
        scheme_of(chosen, system)
    except Unsuitable as reason:
        fitting = (
            m.name + " (not Poisson)" * (not m.poisson) for m in methods(system.owner).values()
        )
        raise ValueError(
            f"method {chosen.name!r} does not fit this system: {reason}. "
            f"Methods that fit: {', '.join(fitting)}"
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
    match = re.fullmatch(r"([a-z-]+)([0-9]{1,9})", name)
    if match and match[1] in _BY_ORDER:
        order = int(match[2])
        if order % 2 or not 2 <= order <= _MAX_ORDER:
            raise ValueError(
                f"the order of {match[1]} must be even, from 2 to the limit {_MAX_ORDER}"
            )
        return _BY_ORDER[match[1]].member(order)
    if match and match[2] == "2" and match[1] in _METHODS:
        return _METHODS[match[1]]
    raise ValueError(unknown("method", method, ["auto", *_METHODS]))


def _automatic(system: Dynamics, tol: float) -> Method:
    order = 6 if tol > 1e-7 else 8
    if system.holonomic:
        return _METHODS[f"rattle{order}"]
    split = split_of(system)
    if split.nystrom:
        return _METHODS["nystrom8-fine"]
    if split.is_explicit:
        names = ("blanes-moan6", "sofroniou-spaletta8", "sofroniou-spaletta10")
        return _METHODS[names[(tol < 1e-9) + (tol < 1e-13)]]
    has_group_flow = any(part.flow and part.footprint.core for part in split.parts)
    preferred = ["gauss8"] * (not has_group_flow) + [f"kahan-li{order}", "collective8"]
    candidates = (_METHODS[name] for name in [*preferred, f"poisson-midpoint{order}"])
    return next(
        (m for m in candidates if m.fits(system.owner)), _METHODS[f"discrete-gradient{order}"]
    )
