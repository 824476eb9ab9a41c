"""From programs of whole-array operations to native loops.

`nodes` restates a program, `lowering` reads it into that form, `planning` fuses it into loops,
`rows` lays each loop out in runs of indices, and `kernels` and `routine` write the code.
"""

# ruff: noqa: F401  (every import here is an export)
# mypy: implicit-reexport
from .host import threads
from .routine import Compiled, Library, Routine
