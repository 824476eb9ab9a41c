"""Structure-preserving integrators for Hamiltonian systems.

This is the front door to the packages `poisson`, `integrators` and `systems`. They load on
first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import integrators
    import poisson
    import systems
    from integrators import solve

    from . import plots

__version__ = "0.1.0"
__all__ = ["integrators", "plots", "poisson", "solve", "systems"]

_PACKAGES = ("poisson", "integrators", "systems")


def _refuse_shadows() -> None:
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in _PACKAGES:
        spec = importlib.util.find_spec(name)
        found = spec.origin if spec else None
        if found and os.path.realpath(found) != os.path.realpath(f"{home}/{name}/__init__.py"):
            raise ImportError(f"{found} hides coadjoint's own package {name!r}. Please rename it.")


def __getattr__(name: str) -> Any:
    if name == "solve":
        return importlib.import_module("integrators").solve
    if name in __all__:
        return importlib.import_module(name if name in _PACKAGES else f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_refuse_shadows()
