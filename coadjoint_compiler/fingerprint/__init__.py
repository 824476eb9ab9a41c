"""Values of a formula that depend on its meaning, and not on how it is written."""

from .formulas import Formula, constants_of, evaluated, work_of
from .stand_ins import Arithmetic, as_real

__all__ = ["Arithmetic", "Formula", "as_real", "constants_of", "evaluated", "work_of"]
