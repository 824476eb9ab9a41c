"""Structure-preserving methods, and the drivers that run them."""

from ._bvp.extremal import ConvergenceError, Extremal
from ._bvp.solve import solve_bvp
from ._description import Method
from ._methods.catalogue import methods
from ._methods.discrete_lagrangian import variational
from ._report import Report
from ._solve import solve
from ._trajectory import IntegrationError, Trajectory

__all__ = [
    "ConvergenceError",
    "Extremal",
    "IntegrationError",
    "Method",
    "Report",
    "Trajectory",
    "methods",
    "solve",
    "solve_bvp",
    "variational",
]
