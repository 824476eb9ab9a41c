"""The NHP equation of cubic splines on SO(3), solved in three forms, saved as nhp_three_forms.png.

python examples/nhp_three_forms.py
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from integrators import solve
from poisson import Action, Lagrangian, so


def main() -> dict[str, Any]:
    ell = Lagrangian(so(3), lambda xi, xi_1: xi_1 @ xi_1 / 2, order=2, side="right")
    jet = [[1, 0.2, -0.4], [0.1, 0.6, 0.3], [-0.3, 0.5, -0.8]]  # ξ and two derivatives
    start, span, t = ell.to_state(jet), (0, 5), np.linspace(0, 5, 401)

    direct = ell.euler_poincare().solve(span, jet, t_eval=t)
    reduced = solve(ell.ostrogradsky(), span, start, t_eval=t)
    clebsch = ell.clebsch(Action.linear(so(3)))
    canonical = solve(clebsch, span, clebsch.lift(start), t_eval=t)

    jets = {
        "Euler-Poincaré": direct.jet,
        "Ostrogradsky-Lie-Poisson": ell.to_jet(reduced),
        "Clebsch": ell.to_jet(clebsch.poisson_map(canonical)),
    }
    gaps = {name: abs(jets[name] - direct.jet).max(axis=(1, 2)) for name in list(jets)[1:]}
    for name, gap in gaps.items():
        print(f"{name} differs from Euler-Poincaré by at most {gap.max():.0e}")
    print(reduced.report(), canonical.report(), sep="\n\n")
    draw(t, jets, gaps)
    return {"t": t, "jets": jets}


def draw(t: np.ndarray, jets: dict[str, np.ndarray], gaps: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
    styles = [
        {"color": "0.25", "linewidth": 1.2},
        {"color": "C0", "linestyle": "", "marker": "o", "markevery": (0, 10), "markersize": 4.5},
        {"color": "C1", "linestyle": "", "marker": "D", "markevery": (5, 10), "markersize": 3.5},
    ]
    for (name, jet), style in zip(jets.items(), styles, strict=True):
        top.plot(t, jet[:, 2], **style)[0].set_label(name)
    for gap, colour, width in zip(gaps.values(), ["C0", "C1"], [2.5, 1], strict=True):
        bottom.semilogy(t[1:], gap[1:], color=colour, linewidth=width)
    for i, value in enumerate(jet[16, 2], 1):
        top.annotate(rf"$\ddot\xi_{i}$", (t[16], value), (-10, 9), textcoords="offset points")
    top.set(ylabel=r"components of $\ddot\xi$", xlim=(0, t[-1]))
    bottom.set(xlabel="t", ylabel="difference from\nEuler-Poincaré")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.align_ylabels()
    figure.savefig("nhp_three_forms.png", dpi=120)


if __name__ == "__main__":
    main()
