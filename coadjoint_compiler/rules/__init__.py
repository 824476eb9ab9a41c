"""The one definition of each NumPy function, for small and large systems alike."""

from . import elementwise, functions  # noqa: F401  (each fills its part of the tables)
