"""Structure-preserving methods, and the drivers that run them."""

from ._bvp.extremal import ConvergenceError, Extremal
from ._bvp.solve import solve_bvp
from ._description import Method
from ._diagnostics.outsiders import audit, check_step
from ._diagnostics.tangent import lyapunov_spectrum, megno, sensitivity
from ._events import Crossings, Event
from ._methods.catalogue import methods
from ._methods.discrete_lagrangian import variational
from ._results.report import Report
from ._results.result import IntegrationError, Result, Trajectory
from ._solve import solve
from ._stores.stored_run import StoredRun, open_store

__all__ = [
    "ConvergenceError",
    "Crossings",
    "Event",
    "Extremal",
    "IntegrationError",
    "Method",
    "Report",
    "Result",
    "StoredRun",
    "Trajectory",
    "audit",
    "check_step",
    "lyapunov_spectrum",
    "megno",
    "methods",
    "open_store",
    "sensitivity",
    "solve",
    "solve_bvp",
    "variational",
]
