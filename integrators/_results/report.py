"""The conservation report."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from poisson.extend import printable, unknown

from .._description import CONFORMAL, Method
from .._kernel.invariants import BALANCE
from .drift import Drift
from .markup import Row, Table, html

_DRIFT_HEADER = ("invariant", "kind", "drift", "relative", "trend")
_UNNAMED = "system"  # The default of every `name=`, which would only repeat its label.
# How the symplectic spaces print. The text is all that a store keeps of a space.
_SYMPLECTIC = ("Canonical(", "Complex(")


@dataclass(frozen=True, kw_only=True)
class Report:
    """What ran and what it conserved. Print it, or look up a `Drift` as `report["energy"]`.

    In an ensemble, `steps`, `step` and `step_changes` are those of the most demanding member.
    With `step_varies`, `tol=` varied the step reversibly, apart from the `step_changes`.
    For another solver's trajectory, `method` is None. `space` is empty for a store of format 1.

    `impacts` is None for a run with no walls. `changed_by_impacts` names the invariants that they
    broke, and `impact_work` is the energy that they added. An ensemble gives the largest numbers.
    """

    system: str
    space: str
    method: Method | None
    gradient_is_wrong: bool
    driver: str
    pieces: tuple[str, ...]
    t_span: tuple[float, float]
    tol: float | None
    reversible_step: float | None
    steps: int
    step: float
    step_changes: int
    step_varies: bool = False
    members: int | None
    failures: int
    drifts: dict[str, Drift]
    warnings: tuple[str, ...]
    impacts: int | None = None
    impact_work: float = 0.0
    changed_by_impacts: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Drift:
        if name == "energy" and BALANCE in self.drifts:
            name = BALANCE
        if name not in self.drifts:
            raise KeyError(unknown("invariant", name, self.drifts))
        return self.drifts[name]

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values, ready for JSON. A drift that is not finite is None."""
        result = {field.name: getattr(self, field.name) for field in fields(self)}
        method = self.method and {
            f.name: getattr(self.method, f.name) for f in fields(Method) if f.repr
        }
        drifts = {
            name: {k: v if v == v and v != np.inf else None for k, v in asdict(drift).items()}
            for name, drift in self.drifts.items()
        }
        return result | {"method": method, "drifts": drifts}

    def __str__(self) -> str:
        facts, drifts, warnings = (
            [tuple(map(printable, row)) for row in table.rows] for table in _tables(self)
        )
        lines = [f"{label:<12}{text}" for label, text in facts]
        if drifts:
            width = max(len(row[0]) for row in [_DRIFT_HEADER, *drifts]) + 3
            lines.append("")
            for name, kind, absolute, relative, trend in [_DRIFT_HEADER, *drifts]:
                lines.append(f"{name:<{width}}{kind:<10}{absolute:>9}{relative:>10}   {trend}")
        return "\n".join(lines + [f"\n{label}: {text}" for label, text in warnings])

    def _repr_html_(self) -> str:
        return html(*_tables(self))


def _tables(report: Report) -> tuple[Table, Table, Table]:
    """The facts, the drifts and the warnings, for text and HTML alike."""
    drifts = [
        (name, drift.kind, f"{drift.absolute:.1e}", f"{drift.relative:.1e}", drift.trend)
        for name, drift in report.drifts.items()
    ]
    warnings = [("warning", text) for text in report.warnings]
    return Table((), facts_of(report)), Table(_DRIFT_HEADER, drifts), Table((), warnings)


def facts_of(report: Report) -> list[Row]:
    """What ran, as labels with their texts."""
    facts: list[Row] = [("system", "unnamed" if report.system == _UNNAMED else report.system)]
    if report.space:
        facts.append(("space", report.space))
    if report.members is not None:
        failed = f", of which {report.failures} failed" if report.failures else ""
        facts.append(("members", f"{report.members}{failed}, each with a run of its own"))
    if method := report.method:
        facts.append(("method", f"{method.name}, order {method.order}, {report.driver} driver"))
        facts.append(("guarantees", _guarantees(report, method)))
        facts += [("" if i else "split", piece) for i, piece in enumerate(report.pieces)]
    facts.append(("time", f"{report.t_span[0]:.9g} to {report.t_span[1]:.9g}"))
    if method:
        facts.append(("steps", _stepping(report)))
    if report.impacts is not None:
        facts.append(("impacts", _impacts(report)))
    if not report.drifts.keys() & {"energy", BALANCE}:
        facts.append(("energy", "not an invariant, since H depends on time"))
    return facts


def may_have_casimirs(space: str) -> bool:
    """From a space's text. Other brackets can have Casimirs that the report does not list."""
    return not all(part.startswith(_SYMPLECTIC) for part in space.split(" + "))


def _guarantees(report: Report, method: Method) -> str:
    if report.gradient_is_wrong:
        return "none, since gradient= is not that of H"
    kinds = [kind for kind in method.exact if kind != CONFORMAL]
    if not may_have_casimirs(report.space):
        kinds = [kind for kind in kinds if not kind.endswith("Casimirs")]
    exact = [f"exact {kind}" for kind in kinds]
    exact += ["each step is conformally symplectic"] * (CONFORMAL in method.exact)
    if report.impacts is not None:
        claims = ["each step is Poisson"] * method.poisson + exact
        whole = "steps are cut short at walls, so the run as a whole is not one Poisson map"
        return f"between impacts, {', '.join(claims) or 'none'}; {whole}"
    if method.poisson and report.step_changes:
        whole = "the step changed, so the run as a whole is not one Poisson map"
        return "; ".join([*exact, f"each step is Poisson, but {whole}"])
    claims = ["symmetric"] * (method.symmetric and not report.step_changes) + exact
    if method.poisson and report.reversible_step is None:
        return ", ".join(["Poisson map", *claims])
    return f"{', '.join(claims)}; not a Poisson map" if claims else "none: it preserves nothing"


def _impacts(report: Report) -> str:
    others = [name for name in report.changed_by_impacts if name not in ("energy", BALANCE)]
    effects = [f"did work of {report.impact_work:.6g}"] * bool(report.impact_work)
    effects += [f"changed {', '.join(others)}"] * bool(others)
    return f"{report.impacts:,}" + f", which {' and '.join(effects)}" * bool(effects)


def _stepping(report: Report) -> str:
    if report.reversible_step is not None:
        return f"{report.steps:,} reversible ones, of {report.reversible_step:.6g} time scales"
    if report.tol is None:
        return f"{report.steps:,} of {report.step:.6g}"
    changes = {0: "never changed", 1: "changed once"}.get(
        report.step_changes, f"changed {report.step_changes} times"
    )
    if report.step_varies:
        return f"{report.steps:,} at tol {report.tol:g}; step varies reversibly, rule {changes}"
    return f"{report.steps:,} at tol {report.tol:g}; step {changes}, last {report.step:.3g}"
