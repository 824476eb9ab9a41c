import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import RigidTransform, Rotation

import systems
from integrators import ConvergenceError

TIMES = np.array([0, 0.5, 1.25, 2])
ROTATIONS = Rotation.from_rotvec([[0, 0, 0], [0.3, 0.1, 0], [0.5, 0.6, 0.2], [0.2, 0.9, 0.7]])
POSES = RigidTransform.from_components([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 2, 1]], ROTATIONS)
FLIPPED = ROTATIONS.as_quat() * [[-1], [1], [-1], [-1]]
SPIN = "t,qx,qy,qz,qw\n0,0,0,0,1\n1,0,0,0.6,0.8\n"


def table(*columns, separator=" "):
    rows = np.column_stack(columns).tolist()
    return "".join(separator.join(map(repr, row)) + "\n" for row in rows)


def numbers(text, **options):
    return np.loadtxt(io.StringIO(text), **options)


def test_tum_is_resampled_without_flips(command, write):
    write(table(TIMES + 1.7e9, POSES.translation, FLIPPED))
    rows = numbers(command("spline in.txt --rate 4").out)
    expected = systems.RiemannianSpline(TIMES, POSES)(np.arange(9) / 4)
    assert_allclose(rows[:, 0] - 1.7e9, np.arange(9) / 4, atol=0)
    assert_allclose(rows[:, 1:4], expected.translation, atol=1e-9)
    assert_allclose(rows[:, 4:], -expected.rotation.as_quat(canonical=True), atol=1e-9)


def test_a_full_turn_never_flips(command, write):
    turns = Rotation.from_rotvec(np.outer(np.arange(9), [0, 0, 1]))
    write("t qx qy qz qw\n" + table(np.arange(9), turns.as_quat(canonical=True)))
    rows = numbers(command("spline in.txt --rate 5").out, skiprows=1)
    assert_allclose(rows[:, 4], np.cos(rows[:, 0] / 2), atol=1e-8)


def test_kitti(command, write, tmp_path):
    write(table(POSES.as_matrix()[:, :3].reshape(4, 12).round(6)))
    write(table(TIMES), "times.txt")
    command("spline in.txt --times times.txt --rate 4 -o out.txt --output-times new.txt")
    assert_allclose(np.loadtxt(tmp_path / "new.txt"), np.arange(9) / 4)
    found = np.loadtxt(tmp_path / "out.txt")[[0, 2, 5, 8]].reshape(4, 3, 4)
    assert_allclose(found, POSES.as_matrix()[:, :3], atol=2e-6)
    write("0\n1\n", "times.txt")
    assert "4 rows, but" in command("spline in.txt --times times.txt", 2).err


def test_euroc_keeps_nanoseconds_and_says_what_it_leaves_out(command, write):
    header = "#timestamp," + ",".join(
        [f"p_RS_R_{a} [m]" for a in "xyz"] + [f"q_RS_{a} []" for a in "wxyz"]
    )
    write(
        f"{header},v_RS_R_x\n1700000000000000001,0,0,0,1,0,0,0,9\n1700000001000000001,2,0,0,1,0,0,0,9"
    )
    write("1700000000500000001\n", "at.txt")
    output = command("spline in.txt --at at.txt")
    assert output.out.startswith(f"{header}\n1700000000500000001,")
    assert_allclose(numbers(output.out, delimiter=",")[1:], [1, 0, 0, 1, 0, 0, 0], atol=1e-9)
    assert "left out: v_RS_R_x" in output.err


def test_dates_and_decimal_commas_are_written_back(command, write):
    write("QW;QX;QY;QZ;Date\n1;0;0;0;2024-02-28\n0,6;0,8;0;0;2024-03-01\n")
    lines = command(["spline", "in.txt", "--rate", repr(2**-16)]).out.splitlines()
    assert lines[:2] == ["QW;QX;QY;QZ;Date", "1,0;0,0;0,0;0,0;2024-02-28T00:00:00"]
    assert lines[2].endswith(";2024-02-28T18:12:16")


