"""The systems that the command line knows."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from poisson import System


@dataclass(frozen=True)
class Entry:
    """A function of `systems`, with an end time that suits its example."""

    summary: str
    t_end: float
    defaults: Mapping[str, Any] = field(default_factory=dict)


CATALOGUE = {
    "nhp": Entry("cubic splines on SO(3)", 10),
    "second-order-top": Entry("a bounded relative of NHP", 1000),
    "rigid-body": Entry("the free rigid body", 100),
    "henon-heiles": Entry("a star in a galaxy's potential", 1000),
    "kepler": Entry("one body about a fixed centre", 100),
    "n-body": Entry("point masses under gravity", 100, {"masses": [1, 1e-3, 1e-3]}),
    "outer-solar-system": Entry("the Sun and five outer bodies, in days", 200_000),
}


def lookup(name: str) -> str:
    """The catalogue's spelling of a system's name."""
    from poisson._checks import unknown

    key = name.lower().replace("_", "-")
    if key not in CATALOGUE:
        raise ValueError(unknown("system", name, CATALOGUE))
    return key


def options(name: str) -> list[str]:
    """The arguments of a system's function."""
    return list(inspect.signature(_function(name)).parameters)


def build(name: str, settings: Mapping[str, Any]) -> System:
    """The system, made with those of the settings that its function takes."""
    taken = {key: value for key, value in settings.items() if key in options(name)}
    return _function(name)(**{**CATALOGUE[name].defaults, **taken})


def _function(name: str) -> Any:
    import systems

    return getattr(systems, name.replace("-", "_"))
