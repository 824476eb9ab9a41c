"""diffrax, pyhamsys and REBOUND, as sweeps. Each is imported only when it is asked for."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from contestants import Attempt, Estimate, Sweep
from problems import MASSES, G, Problem

from integrators import IntegrationError, solve

# pyhamsys's driver is quadratic in the step count, so it is at its best on runs this short.
_SHORT_RUN = 500
# Its most efficient schemes, with our names for the same coefficients.
_SAME_SCHEME = {"RKN6a": "nystrom6-fine", "RKN6b": "nystrom6"}


def diffrax_sweeps(problem: Problem, members: int) -> Iterator[Sweep]:
    """Dopri8, its highest order, compiled once. On one core, `vmap` is slower than a loop."""
    if members > 1:
        return
    # XLA then compiles the whole loop as one kernel, which is over ten times faster.
    flag = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
    os.environ.setdefault("XLA_FLAGS", flag)
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, y, _: jax.numpy.stack(problem.equations(list(y))))
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": None, "throw": False}

    @jax.jit
    def final(start: Any, tol: float, end: float) -> Any:
        control = diffrax.PIDController(rtol=tol, atol=tol * 1e-3)
        return diffrax.diffeqsolve(
            term, diffrax.Dopri8(), 0.0, end, None, start, stepsize_controller=control, **options
        ).ys[0]

    def attempt(tol: float) -> Attempt:
        def run(end: float = problem.end) -> np.ndarray:
            state = final(problem.start * problem.peer_units, tol, float(end))
            return np.asarray(state) / problem.peer_units

        run(problem.end * 1e-6)
        return run

    yield Sweep("Dopri8", 1, attempt, 1e-9, 1e-17, 4)


def pyhamsys_sweeps(problem: Problem, members: int) -> Iterator[Sweep]:
    """A whole run would take minutes, so a short one is timed and scaled.

    The error is that of the same scheme under our driver, once the short runs of the two agree.
    """
    from pyhamsys import Parameters, solve_ivp_symp

    system, (drift, kick) = problem.system(), _FLOWS[problem.name]

    def attempt(scheme: str, step: float) -> Attempt:
        first, second = (drift, kick) if scheme == "RKN6a" else (kick, drift)
        # It takes one step more than it needs.
        options = Parameters(
            step=step * _SHORT_RUN / (_SHORT_RUN - 1.5), solver=scheme, display=False
        )

        def short() -> Any:
            return solve_ivp_symp(
                lambda h, t, y: second(h, first(h, y)),
                lambda h, t, y: first(h, second(h, y)),
                (0, _SHORT_RUN * step),
                problem.start,
                [0, _SHORT_RUN * step],
                options,
            )

        def ours(end: float, step: float) -> np.ndarray:
            method = _SAME_SCHEME[scheme]
            return solve(system, (0, end), problem.start, step=step, method=method).y[-1]

        with warnings.catch_warnings(action="ignore"):
            try:
                state = ours(problem.end, step)
                error = problem.error(state, ours(problem.end, step / 2))
            except IntegrationError:
                error = np.inf
        if error > 1e3 * problem.target:  # Such a run may be chaotic, so the two need not agree.
            return lambda: np.full(len(problem.start), np.nan)
        theirs = short()
        np.testing.assert_allclose(theirs.y[:, -1], ours(theirs.t[-1], theirs.step), 1e-6, 1e-9)
        return partial(_scaled, short, problem.end / (_SHORT_RUN * theirs.step), state)

    for scheme in _SAME_SCHEME if members == 1 else ():
        yield Sweep(scheme, 1, partial(attempt, scheme), problem.end / 1e4, problem.end / 1e8, 1.15)


def rebound_sweeps(problem: Problem, members: int) -> Iterator[Sweep]:
    """Its Wisdom-Holman methods with the safe mode off, and IAS15."""
    import rebound

    def attempt(name: str, options: dict[str, Any], knob: float) -> Attempt:
        def run() -> np.ndarray:
            simulation = rebound.Simulation()
            simulation.G, simulation.integrator = G, name
            q, v = (problem.start * problem.peer_units).reshape(2, -1, 3).tolist()
            for mass, (x, y, z), (vx, vy, vz) in zip(MASSES, q, v, strict=True):
                simulation.add(m=mass, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
            for key, value in (options or {"epsilon": knob}).items():
                setattr(simulation.integrator, key, value)
            simulation.dt = problem.end / round(problem.end / knob) if options else 10
            simulation.integrate(problem.end)
            state = [[body.xyz, body.vxyz] for body in simulation.particles]
            return np.swapaxes(state, 0, 1).ravel() / problem.peer_units

        return run

    if problem.name != "outer-solar-system" or members > 1:
        return
    fast = {"safe_mode": 0}
    for label, name, options in (
        ("WHFast", "whfast", fast | {"corrector": 17}),
        ("WHCKL", "whfast", fast | {"corrector": 17, "kernel": "lazy"}),
        ("SABACL4", "saba", fast | {"type": "cl_4"}),
        ("SABA(10,6,4)", "saba", fast | {"type": "10_6_4"}),
    ):
        yield Sweep(label, 1, partial(attempt, name, options), 2000, 10, 1.15)
    yield Sweep("IAS15", 1, partial(attempt, "ias15", {}), 1e-3, 1e-10, 10**0.5)


def _scaled(short: Callable[[], object], factor: float, state: np.ndarray) -> Estimate:
    began = time.perf_counter()
    short()
    return Estimate((time.perf_counter() - began) * factor, state)


# The exact flows that pyhamsys needs. On a few numbers, Python's floats are faster than NumPy.
def _turn(spring: float, h: float, y: np.ndarray) -> np.ndarray:
    m0, m1, m2, x0, x1, x2, p0, p1, p2 = y.tolist()
    a0, a1, a2 = h * (x1 * m2 - x2 * m1), h * (x2 * m0 - x0 * m2), h * (x0 * m1 - x1 * m0)
    b0, b1, b2 = h * (x1 * a2 - x2 * a1), h * (x2 * a0 - x0 * a2), h * (x0 * a1 - x1 * a0)
    angle = h * math.sqrt(x0 * x0 + x1 * x1 + x2 * x2)
    c1, c2 = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    c3 = (1 - c1) / angle**2
    mu = m0 + c1 * a0 + c2 * b0, m1 + c1 * a1 + c2 * b1, m2 + c1 * a2 + c2 * b2
    p0 -= h * (m0 + c2 * a0 + c3 * b0 + spring * x0)
    p1 -= h * (m1 + c2 * a1 + c3 * b1 + spring * x1)
    p2 -= h * (m2 + c2 * a2 + c3 * b2 + spring * x2)
    return np.array([*mu, x0, x1, x2, p0, p1, p2])


def _glide(n: int, masses: Any, h: float, y: np.ndarray) -> np.ndarray:
    y = y.copy()
    y[-2 * n : -n] += h / masses * y[-n:]
    return y


def _henon_heiles_kick(h: float, y: np.ndarray) -> np.ndarray:
    a, b, pa, pb = y.tolist()
    return np.array([a, b, pa - h * (a + 2 * a * b), pb + h * (b * b - a * a - b)])


_PULL, _SELF = G * np.outer(MASSES, MASSES), np.eye(len(MASSES))


def _gravity(h: float, y: np.ndarray) -> np.ndarray:
    y = y.copy()
    q, p = y.reshape(2, -1, 3)
    apart = q - q[:, None]
    strength = h * _PULL * (np.einsum("ijk,ijk->ij", apart, apart) + _SELF) ** -1.5
    p += np.einsum("ij,ijk->ik", strength, apart)
    return y


_FLOWS = {
    "nhp": (partial(_turn, 0), partial(_glide, 3, 1)),
    "second-order-top": (partial(_turn, 1), partial(_glide, 3, 1)),
    "henon-heiles": (partial(_glide, 2, 1), _henon_heiles_kick),
    "outer-solar-system": (partial(_glide, 18, np.repeat(MASSES, 3)), _gravity),
}
