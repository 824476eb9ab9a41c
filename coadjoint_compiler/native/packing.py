"""For a lone member, independent square roots share one SIMD instruction."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import casadi as ca

from ..tape import Tape
from .ir import Function, Value
from .operations import apply, as_real

_WIDTH = 4

Pack = tuple[int, ...]


def packs(tape: Tape, nodes: list[int]) -> Iterator[Pack]:
    """Roots of values that need no root, and then like products and quotients of them."""
    users: dict[int, list[int]] = defaultdict(list)
    late: set[int] = set()
    roots = []
    for index in nodes:
        operands = tape.operands(index)
        for operand in operands:
            users[operand].append(index)
        if late.intersection(operands):
            late.add(index)
        elif tape.nodes[index][0] == ca.OP_SQRT:
            late.add(index)
            roots.append(index)

    def role(node: int) -> tuple[object, ...] | None:
        if len(users[node]) != 1:
            return None
        op, *operands = tape.nodes[users[node][0]]
        alike = op in (ca.OP_MUL, ca.OP_DIV) and late.intersection(operands) == {node}
        return (op, operands.index(node)) if alike else None

    for first in range(0, len(roots) - 1, _WIDTH):
        pack = tuple(roots[first : first + _WIDTH])
        yield pack
        while len(roles := set(map(role, pack))) == 1 and None not in roles:
            yield (pack := tuple(users[node][0] for node in pack))


def write_packs(f: Function, tape: Tape, found: list[Pack], values: dict[int, Value]) -> None:
    """Add the packs to `values`, which has their other operands."""
    vectors: dict[Pack, Value] = {}
    for pack in found:
        wide, columns = f.with_lanes(len(pack)), list(zip(*map(tape.operands, pack), strict=True))
        for column in columns:
            if column not in vectors:
                vectors[column] = wide.gather([as_real(values[node]) for node in column])
        vectors[pack] = apply(wide, tape.nodes[pack[0]][0], [vectors[c] for c in columns])
        values.update({node: f.shuffle(vectors[pack], [lane]) for lane, node in enumerate(pack)})
