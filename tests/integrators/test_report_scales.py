"""The size that a report holds an error against, when the terms grow."""

import numpy as np
import pytest
from helpers import shared

import systems
from integrators import solve
from integrators.extend import histories
from poisson.extend import inner

PLUNGE = {"q": [-1.99, 0], "p": [0, -0.0709]}
STRANG = {"step": 0.01, "method": "strang"}


def relative_to_largest_terms(run, column):
    (page,) = inner(run).pages()
    size = max(sizes[..., column].max() for _, sizes, _ in page.rows)
    return list(run.report().drifts.values())[column].absolute / size


@pytest.mark.parametrize("end", [5, 100, 5000])
def test_an_escape_does_not_excuse_the_error_that_caused_it(end):
    with pytest.warns(RuntimeWarning, match="does not resolve"):
        run = solve(shared(systems.kepler), (0, end), PLUNGE, **STRANG)
    report = run.report()
    drift = report["Runge-Lenz vector"]
    assert drift.relative > 0.1 and drift.trend in ("large", "drifting")
    assert report["angular momentum"].trend == "round-off"
    plotted = histories(inner(run).columns(), inner(run).pages(), len(run.t))
    assert plotted["Runge-Lenz vector"].max() > 0.1


def test_a_stored_ensemble_judges_each_member_by_its_own_terms(tmp_path):
    starts = {"q": [[1, 0], PLUNGE["q"]], "p": [[0, 1], PLUNGE["p"]]}
    with pytest.warns(RuntimeWarning, match="does not resolve"):
        run = solve(shared(systems.kepler), (0, 100), starts, store=tmp_path, **STRANG)
    drift = run.report()["Runge-Lenz vector"]
    assert drift.relative > 0.1 and drift.trend in ("large", "drifting")


@pytest.mark.parametrize("outputs", [2, 20, 1000])
@pytest.mark.parametrize("model", [systems.nhp, systems.kepler])
def test_splines_and_bounded_orbits_are_judged_against_their_largest_terms(model, outputs):
    system, times = shared(model), np.linspace(0, 100, outputs)
    run = solve(system, (0, 100), system.example, t_eval=times, **STRANG)
    assert run.report()["energy"].relative == pytest.approx(relative_to_largest_terms(run, 0))
