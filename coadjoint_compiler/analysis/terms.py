"""The additive terms of a formula."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from ..tracing.arithmetic import is_seal
from ..tracing.graph import Graph, column

_MOST_PARTS = 128


def terms(graph: Graph) -> Graph:
    """The graph of the vector of a scalar's terms. Factors free of the first argument stay in."""
    inputs, value = graph.opened()
    return Graph(inputs, column(_terms_of(value, inputs[0])))


def term_sizes(graph: Graph) -> Graph:
    """The graph of Σ|term| for each entry of another graph."""
    inputs, value = graph.opened()
    sums = (ca.norm_1(column(_terms_of(entry, inputs[0]))) for entry in value.nonzeros())
    return Graph(inputs, column(sums), graph.shape)


def multiplied_out(graph: Graph, chosen: list[int], accept: Callable[[Graph], bool]) -> Graph:
    """A vector of terms with the products of sums in the chosen ones multiplied out.

    A term stays as it is unless the vector of its parts is short, and passes `accept`.
    """
    inputs, value = graph.opened()
    entries = [[term] for term in value.nonzeros()]
    for i in chosen:
        if ca.n_nodes(value[i]) <= 4 * _MOST_PARTS:
            parts = _multiplied_out(value[i], inputs[0], _MOST_PARTS)
            if parts is not None and accept(Graph(inputs, column(parts))):
                entries[i] = parts
    return Graph(inputs, column(part for parts in entries for part in parts))


def _terms_of(expression: ca.SX, variables: ca.SX) -> list[ca.SX]:
    """Break a scalar into terms, through sums and factors that are free of `variables`."""
    terms = []
    pending = [(ca.SX(1), expression)]
    # Sums that share their halves, as x ← x + x² repeated, would unfold without end.
    unfolded: set[int] = set()
    while pending:
        factor, part = pending.pop()
        op = part.op()
        a, b = (part.dep(i) if i < part.n_dep() else None for i in range(2))
        if op in (ca.OP_ADD, ca.OP_SUB) and part.element_hash() not in unfolded:
            unfolded.add(part.element_hash())
            pending += [(factor if op == ca.OP_ADD else -factor, b), (factor, a)]
        elif op in (ca.OP_NEG, ca.OP_TWICE):
            pending.append((-factor if op == ca.OP_NEG else 2 * factor, a))
        elif op in (ca.OP_MUL, ca.OP_DIV) and _is_free(b, variables):
            pending.append((ca.SX.binary(op, factor, b), a))
        elif op == ca.OP_MUL and _is_free(a, variables):
            pending.append((ca.SX.binary(op, factor, a), b))
        elif not part.is_zero() and not is_seal(part):
            terms.append(ca.SX.binary(ca.OP_MUL, factor, part))
    return terms


def _multiplied_out(term: ca.SX, variables: ca.SX, limit: int) -> list[ca.SX] | None:
    """A term with its products of sums multiplied out, or None past `limit` terms."""
    result: list[ca.SX] = []
    for part in _terms_of(term, variables):
        factors: list[ca.SX] = []
        pending = [part]
        while pending and len(factors) <= limit:
            factor = pending.pop()
            if factor.op() in (ca.OP_MUL, ca.OP_SQ) and not _is_free(factor, variables):
                pending += [factor.dep(0), factor.dep(factor.n_dep() - 1)]
            elif factor.op() == ca.OP_DIV and not factor.dep(0).is_constant():
                pending += [factor.dep(0), 1 / factor.dep(1)]
            else:
                factors.append(factor)
        products = [ca.SX(1)]
        for factor in factors:
            summands = _summands(factor, variables, limit)
            if pending or summands is None or len(result) + len(products) * len(summands) > limit:
                return None
            products = [ca.SX.binary(ca.OP_MUL, a, b) for a in products for b in summands]
        result += products
    return result


def _summands(factor: ca.SX, variables: ca.SX, limit: int) -> list[ca.SX] | None:
    is_sum = factor.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
    if not is_sum or _is_free(factor, variables):
        return [factor]
    return _multiplied_out(factor, variables, limit - 1) if limit > 1 else None


def _is_free(part: ca.SX, variables: ca.SX) -> bool:
    return bool(part.is_constant() or not ca.depends_on(part, variables))
