import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

import systems
from integrators import _progress, methods


def test_the_main_job(command, tmp_path):
    output = command("run nhp --plot nhp.png")
    for word in ("nystrom8", "native", "Poisson map", "energy", "|mu|^2", "K", "final state"):
        assert word in output.out
    assert (tmp_path / "nhp.png").read_bytes().startswith(b"\x89PNG")
    assert os.listdir(tmp_path) == ["nhp.png"]


@pytest.mark.slow
def test_list_shows_every_method_and_each_system_runs(command):
    text, listing = command("list").out, json.loads(command("list --json").out)
    assert [method["name"] for method in listing["methods"]] == list(methods())
    for entry in listing["systems"]:
        assert entry["name"] in text
        assert entry["name"].replace("-", "_") in systems.__all__
        result = json.loads(command(f"run {entry['name']} --json").out)
        assert result["method"]["poisson"]
        assert result["drifts"]["energy"]["relative"] < 1e-9


def test_options_reach_the_run(command, tmp_path):
    line = "run kepler --method yoshida6 --step 0.001 --t-start 1 --t-end -2 --samples 4 --json"
    extra = ["--start", "q=[1, 0]", "--start", "p=0,2", "--parameter", "k=4", "--csv", "a.csv"]
    result = json.loads(command(line.split() + extra).out)
    assert (result["method"]["name"], result["steps"], result["error"]) == ("yoshida6", 3000, None)
    assert_allclose(result["final"]["q"], [np.cos(6), -np.sin(6)], atol=1e-10)
    header, *rows = csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    assert header == ["t", "q[0]", "q[1]", "p[0]", "p[1]"]
    assert [float(row[0]) for row in rows] == [1, 0, -1, -2]
    assert list(map(float, rows[-1][1:3])) == result["final"]["q"]


def test_options_that_shape_the_system(command):
    result = json.loads(command("run nhp --side left --reconstruct --t-end 1 --json").out)
    assert "Ad(g^-1)^T mu" in result["drifts"]
    result = json.loads(command("run spline --algebra se(2) --parameter order=3 --json").out)
    assert result["system"] == "3-spline on se(2)"
    result = json.loads(command("run n-body --parameter masses=1,2 --t-end 1 --json").out)
    assert np.shape(result["final"]["q"]) == (2, 3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nph", "did you mean 'nhp'"),
        ("run nhp --step -1", "step must be positive"),
        ("run nhp --step fast", "not a valid float"),
        ("run nhp --step 1 --tol 1e-3", "either step or tol"),
        ("run nhp --t-end nan", "finite"),
        ("run nhp --method leapfrog", "unknown method"),
        ("run nhp --method gauss4", "Methods that fit"),
        ("run nhp --start mu=1,2", "needs 3 numbers"),
        ("run nhp --start mu=1,2,__import__('os')", "must be numbers"),
        ("run nhp --start nu=1,2,3", "unknown name 'nu'"),
        ("run nhp --start 1,2,3", "NAME=VALUES"),
        ("run nhp --parameter omega=1", "unknown name 'omega'"),
        ("run kepler --parameter k=1,2", "k must be one number"),
        ("run kepler --side left", "does not apply"),
        ("run rigid-body --parameter inertia=1,2,-3", "positive definite"),
        ("run nhp --plot out.txt", "must end in"),
        ("run nhp --csv nowhere/out.csv", "does not exist"),
        ("run nhp --csv a.png --plot a.png", "different files"),
        ("run", "Missing argument"),
        ("walk", "No such command"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, line, message):
    output = command(line, status=2)
    assert not output.out
    assert message in output.err
    assert output.err.count("\n") == 1


def test_a_failed_run_keeps_the_old_file_and_saves_the_work_beside_it(command, tmp_path):
    (tmp_path / "out.csv").write_text("precious")
    output = command("run kepler --start q=1,0 --start p=0,0 --csv out.csv", status=1)
    assert "stopped at t = 1.1107" in output.err
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == "precious"
    assert np.loadtxt(tmp_path / "out.partial.csv", delimiter=",", skiprows=1)[-1, 0] > 1.1


def test_long_work_shows_progress_on_standard_error(command, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    output = command("run second-order-top --t-end 1e5 --step 0.1 --json")
    assert "100%" in output.err
    assert json.loads(output.out)["steps"] == 10**6


def python(*arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )


def test_help_loads_nothing_heavy(tmp_path):
    result = python("-X", "importtime", "-m", "coadjoint", "--help", cwd=tmp_path)
    assert "run" in result.stdout
    assert "numpy" not in result.stderr


def test_a_file_that_shadows_a_package_is_named(tmp_path):
    (tmp_path / "systems.py").write_text("raise SystemExit('must not run')")
    result = python("-c", "import coadjoint", cwd=tmp_path)
    assert "systems.py hides coadjoint's own package 'systems'" in result.stderr


def test_a_stored_run_is_extended_and_reported(command, tmp_path):
    line = "run kepler --step 0.05 --json --t-end"
    command(f"{line} 10 --store run.zarr")
    command(f"{line} 20 --store run.zarr")
    stored = json.loads(command("report run.zarr --json --plot run.png --csv run.csv").out)
    whole = json.loads(command(f"{line} 20").out)
    assert (stored["final"], stored["steps"], stored["error"]) == (whole["final"], 400, None)
    assert (tmp_path / "run.png").exists()
    assert len((tmp_path / "run.csv").read_text(encoding="utf-8").splitlines()) == 402
    assert "the method" in command(f"{line} 20 --store run.zarr --method strang", 2).err
    assert "not a store" in command("report run.csv", 2).err
    assert "part of the store" in command("report run.zarr --csv run.zarr/zarr.json", 2).err
