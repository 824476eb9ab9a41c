"""Two solitons of the nonlinear Schrödinger equation collide, saved as soliton.png.

python examples/soliton.py
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from integrators import solve
from poisson import Complex, System

N, LENGTH, END = 512, 80, 40
X, K = LENGTH * (np.arange(N) / N - 0.5), 2 * np.pi * np.fft.fftfreq(N, LENGTH / N)
SOLITONS = [(1.2, -12, 0.6), (0.9, 12, -0.6)]  # height, place and velocity


def hamiltonian(psi: np.ndarray) -> float:
    slope = np.fft.ifft(1j * K * np.fft.fft(psi))
    return np.sum(abs(slope) ** 2 - abs(psi) ** 4) / 2


def main() -> dict[str, Any]:
    start = sum(a / np.cosh(a * (X - x)) * np.exp(1j * v * X) for a, x, v in SOLITONS)
    run = solve(System(Complex("psi", N), hamiltonian), (0, END), {"psi": start})

    density, shifts = abs(run.final["psi"]) ** 2, []
    for a, x, v in SOLITONS:
        shifts.append(np.average(X, weights=density * (v * X > 0)) - (x + v * END))
        print(f"The soliton of height {a} is shifted by {shifts[-1]:+.5f}")
    print(run.report())
    draw(run.t, abs(run["psi"]))
    return {"psi": run["psi"], "shifts": shifts}


def draw(t: np.ndarray, height: np.ndarray) -> None:
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    ax = figure.subplots()
    image = ax.contourf(t, X, height.T, levels=np.arange(0, 2.01, 0.1), cmap="magma", extend="max")
    for _, x, v in SOLITONS:
        (line,) = ax.plot(t, x + v * t, "--", color="cyan", linewidth=1)
    ax.legend([line], ["path with no collision"], loc="upper center", labelcolor="w", frameon=False)
    ax.set(xlabel="t", ylabel="x", ylim=(-18, 18))
    figure.colorbar(image, label="|ψ|", ticks=np.arange(0, 2.1, 0.5))
    figure.savefig("soliton.png", dpi=120)


if __name__ == "__main__":
    main()
