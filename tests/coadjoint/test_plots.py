import io

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import coadjoint
from coadjoint import plots
from poisson import Canonical, System


def test_the_front_door_re_exports():
    assert coadjoint.solve is coadjoint.integrators.solve
    assert coadjoint.poisson.System is System
    assert coadjoint.systems.nhp().name == "nhp"


def test_plots_show_the_run_and_keep_text_as_text():
    name = r"_cost in $\nonsense$"
    system = System(
        Canonical("q", "p", 2),
        lambda q, p: p @ p + q @ q,
        invariants={name: lambda q: q},
        name=name,
    )
    run = coadjoint.solve(system, (0, 1), np.arange(8).reshape(2, 4))
    ax = Figure().subplots()
    assert plots.time_series(run, "p", ax=ax) is ax
    assert_array_equal(ax.lines[1].get_ydata(), run["p"][:, 1, 0])
    figure = plots.overview(run, figure=Figure())
    assert [text.get_text() for text in figure.axes[-1].get_legend().get_texts()] == [
        "energy",
        name,
    ]
    figure.savefig(io.BytesIO())
