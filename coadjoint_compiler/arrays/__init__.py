"""From NumPy functions to programs of whole-array operations, for systems too large to trace."""

from . import numpy_rules  # noqa: F401  (registers the rules)
from .program import Program, gradient, record
from .recording import Recorded

__all__ = ["Program", "Recorded", "gradient", "record"]
