"""The conservation report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from poisson import Observable, System
from poisson._checks import Array, printable, unknown

from ._description import Method

_CHUNK = 2**20  # Numbers of the trajectory to look at in one go.


@dataclass(frozen=True)
class Drift:
    """How far one invariant strayed, in its worst entry and the worst member.

    Attributes:
        kind: "energy", "Casimir" or "invariant".
        absolute: The largest distance from the value at the start.
        relative: That, over the largest size of the invariant's terms, which may cancel.
    """

    kind: str
    absolute: float
    relative: float


@dataclass(frozen=True, kw_only=True)
class Report:
    """What ran and what it conserved. Print it, or look up a `Drift` as `report["energy"]`.

    In an ensemble, `steps`, `step` and `step_changes` are those of the most demanding member.
    """

    system: str
    method: Method
    driver: str
    pieces: tuple[str, ...]
    t_span: tuple[float, float]
    tol: float | None
    reversible_step: float | None
    steps: int
    step: float
    step_changes: int
    members: int | None
    failures: int
    drifts: dict[str, Drift]

    def __getitem__(self, name: str) -> Drift:
        if name not in self.drifts:
            raise KeyError(unknown("invariant", name, self.drifts))
        return self.drifts[name]

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values, ready for JSON. A drift that is not finite is None."""
        result = {field.name: getattr(self, field.name) for field in fields(self)}
        method = {f.name: getattr(self.method, f.name) for f in fields(Method) if f.repr}
        drifts = {
            name: {k: v if v == v and v != np.inf else None for k, v in asdict(drift).items()}
            for name, drift in self.drifts.items()
        }
        return result | {"method": method, "drifts": drifts}

    def __str__(self) -> str:
        method = self.method
        facts = [
            ("system", self.system),
            ("method", f"{method.name}, order {method.order}, {self.driver} driver"),
            ("guarantees", self._guarantees()),
            *(("" if i else "split", piece) for i, piece in enumerate(self.pieces)),
            ("time", f"{self.t_span[0]:.9g} to {self.t_span[1]:.9g}"),
            ("steps", self._stepping()),
        ]
        if self.members is not None:
            failed = f", of which {self.failures} failed" if self.failures else ""
            facts.append(("members", f"{self.members}{failed}"))
        if "energy" not in self.drifts:
            facts.append(("energy", "not an invariant, since H depends on time"))
        lines = [f"{label:<12}{printable(text)}" for label, text in facts]
        table = [("invariant", "kind", "drift", "relative")] + [
            (printable(name), drift.kind, f"{drift.absolute:.1e}", f"{drift.relative:.1e}")
            for name, drift in self.drifts.items()
        ]
        width = max(len(row[0]) for row in table) + 3
        rows = [f"{name:<{width}}{kind:<10}{a:>9}{r:>10}" for name, kind, a, r in table]
        return "\n".join(lines + ["", *rows] * bool(self.drifts))

    def _guarantees(self) -> str:
        method = self.method
        claims = ["symmetric"] * method.symmetric + [f"exact {kind}" for kind in method.exact]
        if method.poisson and self.reversible_step is None:
            return ", ".join(["Poisson map", *claims])
        return f"{', '.join(claims)}; not a Poisson map" if claims else "none: it preserves nothing"

    def _stepping(self) -> str:
        if self.reversible_step is not None:
            return f"{self.steps:,} reversible ones, of {self.reversible_step:.6g} time scales"
        if self.tol is None:
            return f"{self.steps:,} of {self.step:.6g}"
        changes = {0: "never changed", 1: "changed once"}.get(
            self.step_changes, f"changed {self.step_changes} times"
        )
        return f"{self.steps:,} at tol {self.tol:g}; step {changes}, last {self.step:.3g}"


@dataclass(frozen=True)
class Quantity:
    """An invariant, with the function that gives the scale of its errors."""

    kind: str
    observable: Observable
    size: Callable[..., Any]


def quantities(system: System) -> dict[str, Quantity]:
    """Everything that a system is known to conserve."""
    found = {}
    if system._is_autonomous:
        found["energy"] = Quantity("energy", system._energy, system._energy_size)
    for name, observable in system.invariants.items():
        kind = "Casimir" if system._casimirs.get(name) is observable else "invariant"
        found[name] = Quantity(kind, observable, observable._size)
    return found


def deviations(
    quantity: Quantity, start: tuple[float, Array], t: Array, y: Array, p: Array
) -> tuple[Array, Array]:
    """The distance from the start's value, and the size of the terms, by time and member."""
    t = t.reshape(-1, *[1] * (y.ndim - 2))
    with np.errstate(all="ignore"):
        initial = quantity.observable._evaluate(start[1], start[0], p)
        distance = abs(quantity.observable._evaluate(y, t, p) - initial)
        size = np.fmax(quantity.size(y, t, p), quantity.size(start[1], start[0], p))
    entries = tuple(range(y.ndim - 1, distance.ndim))
    alive = ~np.isnan(y[..., 0])
    distance, size = (np.where(alive, a.max(axis=entries, initial=0), 0) for a in (distance, size))
    return distance, size


def drifts(
    system: System, start: tuple[float, Array], samples: Iterable[tuple[Array, Array]], p: Array
) -> dict[str, Drift]:
    """The drift of each invariant over some runs of times and states."""
    watched = quantities(system)
    largest: dict[str, Any] = dict.fromkeys(watched, 0.0)
    for t, y in samples:
        rows = max(1, _CHUNK // start[1].size)
        for i in range(0, len(t), rows):
            for name, quantity in watched.items():
                found = deviations(quantity, start, t[i : i + rows], y[i : i + rows], p)
                largest[name] = np.maximum(largest[name], np.max(found, axis=1))
    return {
        name: Drift(
            watched[name].kind, float(np.max(distance)), float(np.max(distance / (size + 1e-300)))
        )
        for name, (distance, size) in largest.items()
    }
