"""For a lone member, independent roots, sines or exponentials share SIMD instructions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import casadi as ca

from ..tape import Tape
from .elementary import FORMS
from .ir import Function, Value
from .operations import CALLS, apply, as_real

_WIDTH = 4
_PACKED = {ca.OP_SQRT, *(op for op, name in CALLS.items() if name in FORMS)}

Pack = tuple[int, ...]


def packs(tape: Tape, nodes: list[int]) -> Iterator[Pack]:
    """Dear functions of values that need none, and then like products and quotients of them."""
    users: dict[int, list[int]] = defaultdict(list)
    late: set[int] = set()
    alike: dict[object, list[int]] = defaultdict(list)
    for index in nodes:
        operands = tape.operands(index)
        for operand in operands:
            users[operand].append(index)
        if late.intersection(operands):
            late.add(index)
        elif tape.nodes[index][0] in _PACKED:
            late.add(index)
            alike[tape.nodes[index][0]].append(index)

    def role(node: int) -> tuple[object, ...] | None:
        if len(users[node]) != 1:
            return None
        op, *operands = tape.nodes[users[node][0]]
        is_plain = op in (ca.OP_MUL, ca.OP_DIV) and late.intersection(operands) == {node}
        return (op, operands.index(node)) if is_plain else None

    firsts = [same[i : i + _WIDTH] for same in alike.values() for i in range(0, len(same), _WIDTH)]
    for pack in (tuple(first) for first in firsts if len(first) > 1):
        yield pack
        while len(roles := set(map(role, pack))) == 1 and None not in roles:
            yield (pack := tuple(users[node][0] for node in pack))


def write_packs(f: Function, tape: Tape, found: list[Pack], values: dict[int, Value]) -> None:
    """Add the packs to `values`, which has their other operands."""
    vectors: dict[Pack, Value] = {}
    for pack in found:
        # Spare lanes repeat the last, since three would not fill a register.
        full = (*pack, pack[-1])[: len(pack) + len(pack) % 2]
        wide, columns = f.with_lanes(len(full)), list(zip(*map(tape.operands, full), strict=True))
        for column in columns:
            if column not in vectors:
                vectors[column] = wide.gather([as_real(values[node]) for node in column])
        vectors[full] = apply(wide, tape.nodes[pack[0]][0], [vectors[c] for c in columns])
        values.update({node: f.shuffle(vectors[full], [lane]) for lane, node in enumerate(pack)})