def test_options_reach_the_fit(command, write):
    write("t qx qy qz qw\n" + table(TIMES * 1000, FLIPPED))
    line = "spline in.txt --time-unit ms --sigma 0.1 --tension 2 --metric 1,2,3 --json"
    summary = json.loads(command(line).out)
    spline = systems.RiemannianSpline(TIMES, ROTATIONS, sigma=0.1, tension=2, metric=[1, 2, 3])
    assert summary["cost"] == pytest.approx(spline.cost)
    misses = (ROTATIONS.inv() * spline(TIMES)).magnitude()
    assert summary["residuals"]["angle"]["max"] == pytest.approx(misses.max())


def test_times_outside_the_data_need_extrapolation(command, write):
    write(SPIN)
    write("0.5\n2\n", "at.txt")
    assert "line 2: the time 2 is outside the data, which run from 0 to 1" in (
        command("spline in.txt --at at.txt", 2).err
    )
    rows = numbers(
        command("spline in.txt --at at.txt --extrapolate").out, delimiter=",", skiprows=1
    )
    assert_allclose(rows[1], [2, 0, 0, 0.96, 0.28], atol=1e-9)


def test_repeated_times_need_smoothing(command, write):
    write(SPIN + "\n1,0,0,0.8,0.6\n2,0,0,1,0\n")
    assert "lines 3 and 5: the time 1 is repeated" in command("spline in.txt", 2).err
    command("spline in.txt --sigma 0.1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rate 0", "--rate"),
        ("--rate nan", "--rate"),
        ("--rate 1e12", "more than"),
        ("--rate 1 --at in.txt", "not both"),
        ("--at absent.txt", "cannot read"),
        ("--times in.txt", "--at"),
        ("--metric 1,2", "--metric"),
        ("--sigma -1", "sigma"),
        ("--column tme=1", "did you mean 'time'"),
        ("--where t=7", "no row"),
        ("--where t=0", "two or more"),
        ("-o in.txt", "overwrite the input"),
        ("-o a --output-times a", "different files"),
    ],
)
def test_bad_input_gives_one_line(options, message, command, write):
    write(SPIN)
    output = command(f"spline in.txt {options}", 2)
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


def test_a_failed_fit_has_status_1_and_writes_nothing(command, write, monkeypatch):
    def fail(*_, **__):
        raise ConvergenceError("no convergence")

    monkeypatch.setattr(systems, "RiemannianSpline", fail)
    write(SPIN)
    old = write("precious", "out.txt")
    assert command("spline in.txt -o out.txt", 1).err == "coadjoint: error: no convergence\n"
    assert old.read_text(encoding="utf-8") == "precious"


@pytest.mark.parametrize("sigma", [0, 0.001])
@pytest.mark.parametrize(
    ("name", "separator"), [("freiburg1_xyz-groundtruth.txt", None), ("V102_groundtruth.csv", ",")]
)
def test_whole_recordings(name, separator, sigma, command, measured, tmp_path):
    source = measured(name)
    summary = json.loads(
        command(["spline", str(source), f"--sigma={sigma}", "-o", "out", "--json"]).out
    )
    before, after = (
        np.loadtxt(path, dtype="U30", delimiter=separator, usecols=range(8))
        for path in (source, tmp_path / "out")
    )
    assert before[:, 0].tolist() == after[:, 0].tolist()
    before, after = before[:, 1:].astype(float), after[:, 1:].astype(float)
    assert (np.sum(after[1:, 3:] * after[:-1, 3:], axis=1) > 0).all()
    before[:, 3:] *= np.sign(np.sum(before[:, 3:] * after[:, 3:], axis=1))[:, None]
    assert_allclose(after, before, atol=0.03 if sigma else 2e-4)
    assert (summary["residuals"]["angle"]["rms"] > 1e-8) == (sigma > 0)
