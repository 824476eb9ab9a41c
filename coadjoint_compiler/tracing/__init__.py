"""From plain NumPy functions to CasADi graphs."""

from . import numpy_rules  # noqa: F401  (registers the rules)
from .graph import Graph, symbols, trace
from .symbol import Symbol, TraceError, from_casadi, is_symbolic, lift, to_casadi

__all__ = [
    "Graph",
    "Symbol",
    "TraceError",
    "from_casadi",
    "is_symbolic",
    "lift",
    "symbols",
    "to_casadi",
    "trace",
]
