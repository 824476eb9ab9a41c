"""From plain NumPy functions to CasADi graphs."""

from . import scalars  # noqa: F401  (gives symbols their back end)
from .dispatch import TraceError, lift
from .graph import Graph, symbols, trace
from .symbol import from_casadi, is_symbolic, to_casadi

__all__ = [
    "Graph",
    "TraceError",
    "from_casadi",
    "is_symbolic",
    "lift",
    "symbols",
    "to_casadi",
    "trace",
]
