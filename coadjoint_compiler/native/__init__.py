"""From graphs to machine code. `Formula` writes a graph into any loop that is built with `ir`."""

# ruff: noqa: F401  (every import here is an export)
# mypy: implicit-reexport
from .banded import Banded
from .formula import Formula, Source
from .ir import DOUBLE, INT, POINTER, Function, Memory, Module, Value
from .jit import compiled, register_lanes
from .rewrite import products_among
from .rows import Cases, Kernels, graph_writer
