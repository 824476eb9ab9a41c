"""Hypothesis strategies and assertions, for testing your own brackets, maps and integrators.

The strategies need Hypothesis, which is optional. The assertions do not.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._assertions import (
    assert_casimir,
    assert_conserved,
    assert_poisson_bracket,
    assert_poisson_map,
    poisson_defect,
)

if TYPE_CHECKING:
    from ._strategies import algebras, elements, metrics, observables, sides, spaces, states

__all__ = [
    "algebras",
    "assert_casimir",
    "assert_conserved",
    "assert_poisson_bracket",
    "assert_poisson_map",
    "elements",
    "metrics",
    "observables",
    "poisson_defect",
    "sides",
    "spaces",
    "states",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from . import _strategies
    except ModuleNotFoundError as error:
        raise ImportError(f"{name} is a Hypothesis strategy: pip install hypothesis") from error
    return getattr(_strategies, name)
