"""The systems on vector fields: cost of a step, residuals, usable times, and the rat's skull.

python benchmarks/fluids.py [scaling] [residuals] [lifetimes] [rat]
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import systems
from integrators import IntegrationError, solve
from poisson import Canonical, FieldLagrangian, System, VectorFields

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests/support"))
import pdes  # noqa: E402  (the tests' own, independent, equations)

ALPHA = 0.5
EQUATIONS = {
    "EPDiff": (systems.epdiff, ALPHA, pdes.epdiff),
    "L² spline": (partial(systems.epdiff, order=2), 0, pdes.l2_spline),
    "H¹ spline": (partial(systems.epdiff, order=2), ALPHA, pdes.h1_spline),
    "Modified EPDiff": (systems.modified_epdiff, ALPHA, pdes.modified_epdiff),
    "Rate-dependent fluid": (systems.rate_dependent_fluid, 0, pdes.rate_dependent_fluid),
}


def typed_landmarks(n: int) -> System:
    """The landmarks as a user would type them, with no gradient."""
    return System(
        Canonical("q", "p", (n, 2)),
        lambda q, p: np.sum(p @ p.T * np.exp(-np.sum((q[:, None] - q) ** 2, axis=2) / 2)) / 2,
        example=systems.landmarks(n).example,
    )


def scaling() -> None:
    """Set-up is all that comes before the second step. The exponent is a least-squares fit."""
    many = [4, 8, 12, 13, 24, 25, 125, 250, 500, 1000]
    cases: list[tuple[str, Callable[[int], System], list[int], str, Callable[[int], float]]] = [
        ("Euler", systems.zeitlin, [16, 32, 64, 128, 256], "isospectral", lambda n: 0.5 / n),
        (
            "2-spline",
            partial(systems.zeitlin, order=2),
            [16, 32, 64, 128, 256],
            "isospectral",
            lambda n: 0.5 / n,
        ),
        ("landmarks", systems.landmarks, many, "auto", lambda n: 0.05),
        (
            "typed landmarks",
            typed_landmarks,
            [8, 12, 16, 125, 250, 500, 1000],
            "auto",
            lambda n: 0.05,
        ),
        ("bodies", lambda n: systems.n_body([1] + [1e-9] * (n - 1)), many, "auto", lambda n: 0.01),
    ]
    for name, make, sizes, method, step in cases:
        costs = []
        for n in sizes:
            began, system, h = time.perf_counter(), make(n), step(n)
            run = partial(solve, system, state=system.example, step=h, method=method, track=False)
            first = run(t_span=(0, h))
            setup, count = time.perf_counter() - began, 2
            while (
                seconds := _seconds(partial(run, t_span=(0, count * h), t_eval=[]))
            ) < 0.2 and count < 32:
                count *= 2
            costs.append(seconds / count)
            print(
                f"{name:16}{n:6}  {first.report().driver:7}{first.method.name:15}"
                f"set-up {setup:5.2f} s   step {1e3 * costs[-1]:9.3f} ms"
            )
        exponent = np.polyfit(np.log(sizes[-4:]), np.log(costs[-4:]), 1)[0]
        print(f"{name}: exponent {exponent:.2f} from {sizes[-4]} to {sizes[-1]}\n")


def _seconds(function: Callable[[], object]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def _history(
    system: Any, start: Any, grid: Any, equation: Any, step: float, end: float, every: int
) -> Iterator[tuple[float, float]]:
    """Times and residuals, for as long as the run goes on."""
    order = 1 + ("xi" in system.space.blocks)
    state, half = system.to_state(pdes.jet_of(start, order)), pdes.WINDOW // 2
    method = "collective4" if hasattr(system, "vorticity") else "gauss6"
    for first in range(0, round(end / step), every):
        try:
            run = solve(system, (0, every * step), state, step=step, method=method, track=False)
        except IntegrationError:
            return
        state = run.final
        terms = equation(grid, *pdes.sampled(grid, system, run))
        yield (first + every - half) * step, pdes.residual(terms)


def _fourier(name: str, dim: int, modes: int, step: float) -> tuple[Any, ...]:
    make, alpha, equation = EQUATIONS[name]
    system = make(VectorFields.fourier(modes, dim=dim, alpha=alpha))
    return system, pdes.wave, pdes.Grid(dim, 8 * modes, step, alpha=alpha), equation, step


def _zeitlin(order: int, n: int) -> tuple[Any, ...]:
    equation, step = (pdes.euler, pdes.incompressible_spline)[order - 1], 0.01
    return systems.zeitlin(n, order=order), pdes.vortices, pdes.Grid(2, 2 * n, step), equation, step


def _gaussian(name: str, dim: int, spacing: float) -> tuple[Any, ...]:
    make, alpha, equation = EQUATIONS[name]
    line = np.arange(-4.8, 4.81, spacing)
    centres = np.stack(np.meshgrid(*[line] * dim), axis=-1).reshape(-1, dim)
    fields = VectorFields.gaussian(centres, 1.1 * spacing, alpha=alpha)
    return (
        make(fields),
        pdes.bump,
        pdes.Grid(dim, 96, 0.05, alpha=alpha, span=(-10, 10)),
        equation,
        0.05,
    )


def residuals() -> None:
    """At t = 0.4, or for Zeitlin's model at 0.2."""

    def show(label: str, cases: list[tuple[Any, ...]], steps: int) -> None:
        values = [next(_history(*case, steps * case[-1], steps))[1] for case in cases]
        print(f"{label:58}" + "".join(f"{value:9.1e}" for value in values))

    for name in EQUATIONS:
        for dim, sizes in ((1, (2, 4, 8, 16)), (2, (2, 4, 8))):
            show(
                f"{name}, dim {dim}, modes {sizes}",
                [_fourier(name, dim, k, 0.05) for k in sizes],
                12,
            )
    for name in list(EQUATIONS)[:4]:
        spacings = (1.2, 0.8, 0.6)
        show(f"{name}, plane, spacing {spacings}", [_gaussian(name, 2, h) for h in spacings], 12)
    for order in (1, 2):
        sizes = (16, 32, 64, 128)
        show(f"Zeitlin, order {order}, n {sizes}", [_zeitlin(order, n) for n in sizes], 24)


