"""Runs and reports as tables in a notebook."""

import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import old_stores
import pytest

from integrators import Event, audit, open_store, solve
from integrators._results import overview
from poisson import Canonical, Complex, LiePoisson, System, so

pytestmark = pytest.mark.filterwarnings("ignore:.* members failed")

NATIVE = {"step": 0.125, "method": "rk4"}
QUICK = NATIVE | {"driver": "numpy"}
ODD = r"""<b>$x$</b> & \(y\) "z" </code>"""


def rows(thing):
    """The text of each row's cells. All of it must lie in <code>, which MathJax leaves alone."""
    root = ElementTree.fromstring(thing._repr_html_())
    for cell in root.iter("td"):
        (code,) = cell
        assert (code.tag, len(code), cell.text, code.tail) == ("code", 0, None, None)
    return [[code.text or "" for code in row.iter("code")] for row in root.iterfind(".//tbody/tr")]


def spring(**options):
    options = {"parameters": {"k": 1.0}} | options
    return System(Canonical("q", "p", 1), lambda q, p, k: (p**2 + k * q**4) / 2, **options)


def test_a_run_shows_what_it_holds_in_memory_and_on_disk(tmp_path):
    events = {"low": Event(lambda q: q[0] - 0.5, direction=-1)}
    options = NATIVE | {"parameters": {"k": [1, -9, 2]}, "events": events}
    run = solve(system := spring(name="spring"), (0, 2), [1, 0], **options)
    found = rows(run)
    assert found == [
        ["system", "spring"],
        ["space", str(system.space)],
        ["members", "3, of which 1 failed, each with a run of its own"],
        ["method", "rk4, order 4, native driver"],
        ["time", "0 to 2"],
        ["steps", "16 of 0.125"],
        ["outputs", "17"],
        ["q", "(17, 3, 1)", "real"],
        ["p", "(17, 3, 1)", "real"],
        ["k", "(3,)", "-9 to 2"],
        ["energy", "energy", "()"],
        ["low", "falling", "no", "2"],
        ["1", f"{run.failures[1].time:.9g}", run.failures[1].cause],
    ]
    stored = solve(system, (0, 2), [1, 0], store=tmp_path, **options)
    for name in ("q", "p", "invariants", "invariant_sizes", "fastest_rate", "checkpoint/initial"):
        shutil.rmtree(tmp_path / name)  # So to read any of them would be an error.
    assert rows(stored) == [*found[:7], ["store", f"{stored.path}, complete"], *found[7:]]


def test_large_parameters_and_events_of_a_store_are_not_read(tmp_path, monkeypatch):
    run = open_store(old_stores.unpacked(1, tmp_path)[0])
    assert {("k", "()", "4"), ("zero", "any", "no", "3")} <= set(map(tuple, rows(run)))
    monkeypatch.setattr(overview, "_MOST_NUMBERS", 0)
    for name in ("events/0", "checkpoint/parameters"):
        shutil.rmtree(run.path / name)
    assert [row[0] for row in rows(run) if row[-1] == "not read"] == ["k", "zero"]


def test_complex_blocks_and_parameters_show_and_the_work_of_a_force_does_not():
    system = System(
        Complex("psi", 2),
        lambda psi: np.sum(abs(psi) ** 2),
        parameters={"c": 1j, "d": [1j, -2]},
        force=lambda psi: {"psi": -0.1 * psi},
    )
    assert rows(solve(system, (0, 0.25), {"psi": [1, 1j]}, **QUICK))[6:9] == [
        ["psi", "(3, 2)", "complex"],
        ["c", "()", "0+1j"],
        ["d", "(2,)", "of modulus 1 to 2"],
    ]


def test_names_and_messages_stay_text():
    system = spring(name=ODD + "\x1b", invariants={ODD: lambda k: k})
    options = NATIVE | {"parameters": {"k": [1, -9]}, "events": {ODD: old_stores.position}}
    run = solve(system, (0, 2), [1, 0], **options)
    run._summary.causes.update(dict.fromkeys(run._summary.causes, ODD))
    report = replace(run.report(), warnings=(ODD,), pieces=(ODD,))
    for thing in (run, report):
        cells = [cell for row in rows(thing) for cell in row]
        assert (cells[1], cells.count(ODD)) == (ODD + r"\x1b", 3)


def test_a_report_shows_the_rows_that_it_prints():
    wall = {"wall": Event(old_stores.position, action=lambda p: {"p": -p})}
    run = solve(system := spring(), (0, 2), [1, 0], events=wall, **QUICK)
    for report in (replace(run.report(), warnings=("mind the step",)), audit(system, run)):
        printed = [re.sub("^warning:", "warning", line) for line in str(report).splitlines()]
        words = [line.split() for line in printed if line and not line.startswith("invariant ")]
        assert [" ".join(row).split() for row in rows(report)] == words


def test_huge_runs_and_reports_stay_small():
    parameters = {"k": 1.0} | {f"c{i}": 0.0 for i in range(100)}
    system = spring(name="long" * 10**4, parameters=parameters)
    run = solve(system, (0, 1), [1, 0], parameters={"k": [1] + [-1e3] * 99}, **QUICK)
    report = run.report()
    report = replace(report, drifts=dict.fromkeys(map(str, range(1000)), report["energy"]))
    assert [row for row in rows(run) if len(row) == 1] == [["… 77 more"], ["… 76 more"]]
    assert ["… 976 more"] in rows(report)
    assert max(len(run._repr_html_()), len(report._repr_html_())) < 20_000


def test_a_report_claims_casimirs_only_where_there_can_be_some():
    def text(space, energy, start):
        return str(solve(System(space, energy), (0, 1), start, step=0.5, driver="numpy").report())

    plane, wave = Canonical("q", "p", 1), Complex("z", 1)
    assert "Casimirs" not in text(plane, lambda q, p: q @ q + p @ p, [1, 0])
    assert "Casimirs" not in text(wave, lambda z: np.sum(abs(z) ** 2), {"z": [1j]})
    mixed = plane + LiePoisson(so(3), "mu")
    assert "exact Casimirs" in text(mixed, lambda q, mu: q @ q + mu[0], np.ones(5))


def test_a_system_without_a_name_is_shown_as_unnamed():
    report = solve(spring(), (0, 1), [1, 0], step=0.25, method="strang", driver="numpy").report()
    assert str(report).startswith("system      unnamed\n")
    assert report.system == "system" and report.method.exact == ("Casimirs",)
