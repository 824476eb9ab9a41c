"""The systems that the command line knows."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping
from math import isqrt
from typing import Any, NamedTuple

import poisson
import systems
from poisson.extend import unknown


class Entry(NamedTuple):
    """A function of `systems`, with an end time that suits its example."""

    summary: str
    t_end: float
    defaults: Mapping[str, Any] = {}


# Arguments that have an option of their own, and so are not set with --parameter.
FLAGS = ("algebra", "side", "reconstruct")

_NOT_NUMBERS = ("constraints", "vector_potential")

CATALOGUE = {
    "nhp": Entry("cubic splines on SO(3)", 10),
    "second-order-top": Entry("a bounded relative of NHP", 1000),
    "collective-nhp": Entry("NHP in Clebsch variables", 10),
    "spline": Entry("a k-spline on any algebra", 3, {"algebra": "so3"}),
    "elastica": Entry("a cubic spline under tension", 3, {"algebra": "so3", "tension": 1}),
    "sphere-spline": Entry("a spline on the sphere", 2),
    "hyperbolic-spline": Entry("a spline on the hyperbolic plane", 2),
    "heavy-top": Entry("a pivoted body under gravity", 100),
    "second-order-heavy-top": Entry("the second-order top under gravity", 100),
    "kirchhoff": Entry("a rigid body in an ideal fluid", 100),
    "rigid-body": Entry("the free rigid body", 100),
    "spherical-pendulum": Entry("a pendulum under a constraint", 100),
    "double-pendulum": Entry("two rods under gravity", 100),
    "charged-particle": Entry("a charge in a magnetic bottle", 100),
    "spin-chain": Entry("Heisenberg's ring of spins", 100),
    "point-vortices": Entry("vortices on the sphere", 100),
    "toda-lattice": Entry("an integrable ring of particles", 100),
    "peakons": Entry("peaked waves of the Camassa-Holm equation", 40),
    "landmarks": Entry("points on a geodesic of diffeomorphisms", 10),
    "henon-heiles": Entry("a star in a galaxy's potential", 1000),
    "kepler": Entry("one body about a fixed centre", 100),
    "n-body": Entry("point masses under gravity", 100, {"masses": [1, 1e-3, 1e-3]}),
    "outer-solar-system": Entry("the Sun and five outer bodies, in days", 200_000),
}


def lookup(name: str) -> str:
    """The catalogue's spelling of a system's name."""
    key = name.lower().replace("_", "-")
    if key not in CATALOGUE:
        raise ValueError(unknown("system", name, CATALOGUE))
    return key


def options(name: str) -> list[str]:
    """The arguments of a system's function that --parameter sets."""
    taken = inspect.signature(_function(name)).parameters
    return [key for key in taken if key not in (*FLAGS, *_NOT_NUMBERS)]


def build(name: str, values: Mapping[str, list[float]], flags: Mapping[str, Any]) -> poisson.System:
    """The system, made with the flags and with those of the values that its function takes."""
    for flag in flags.keys() - inspect.signature(_function(name)).parameters:
        raise ValueError(f"--{flag} does not apply to {name}")
    taken = {key: _as_argument(key, values[key]) for key in options(name) if key in values}
    arguments = {**CATALOGUE[name].defaults, **taken, **flags}
    if "algebra" in arguments:
        arguments["algebra"] = _algebra(arguments["algebra"])
    return _function(name)(**arguments)


def _as_argument(name: str, values: list[float]) -> Any:
    """One number, a list, or for a tensor given in full, a square matrix."""
    side = isqrt(len(values))
    if name in ("inertia", "metric") and side * side == len(values) and side > 2:
        return [values[i : i + side] for i in range(0, len(values), side)]
    return values[0] if len(values) == 1 else values


def _algebra(text: str) -> poisson.LieAlgebra:
    match = re.fullmatch(r"(so|se|su|sl|abelian)\(?([0-9]{1,9})\)?", text.strip().lower())
    if match is None:
        raise ValueError(f"--algebra takes so3, se3, su2, sl2, abelian2 and the like, not {text!r}")
    return getattr(poisson, match[1])(int(match[2]))


def _function(name: str) -> Any:
    return getattr(systems, name.replace("-", "_"))
