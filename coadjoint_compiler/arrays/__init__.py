"""From NumPy functions to programs of whole-array operations, for systems too large to trace."""

from . import backend  # noqa: F401  (gives recorded arrays their back end)
from .program import Program, gradient, record
from .recording import Recorded

__all__ = ["Program", "Recorded", "gradient", "record"]
