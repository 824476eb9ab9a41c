"""Each script in examples/ runs and gets its physics right, and the gallery quotes it truly.

The script NAME.py needs a test called test_NAME.
"""

import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, dop853
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.special import jv, sph_harm_y

from integrators import solve

GALLERY = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
ENTRIES = [part for part in GALLERY.split("\n## ")[1:] if "python examples/" in part]


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Load a script. Afterwards, check that it saved the pictures that its docstring names."""
    monkeypatch.chdir(tmp_path)
    promised = set()

    def load(name, *, draws=True):
        names = runpy.run_path(str(ROOT / f"examples/{name}.py"))
        promised.update(re.findall(r"\w+\.png", names["__doc__"]) if draws else [])
        return SimpleNamespace(**names)

    yield load
    pyplot.close("all")
    assert promised <= {path.name for path in tmp_path.iterdir()}


def quoted(*figures):
    assert [figure for figure in figures if figure not in GALLERY] == []


def test_every_script_has_a_test():
    scripts = [path.stem for path in (ROOT / "examples").glob("*.py")]
    assert scripts
    assert [name for name in scripts if f"test_{name}" not in globals()] == []


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.splitlines()[0])
def test_an_entry_is_listed_and_quotes_its_script(entry):
    title, script = entry.splitlines()[0], re.search(r"python (examples/\w+\.py)", entry)[1]
    assert re.search(rf"^\| \[{re.escape(title)}\]\(#", GALLERY, re.M)
    source = "".join((ROOT / script).read_text(encoding="utf-8").split())
    excerpts = re.findall(r"^```py\n(.*?)^```", entry, re.S | re.M)
    pictures = re.findall(r"\]\(images/(.*?)\)", entry)
    assert excerpts and pictures
    for passage in "\n".join(excerpts).split("\n\n"):  # A blank line may stand for lines left out.
        assert "".join(passage.split()) in source
    for picture in pictures:
        assert picture in source
        assert (ROOT / "docs/images" / picture).stat().st_size < 120_000


def test_nhp_three_forms(example):
    found = example("nhp_three_forms").main()

    def nhp(t, y):
        return np.r_[y[3:], np.cross(y[:3], y[6:])]

    start = [1, 0.2, -0.4, 0.1, 0.6, 0.3, -0.3, 0.5, -0.8]
    expected = dop853(nhp, (0, 5), start, t_eval=found["t"]).reshape(-1, 3, 3)
    assert len(found["jets"]) == 3
    for jet in found["jets"].values():
        assert abs(jet - expected).max() < 5e-12


@pytest.mark.slow
def test_paper_figures(example):
    """The usual suite runs it in test_match_command.py, against reference energies."""
    script, t = example("paper_figures"), np.linspace(0, 1, 11)
    curves = script.main()
    assert len(curves) == 6
    for (name, _), curve in curves.items():
        assert_allclose(np.linalg.norm(curve(t), axis=1), 1, rtol=1e-9)
        kink = np.linalg.norm(curve.velocity(0.2 + 1e-7) - curve.velocity(0.2 - 1e-7))
        assert kink > 1 if name == "first_order" else kink < 1e-3
        quoted(f"{curve.energy:.2f}")
    # Through the targets exactly, the least action of order 1 is that of great circles.
    points = np.vstack([script.TEMPLATE, script.TARGETS])
    limit = np.sum(np.arccos(np.sum(points[1:] * points[:-1], axis=1)) ** 2) / (2 * 0.2)
    assert 0.998 * limit < curves["first_order", "σ = 0.01"].energy < limit
    quoted(f"{limit:.2f}")


def test_growing_skull(example):
    script = example("growing_skull")
    found, age = script.main(), script.TIMES[script.KEPT[0]]
    skulls, errors = found["skulls"], found["errors"]
    for order, curve in found["curves"].items():
        assert abs(curve(script.TIMES) - skulls).max() < 0.05 * abs(skulls[-1] - skulls[0]).max()
        kink = abs(curve.velocity(age + 1e-7) - curve.velocity(age - 1e-7)).max()
        assert kink > 0.01 if order == 1 else kink < 1e-6
    assert errors[2] < errors[1] / 2
    quoted(f"{errors[1]:.4f}", f"{errors[2]:.4f}")


@pytest.mark.slow
def test_a_skull_from_a_file_is_the_first_in_any_units_and_place(example, capsys):
    script, rats = example("growing_skull"), np.zeros((18, 8, 8, 2))
    rats[0] = [400 * script.synthetic(t) + 90 * t for t in script.TIMES]
    np.save("rats.npy", rats.reshape(-1, 8, 2))
    errors = script.main("rats.npy")["errors"]
    assert "Vilmann" in capsys.readouterr().out
    quoted(f"{errors[1]:.4f}", f"{errors[2]:.4f}")


def test_parking(example):
    script = example("parking")
    t = np.linspace(0, script.DURATION, 2001)
    curve = script.main()
    g = curve(t)["g"]
    steps, sideways = np.diff(g[:, :2, 2], axis=0), (g[1:, :2, 1] + g[:-1, :2, 1]) / 2
    assert abs(np.sum(steps * sideways, axis=1)).sum() < 1e-5
    assert_allclose(g[-1], [[1, 0, 0], [0, 1, -script.OFFSET], [0, 0, 1]], atol=1e-9)
    turn, forward, _ = curve(t)["xi"].T
    assert np.count_nonzero(np.diff(np.sign(forward[1:-1]))) == 2
    squares = script.INERTIA[0] * np.gradient(turn, t) ** 2 + np.gradient(forward, t) ** 2
    cost = np.trapezoid(squares + (turn * forward) ** 2, t) / 2
    assert cost == pytest.approx(curve.action, rel=1e-4)


def test_slalom(example):
    script = example("slalom")
    bounded, unbounded = script.main()
    assert unbounded.times[-1] == pytest.approx(bounded.times[-1], rel=1e-6)
    t, h = np.linspace(0, min(bounded.times[-1], unbounded.times[-1]), 801, retstep=True)
    for path, peak in ((bounded, 1), (unbounded, 1.5)):
        assert_allclose(path(path.times), script.GATES, atol=1e-9)
        sizes = np.linalg.norm(np.diff(path(t), 2, axis=0), axis=1) / h**2
        assert sizes.max() / script.BOUND == pytest.approx(peak, rel=1e-4 if peak == 1 else 0.04)


def test_satellite(example):
    script = example("satellite")
    found, inertia = script.main(), script.INERTIA
    run, tilt = found["run"], found["tilt"]
    assert tilt[:, 0].max() < 2.05 and tilt[:, 1].max() > 90

    # On the circular orbit Jacobi's integral holds.
    g, mu = run["g"][:, 0], run["mu"][:, 0]
    up = np.einsum("tij,it->tj", g, [np.cos(run.t), np.sin(run.t), 0 * run.t])
    jacobi = np.sum(mu**2 / inertia / 2 + 1.5 * inertia * up**2 - mu * g[:, 2], axis=1)
    assert np.ptp(jacobi) < 1e-11

    def newton_and_euler(t, y):
        r, v, omega, g = y[:3], y[3:6], y[6:9], y[9:].reshape(3, 3)
        d, body = np.linalg.norm(r), g.T @ r
        torque = 3 * np.cross(body, inertia * body) / d**5 - np.cross(omega, inertia * omega)
        return np.r_[v, -r / d**3, torque / inertia, np.cross(g, omega).ravel()]

    # Two eccentric orbits in true time, with the orbit integrated too.
    speed = np.sqrt(1.1 / 0.9)
    start = np.r_[0.9, 0, 0, 0, speed, 0, 0, 0, speed / 0.9, run["g"][0, 1].ravel()]
    end = dop853(newton_and_euler, (0, 4 * np.pi), start)
    assert_allclose(run["g"][100, 1].ravel(), end[9:], rtol=0, atol=1e-9)


def test_long_run(example):
    found = example("long_run").main(1e5)
    jupiter, saturn = found["eccentricities"].T[:2]
    assert_allclose([jupiter[0], saturn[0]], [0.048, 0.054], atol=0.001)  # As they are today.
    # Laplace's theorem: the sum of m √a e² is nearly constant, though its terms are not.
    terms = 9.548e-4 * np.sqrt(5.20) * jupiter**2, 2.856e-4 * np.sqrt(9.55) * saturn**2
    assert np.ptp(saturn) > 0.06
    assert np.std(sum(terms)) < 0.1 * np.std(terms[1])
    assert found["run"].report()["angular momentum"].relative < 1e-13


@pytest.mark.slow
def test_the_million_years_carry_on_from_a_shorter_run(example):
    script = example("long_run")
    script.main(1e4)
    found = script.main()
    assert found["run"].t[-1] == 365.25e6
    # The secular frequencies of Saturn and Jupiter are 28.245 and 4.257 seconds of arc a year.
    assert found["period"] == pytest.approx(360 * 3600 / (28.245 - 4.257), rel=0.005)
    assert abs(found["error"]).max() < 1e-12
    quoted(f"{round(found['period'], -3):,.0f} years", f"{found['run'].steps:,} steps")


def test_spin_lattice(example):
    found = example("spin_lattice").main()
    spins, t, sites = found["spins"], found["time"], np.arange(100) - 50
    wave = 1j**sites * jv(sites, 2 * t)
    linear = np.sin(0.1) * np.exp(-4j * t) * np.outer(wave, wave)
    assert abs(spins @ [1, 1j, 0] - linear).max() < 0.01 * abs(linear).max()
    assert abs(np.linalg.norm(spins, axis=-1) - 1).max() < 1e-15
    total = np.sum(spins - [0, 0, 1], axis=(0, 1))
    assert_allclose(total, [np.sin(0.1), 0, np.cos(0.1) - 1], rtol=0, atol=1e-12)
    quoted(f"{found['gap']:.2%}")


def test_soliton(example):
    script = example("soliton")
    found, ((a, _, u), (b, _, v)) = script.main(), script.SOLITONS
    jump = np.log(((a + b) ** 2 + (u - v) ** 2) / ((a - b) ** 2 + (u - v) ** 2))
    shifts = [jump / a, -jump / b]
    assert_allclose(found["shifts"], shifts, rtol=0, atol=1e-5)
    shapes = [
        height / np.cosh(height * (script.X - x - speed * script.END - shift))
        for (height, x, speed), shift in zip(script.SOLITONS, shifts, strict=True)
    ]
    assert abs(abs(found["psi"][-1]) - sum(shapes)).max() < 1e-4
    quoted(*(f"{abs(shift):.4f}" for shift in shifts))


def test_euler_sphere(example):
    script = example("euler_sphere")
    run = script.main(16, 10)["run"]
    first, last = (1j * script.su(16).hat(run["w"][i]) for i in (0, -1))
    assert abs(last - first).max() > 0.5 * abs(first).max()
    assert_allclose(np.linalg.eigvalsh(last), np.linalg.eigvalsh(first), rtol=0, atol=1e-13)
    assert run.report()["energy"].relative < 1e-3


@pytest.mark.slow
def test_the_sphere_at_full_size(example):
    report = example("euler_sphere").main()["run"].report()
    assert report["spectrum(w)"].trend == "round-off"
    quoted(f"the energy to {report['energy'].relative:.1%}")


def test_the_spheres_laplacian_and_harmonics(example):
    script, n = example("euler_sphere", draws=False), 12
    degrees = np.repeat(np.arange(n), 2 * np.arange(n) + 1)
    found = np.linalg.eigvalsh(script.laplacian(n).toarray())
    assert_allclose(found, degrees * (degrees + 1), atol=1e-11)

    c, basis = (
        np.tril(np.random.default_rng(0).normal(size=(n, n, 2)) @ [1, 1j]),
        script.harmonics(n),
    )
    c[0], latitude, longitude = 0, np.linspace(-1.5, 1.5, 7), np.arange(6.0)
    expected = sum(
        c[degree, m] * sph_harm_y(degree, m, np.pi / 2 - latitude[:, None], longitude)
        for degree, m in zip(*np.tril_indices(n), strict=True)
    )
    found = script.vorticity(script.to_state(c, basis), basis, latitude, longitude)
    assert_allclose(found, expected.real, atol=1e-12)


def test_a_rossby_haurwitz_wave_keeps_its_shape_and_speed(example):
    """About a tilted axis, so that the signs of the harmonics matter."""
    script, n, degree = example("euler_sphere", draws=False), 16, 4
    basis, c = script.harmonics(n), np.zeros((n, n), complex)
    c[1, :2] = 1.6 * np.sqrt(4 * np.pi / 3), -1.2 * np.sqrt(8 * np.pi / 3)  # 2 (0.6 x + 0.8 z)
    c[degree, : degree + 1] = 1, 0.5j, -1, 0.3, 1 + 1j
    end = solve(script.euler(n), (0, 1), script.to_state(c, basis), step=0.05).final["w"]

    latitude, longitude = np.linspace(-1.5, 1.5, 7), np.arange(6.0)
    a, b = np.meshgrid(latitude, longitude, indexing="ij")
    points = np.stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)], axis=-1)
    turn = Rotation.from_rotvec(np.array([0.6, 0, 0.8]) * (1 - 2 / (degree * (degree + 1))))
    x, y, z = np.moveaxis(points @ turn.as_matrix(), -1, 0)  # Where each point was at the start.
    wave = sum(
        c[degree, m] * sph_harm_y(degree, m, np.arccos(z), np.arctan2(y, x)) for m in range(5)
    )
    found = script.vorticity(end, basis, latitude, longitude)
    assert_allclose(found, 1.2 * x + 1.6 * z + wave.real, atol=1e-7)


def test_section(example):
    crossings = example("section").main(100)
    (x, y), (px, py) = crossings["q"].T, crossings["p"].T
    assert len(set(crossings.member)) == 27 and abs(x).max() < 1e-12 and px.min() > 0
    assert_allclose((px**2 + py**2 + y**2) / 2 - y**3 / 3, 1 / 8, rtol=1e-10)


def test_chaos_map(example):
    image = example("chaos_map").main(8)
    assert np.sum(abs(image - 2) < 0.2) > 5 and np.sum(image > 10) > 5  # Islands, and a sea.


def test_gallery(example):
    rk4, ours = (line.get_ydata() for line in example("gallery").main(1000).axes[0].lines)
    assert rk4[-100:].max() > 5 * rk4[:100].max()
    assert ours[-500:].max() < 2 * ours[:500].max() < 1e-3 * rk4.max()


def test_audit_scipy(example):
    theirs, ours = example("audit_scipy").main(200)
    assert (theirs["|mu|^2"].trend, ours["|mu|^2"].trend) == ("drifting", "round-off")
