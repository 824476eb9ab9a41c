"""Where a formula is not smooth."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from .calls import is_loop_result
from .graph import Graph, symbols

# For each operation with branches, a value that is constant on each branch.
_BRANCH: dict[int, Callable[..., ca.SX]] = {
    ca.OP_LT: lambda a, b: a < b,
    ca.OP_LE: lambda a, b: a <= b,
    ca.OP_FMIN: lambda a, b: a < b,
    ca.OP_FMAX: lambda a, b: a < b,
    ca.OP_FABS: lambda a: a < 0,
    ca.OP_SIGN: lambda a: a < 0,
    ca.OP_FLOOR: ca.floor,
    ca.OP_CEIL: ca.ceil,
    ca.OP_COPYSIGN: lambda a, b: a * b < 0,
    ca.OP_FMOD: lambda a, b: ca.floor(a / b),
    ca.OP_REMAINDER: lambda a, b: ca.floor(a / b + 0.5),
    ca.OP_ATAN2: lambda y, x: y < 0,
}


def switches(graph: Graph) -> Graph | None:
    """Values that change where a graph changes branch, or None if it has no branches."""
    function = graph.function
    if not any(function.instruction_id(k) in _BRANCH for k in range(function.n_instructions())):
        return None
    inputs = symbols(*graph.sizes)
    expression = graph.expression(*inputs)  # It keeps each node alive, and so each hash distinct.
    pending, seen, found = expression.nonzeros(), set(), []
    while pending:
        node = pending.pop()
        if node.element_hash() not in seen and not is_loop_result(node):
            seen.add(node.element_hash())
            operands = [node.dep(i) for i in range(node.n_dep())]
            pending += operands
            if node.op() in _BRANCH:
                found.append(_BRANCH[node.op()](*operands))
    return Graph(inputs, ca.vcat(found)) if found else None
