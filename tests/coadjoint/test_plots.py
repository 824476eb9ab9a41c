import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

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


def test_portraits_sections_and_spheres_show_what_they_name():
    top = coadjoint.systems.second_order_top()
    run = coadjoint.solve(top, (0, 30), top.example, events={"s": lambda xi: xi[0]})
    line = plots.phase_portrait(run, "xi[1]", "pi[2]", ax=Figure().subplots()).lines[0]
    assert_array_equal(line.get_data(), [run["xi"][:, 1], run["pi"][:, 2]])
    dots = plots.section(run.events["s"], "mu[0]", "mu[1]", ax=Figure().subplots()).collections[0]
    assert_array_equal(dots.get_offsets(), run.events["s"]["mu"][:, :2])
    path = plots.coadjoint_sphere(run, ax=Figure().add_subplot(projection="3d")).lines[0]
    assert_allclose(np.transpose(path.get_data_3d()) * np.sqrt(0.98), run["mu"])
    sweep = plots.work_precision({"a": [(1e-3, 1), (1e-6, 2)]}, ax=Figure().subplots()).lines[0]
    assert_array_equal(sweep.get_ydata(), [1, 2])
    with pytest.raises(ValueError, match="unknown variable"):
        plots.phase_portrait(run, "xi[3]", "pi[0]")
