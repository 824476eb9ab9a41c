"""Structure-preserving methods, and the drivers that run them."""

from ._description import Method
from ._methods.catalogue import methods
from ._report import Report
from ._solve import solve
from ._trajectory import IntegrationError, Trajectory

__all__ = ["IntegrationError", "Method", "Report", "Trajectory", "methods", "solve"]
