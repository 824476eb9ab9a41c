"""Computing once what a formula says twice."""

import casadi as ca

from .tracing.graph import Graph, symbols
from .tracing.symbol import SYMBOLIC


def shared(graph: Graph) -> Graph:
    """The same formula with its equal parts merged. Each `jvp` or `grad` makes its own copies."""
    with SYMBOLIC:
        inputs = symbols(*graph.sizes)
        return Graph(inputs, ca.cse(graph.expression(*inputs)), graph.shape)
