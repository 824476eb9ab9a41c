"""Small models that exercise the implicit and constrained methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import Canonical, LiePoisson, Piece, Space, System, so
from poisson.extend import real_array, real_number, whole_number

# Larger systems would take over 7 s to compile, and run on whole arrays instead.
_MOST_TRACED_SPINS, _MOST_TRACED_VORTICES = 24, 7
# Up to these sizes each sphere has a block of its own. Beyond them they are the rows of one block.
_MOST_NAMED_SPINS, _MOST_NAMED_VORTICES = 100, 30
# The first is the limit on copies. At the second, an array over all pairs takes 300 MB.
_MOST_SPINS, _MOST_VORTICES = 10**6, 5000


def spherical_pendulum(*, gravity: float = 1.0) -> System:
    """A unit mass held to the unit sphere: H = ½|p|² + gravity q₂. `gravity` is a parameter."""
    return System(
        Canonical("q", "p", 3),
        lambda q, p, gravity: p @ p / 2 + gravity * q[2],
        constraints=lambda q: q @ q - 1,
        parameters={"gravity": real_number(gravity, "gravity")},
        invariants={"angular momentum": lambda q, p: np.cross(q, p)[2]},
        name="spherical-pendulum",
        example={"q": [0.6, 0, -0.8], "p": [0, 1, 0]},
    )


def double_pendulum(*, gravity: float = 1.0) -> System:
    """Two unit masses on unit rods, at the angles `q` from the downward vertical."""

    def hamiltonian(q: Array, p: Array, gravity: float) -> Any:
        cosine = np.cos(q[0] - q[1])
        kinetic = (p[0] ** 2 + 2 * p[1] ** 2 - 2 * cosine * p[0] * p[1]) / (4 - 2 * cosine**2)
        return kinetic - gravity * (2 * np.cos(q[0]) + np.cos(q[1]))

    parameters = {"gravity": real_number(gravity, "gravity")}
    example = {"q": [0.6, 0.9], "p": [0, 0]}
    return System(
        Canonical("q", "p", 2),
        hamiltonian,
        parameters=parameters,
        name="double-pendulum",
        example=example,
    )


def charged_particle(vector_potential: Callable[[Array], ArrayLike] | None = None) -> System:
    """A unit charge and mass in the magnetic field curl A(q): H = ½|p − A(q)|².

    The default is a magnetic bottle about the third axis, which keeps that angular momentum.
    """
    potential = vector_potential or (lambda q: np.cross([0, 0, 1], q) * (1 + q[2] ** 2) / 2)
    return System(
        Canonical("q", "p", 3),
        lambda q, p: np.sum((p - np.stack(list(potential(q)))) ** 2) / 2,  # type: ignore[arg-type]
        invariants={} if vector_potential else {"angular momentum": lambda q, p: np.cross(q, p)[2]},
        name="charged-particle",
        example={"q": [0.3, 0, 0], "p": [0, -0.2, 0.1]},
    )


def toda_lattice(n: int = 3) -> System:
    """n particles on a ring: H = ½|p|² + Σ exp(q_i − q_(i+1)). It is integrable."""
    n = whole_number(n, "n", 2, 10**6)

    def bonds(q: Array) -> Array:
        return np.exp(q - np.roll(q, -1))

    def cubic(q: Array, p: Array) -> Any:
        return np.sum(p**3 / 3 + (p + np.roll(p, -1)) * bonds(q))

    return System(
        Canonical("q", "p", n),
        lambda q, p: p @ p / 2 + bonds(q).sum(),
        invariants={"momentum": lambda p: p.sum(), "cubic integral": cubic},
        name="toda-lattice",
        example={"q": np.zeros(n), "p": np.cos(np.arange(n) ** 2)},
    )


def spin_chain(n: int = 4, *, coupling: float = 1.0) -> System:
    """Heisenberg's ring of n classical spins `s0`, `s1`, …: H = −coupling Σ s_i·s_(i+1).

    Over 100 spins are instead the rows of one block `s`.
    """
    n = whole_number(n, "n", 2, _MOST_SPINS)
    # No two bonds of one set share a spin. On an odd ring the closing bond is a third set.
    sets = [range(0, n - 1, 2), range(1, n, 2), *[range(n - 1, n)] * (n % 2)]

    def hamiltonian(spins: Array, coupling: float) -> Any:
        return -coupling * np.sum(spins * np.roll(spins, 1, axis=0))

    parameters = {"coupling": real_number(coupling, "coupling")}
    if n > _MOST_NAMED_SPINS:
        return _rows("spin-chain", "s", np.ones(n), hamiltonian, parameters)
    return _spheres(
        "spin-chain",
        "s",
        np.ones(n),
        hamiltonian,
        parameters,
        arrays=n > _MOST_TRACED_SPINS,
        pieces=[_bonds(firsts, n) for firsts in sets] if n > _MOST_TRACED_SPINS else None,
    )


def _bonds(firsts: range, n: int) -> Piece:
    """Separate bonds of a ring. Each turns its two spins about their sum."""
    names = [f"s{(i + side) % n}" for side in (0, 1) for i in firsts]
    rotations = so(3).group

    def pairs(blocks: dict[str, Array]) -> Array:
        return np.array([blocks[name] for name in names]).reshape(2, -1, 3)

    def flow(coupling: float, dt: float, **blocks: Array) -> dict[str, Array]:
        spins = pairs(blocks)
        turned = rotations.exp(-coupling * dt * spins.sum(axis=0)) @ spins[..., None]
        return dict(zip(names, turned.reshape(-1, 3), strict=True))

    return Piece(lambda coupling, **blocks: -coupling * pairs(blocks).prod(axis=0).sum(), flow)


def point_vortices(strengths: ArrayLike = (1, 1, -1.5, 0.7)) -> System:
    """Vortices on the unit sphere: H = −Σ Γ_i Γ_j log|x_i − x_j|²/(4π), over pairs.

    The blocks `mu0`, `mu1`, … are Γ_i x_i. Over 30 vortices are instead the rows of one block `mu`.
    """
    gamma = real_array(strengths, "strengths")
    if gamma.ndim != 1 or not gamma.all():
        raise ValueError("strengths must be a list of numbers that are not zero")
    n = whole_number(len(gamma), "the number of strengths", 2, _MOST_VORTICES)
    i, j = np.triu_indices(n, 1)

    def hamiltonian(mu: Array) -> Any:
        x = mu / gamma[:, None]
        return -(gamma[i] * gamma[j]) @ np.log(np.sum((x[i] - x[j]) ** 2, axis=1)) / (4 * np.pi)

    if n > _MOST_NAMED_VORTICES:
        return _rows("point-vortices", "mu", gamma, hamiltonian, {})
    return _spheres(
        "point-vortices", "mu", gamma, hamiltonian, {}, arrays=n > _MOST_TRACED_VORTICES
    )


def _spheres(
    name: str,
    stem: str,
    radii: Array,
    function: Callable[..., Any],
    parameters: dict[str, float],
    **options: Any,
) -> System:
    """A rotation-invariant system on several copies of so(3)*. `function` takes them as rows."""
    names, algebra = [f"{stem}{i}" for i in range(len(radii))], so(3)
    factors: list[Space] = [LiePoisson(algebra, block) for block in names]
    return System(
        sum(factors[1:], start=factors[0]),
        lambda **blocks: function(
            np.stack([blocks[k] for k in names]), **{k: blocks[k] for k in parameters}
        ),
        parameters=parameters,
        invariants={"total momentum": lambda **blocks: sum(blocks[k] for k in names)},
        name=name,
        example=_scattered(radii),
        **options,
    )


def _rows(
    name: str, block: str, radii: Array, function: Callable[..., Any], parameters: dict[str, float]
) -> System:
    """The system of `_spheres`, with the copies in one block."""
    return System(
        LiePoisson(so(3), block, copies=len(radii)),
        lambda **given: function(given[block], **{k: given[k] for k in parameters}),
        parameters=parameters,
        invariants={"total momentum": lambda **given: given[block].sum(axis=0)},
        arrays=True,
        name=name,
        example=_scattered(radii),
    )


def _scattered(radii: Array) -> Array:
    """A flat state with a point on each sphere."""
    points = np.cos(np.arange(3 * len(radii)) ** 2).reshape(-1, 3)
    return (points * (radii / np.linalg.norm(points, axis=1))[:, None]).ravel()
