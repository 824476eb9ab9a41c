"""Families of methods that compose one symmetric map of order 2."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import accumulate

from poisson.extend import Dynamics

from .._description import Builder, Map, Method, Scheme
from . import coefficients as c

_WEIGHTS = {2: (1.0,), 4: c.SUZUKI_4, 6: c.KAHAN_LI_6, 8: c.KAHAN_LI_8, 10: c.SOFRONIOU_SPALETTA_10}


def family(
    name: str,
    build: Callable[[Dynamics], Map],
    *,
    poisson: bool,
    exact: tuple[str, ...],
    needs: str,
    source: str,
    constrained: bool = False,
) -> list[Method]:
    """The map itself, and then `name4` to `name10`. With a cached `build` they share code."""
    return [
        Method(
            name if order == 2 else f"{name}{order}",
            order,
            True,
            poisson,
            exact,
            needs,
            source,
            Builder(partial(_scheme, build, half), keeps_constraints=constrained),
        )
        for order, half in _WEIGHTS.items()
    ]


def _scheme(build: Callable[[Dynamics], Map], half: tuple[float, ...], system: Dynamics) -> Scheme:
    weights = [*half, *half[-2::-1]]
    offsets = accumulate(weights, initial=0.0)
    return Scheme.of(
        [build(system)], ((0, w, offset) for w, offset in zip(weights, offsets, strict=False))
    )
