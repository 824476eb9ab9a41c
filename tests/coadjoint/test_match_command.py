import json
import runpy

import numpy as np
import pytest
from helpers import ROOT
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import systems
from coadjoint import plots

CASES = {
    c["name"]: c
    for c in json.loads((ROOT / "tests/data/matching.json").read_text(encoding="utf-8"))
}
POLES = "site,age,err,lat,lon\n1,0,2,90,0\n1,1,0,60,0\n1,2,4,50,40\n2,0,1,0,0\n"


@pytest.mark.parametrize(
    ("options", "name"),
    [("", "second-order-I1-0.05"), ("--order 1 --sigma 0.18", "first-order-0.18")],
)
def test_no_file_runs_the_papers_example(options, name, command):
    summary = json.loads(command(f"match --json {options}").out)
    assert summary["energy"] == pytest.approx(CASES[name]["energy"], rel=1e-7)
    assert_allclose(summary["points"], CASES[name]["points"], atol=1e-6)


def test_the_papers_example_from_a_file(command, write, tmp_path):
    case = CASES["second-order-I1-0.05"]
    rows = zip(case["times"], case["targets"], strict=True)
    write("".join(f"{1700000000 + t} {x} {y} {z}\n" for t, (x, y, z) in rows))
    start = f"--template 2,0,0 --t-start 1700000000 --xi0 0,0,{case['xi0'][2]}"
    output = command(f"match in.txt --sigma 0.05 {start} --samples 6 --csv out.csv --plot out.png")
    assert "143.278118" in output.out
    curve = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert_allclose(curve["t"] - 1700000000, np.arange(6) / 5, atol=1e-6)
    assert_allclose(np.c_[curve["x"], curve["y"], curve["z"]][1:], case["points"], atol=1e-6)
    assert_allclose(np.sin(np.radians(curve["lat"])), curve["z"], atol=1e-9)
    assert curve["speed"][0] == pytest.approx(case["xi0"][2])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_each_row_has_its_own_uncertainty(command, write):
    write(POLES)
    output = command("match in.txt --where site=1 --column a95=err --sigma 0.3 --json")
    lat, lon = np.radians([[90, 60, 50], [0, 0, 40]])
    targets = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    sigma = [np.radians(2) / 2.4477468, 0.3, np.radians(4) / 2.4477468]
    curve = systems.match_template(targets[0], [0, 1, 2], targets, sigma=sigma)
    assert json.loads(output.out)["energy"] == pytest.approx(curve.energy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("in.txt --sigma 1", "line 5: the time 0 comes before 2"),
        ("in.txt --where site=1", "--sigma"),
        ("in.txt --where site=1 --column a95=err", "line 3: the uncertainty is unknown"),
        ("in.txt --where site=2 --sigma 1", "a row after the start"),
        ("in.txt --where site=3", "which holds '1', '2'"),
        ("in.txt --t-start 0", "--template"),
        ("--where site=1", "needs a FILE"),
        ("--t-start 0.5", "--t-start"),
        ("--xi0 1,2", "--xi0"),
        ("--order 1 --xi0 1,2,3", "--xi0"),
        ("--template 0,0,0", "--template"),
        ("--plot out.doc", "cannot plot"),
    ],
)
def test_bad_input_gives_one_line(options, message, command, write):
    write(POLES)
    error = command(f"match {options}", 2).err
    assert message in error
    assert error.count("\n") == 1


def test_the_polar_wander_of_plate_701(command, measured):
    path = measured("apwp-torsvik-2012-vandervoo-2015.csv")
    options = ["--where", "Plate ID=701", "--column", "a95=A95", "--sigma", "0.07", "--json"]
    summary = json.loads(command(["match", str(path), *options]).out)
    assert summary["targets"] == 56
    assert summary["residuals"]["angle"]["rms"] < 0.02
    assert max(summary["stationarity"].values()) < 1e-5


def test_the_sphere_is_coloured_by_speed():
    curve = systems.match_template([1, 0, 0], [1, 3], np.eye(3)[1:], sigma=1e-3, order=1)
    ax = Figure().add_subplot(projection="3d")
    assert plots.sphere(curve, ax=ax) is ax
    (speeds,) = (c.get_array() for c in ax.collections if c.get_array() is not None)
    assert_allclose(speeds[[0, -1]], [np.pi / 2, np.pi / 4], rtol=1e-4)
    with pytest.raises(ValueError, match="3d"):
        plots.sphere(curve, ax=Figure().subplots())


def test_the_papers_figures_are_redrawn(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/paper_figures.py"))["main"](tmp_path)
    energies = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    expected = [case["energy"] for name, case in CASES.items() if "printed" not in name]
    assert_allclose(energies, expected, rtol=1e-7)
    assert {path.name for path in tmp_path.iterdir()} == {"first_order.png", "second_order.png"}
