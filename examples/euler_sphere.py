"""Euler flow on the unit sphere, in Zeitlin's model su(N), saved as euler_sphere.png.

python examples/euler_sphere.py [N [END_TIME]]
"""

import sys
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import sph_legendre_p_all

from integrators import solve
from poisson import LiePoisson, System, su


def laplacian(n: int) -> sparse.csc_array:
    """Hoppe and Yau's −ΔW = Σ [S, [S, W]] over the three spin matrices, for a flattened W."""
    k, one = np.arange(1, n), sparse.eye_array(n)
    up = sparse.diags_array(np.sqrt(k * (n - k)), offsets=1)
    spins = (up + up.T) / 2, (up - up.T) / 2j, sparse.diags_array((n - 1) / 2 - np.arange(n))
    commutators = [sparse.kron(s, one, "csc") - sparse.kron(one, s.T, "csc") for s in spins]
    return sum(c @ c for c in commutators)


def euler(n: int) -> System:
    """The block `w` is the vorticity matrix W, in the coordinates of su(n)."""
    algebra, hbar = su(n), 2 / np.sqrt(n**2 - 1)
    # Δ sends the identity to zero. One more entry fixes that constant, which `vee` then drops.
    poisson = splu(laplacian(n) + sparse.csc_array(([1], ([0], [0])), shape=(n * n, n * n)))

    def stream(w: np.ndarray) -> np.ndarray:  # −P/ħ, where ΔP = W
        return algebra.vee(poisson.solve(algebra.hat(w).ravel()).reshape(n, n)) / hbar

    space = LiePoisson(algebra, "w")
    return System(space, lambda w: w @ stream(w) / 2, gradient=lambda w: {"w": stream(w)})


def harmonics(n: int) -> list[np.ndarray]:
    """For each m ≥ 0, the matrices of Yₗᵐ from l = m up, as columns. Each fills diagonal m."""
    minus_delta, found = laplacian(n), []
    for m in range(n):
        row = np.arange(n - m)
        diagonal = row * (n + 1) + m
        _, t = np.linalg.eigh(minus_delta[np.ix_(diagonal, diagonal)].toarray().real)
        # The usual signs: Yₘᵐ has that of (−1)ᵐ, and z Yₗᵐ has a positive part along Yₗ₊₁ᵐ.
        signs = np.sign(np.r_[(-1) ** m * t[:, 0].sum(), -row @ (t[:, :-1] * t[:, 1:])])
        found.append(t * np.cumprod(signs) * np.sqrt(n / (4 * np.pi)))
    return found


def to_state(c: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    """The state of the vorticity Re Σ c[l, m] Yₗᵐ."""
    return su(len(c)).vee(-1j * sum(np.diag(t @ c[m:, m], m) for m, t in enumerate(basis)))


def vorticity(
    w: np.ndarray, basis: list[np.ndarray], latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    """The vorticity of a state on a grid."""
    n = len(basis)
    matrix, total = 1j * su(n).hat(w), 0
    legendre = sph_legendre_p_all(n - 1, n - 1, np.pi / 2 - latitude)[0]
    for m, t in enumerate(basis):
        c = (2 if m else 1) * 4 * np.pi / n * matrix.diagonal(m) @ t
        total += np.outer(c @ legendre[m:, m], np.exp(1j * m * longitude)).real
    return total


def main(n: int = 128, end: float = 16) -> dict[str, Any]:
    basis, c = harmonics(n), np.zeros((n, n), complex)
    c[4:9, :9] = np.tril(np.random.default_rng(1).normal(size=(5, 9, 2)) @ [1, 1j], 4)
    start, times = to_state(c / 2, basis), end * np.array([0, 0.25, 0.5, 1])
    run = solve(euler(n), (0, end), start, step=0.05, method="isospectral", t_eval=times)
    print(run.report())
    draw(run, basis)
    return {"run": run}


def draw(run: Any, basis: list[np.ndarray]) -> None:
    latitude, longitude = np.linspace(-np.pi / 2, np.pi / 2, 301), np.linspace(-np.pi, np.pi, 601)
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    axes = figure.subplots(2, 2, subplot_kw={"projection": "hammer"})
    colours = colormaps["RdBu_r"].resampled(25)
    for ax, t, w in zip(axes.flat, run.t, run["w"], strict=True):
        omega = vorticity(w, basis, latitude, longitude)
        image = ax.pcolormesh(longitude, latitude, omega, cmap=colours, vmin=-2.5, vmax=2.5)
        ax.set(title=f"t = {t:g}", xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="vorticity", location="bottom", shrink=0.5, extend="both")
    figure.savefig("euler_sphere.png", dpi=120)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *map(float, sys.argv[2:]))