def lifetimes() -> None:
    """The last time before the residual passes 1e-3, or 5% for Zeitlin's model. At most 12."""

    def usable(case: tuple[Any, ...], limit: float) -> str:
        last = 0.0
        for t, value in _history(*case, 12, pdes.WINDOW - 1):
            if not value <= limit:
                break
            last = t
        return f"{last:6.1f}"

    for name in EQUATIONS:
        for dim, sizes in ((1, (8, 16, 32, 64)), (2, (4, 8))):
            times = [usable(_fourier(name, dim, k, 0.025 if k > 16 else 0.05), 1e-3) for k in sizes]
            print(f"{name:22}dim {dim}, modes {sizes!s:18}", *times)
    for order in (1, 2):
        times = [usable(_zeitlin(order, n), 0.05) for n in (16, 32, 64)]
        print(f"Zeitlin, order {order}, n (16, 32, 64)", *times)


def rat() -> None:
    """The first of Vilmann's rats, centred, against the logarithm of its age."""
    skulls = np.load(ROOT.parent / "shared/data/rat_skulls.npy").reshape(18, 8, 8, 2)[0]
    skulls -= skulls.mean(axis=1, keepdims=True)
    ages = np.array([7, 14, 21, 30, 40, 60, 90, 150])
    centres = [[x, y] for x in range(-800, 801, 400) for y in (-400, 0, 400)]
    t, fields = np.log(ages / 7), VectorFields.gaussian(centres, 500)
    steady = FieldLagrangian(fields, lambda xi_1: fields.inner(xi_1, xi_1) / 2, order=2)
    models: dict[str, Any] = {"order 1": {"order": 1}, "ℓ₁": {"lagrangian": steady}, "ℓ₂": {}}

    def distance(a: Any, b: Any) -> float:
        return float(np.sqrt(np.mean(np.sum((a - b) ** 2, axis=-1))))

    for sigma in (0.3, 0.1):
        for name, options in models.items():
            match = partial(
                systems.match_template, skulls[0], sigma=sigma, action=fields, **options
            )
            began, curve = time.perf_counter(), match(t[1:], skulls[1:])
            seconds, errors = time.perf_counter() - began, []
            for out in range(1, 7):
                kept = np.delete(np.arange(8), [0, out])
                errors.append(distance(match(t[kept], skulls[kept])(t[out]), skulls[out]))
            worst, fit = max(curve.stationarity().values()), distance(curve(t[1:]), skulls[1:])
            print(
                f"σ {sigma} {name:8}{seconds:5.1f} s   stationarity {worst:.0e}",
                f"  fit {fit:5.1f}   left out",
                *(f"{age}: {error:.1f}" for age, error in zip(ages[1:], errors, strict=False)),
                f"  mean {np.mean(errors):.1f}",
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scaling, residuals, lifetimes, rat)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
