"""Parallel parking: the smoothest path of a car that cannot slide sideways.

    python examples/parking.py

saves parking.png.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import systems
from integrators import Extremal
from poisson import se

DURATION, OFFSET = 10.0, 1.5  # In seconds, and metres to the right.
INERTIA = [64, 1, 1]  # Turning is made dear, which stands in for a car's limited steering.
OUTLINE = np.array([[-0.4, 1.4, 1.7, 1.4, -0.4], [-0.45, -0.45, 0, 0.45, 0.45], [1, 1, 1, 1, 1]])


def main() -> Extremal:
    no_sliding = {"xi": ([0, 0, 1], 0)}  # xi is the turn, the forward speed and the sideways speed.
    car = systems.spline(se(2), metric=INERTIA, side="left", constraints=no_sliding)
    poses = [np.eye(3), se(2).group.exp([0, 0, -OFFSET])]
    curve = systems.interpolate(car, [0, DURATION], poses, ends="rest")

    t = np.linspace(0, DURATION, 201)
    g, xi = curve(t)["g"], curve(t)["xi"]
    print(f"cost {curve.action:.6f}, largest sideways speed {abs(xi[:, 2]).max():.0e} m/s")
    draw(t, g, xi)
    return curve


def draw(t: np.ndarray, g: np.ndarray, xi: np.ndarray) -> None:
    figure = Figure(figsize=(8, 3.7), layout="constrained")
    above, rates = figure.subplots(1, 2, width_ratios=[1.4, 1])
    for i in (0, 50, 100, 150, 200):
        colour = colormaps["viridis"](0.9 * t[i] / t[-1])
        is_end = i in (0, len(t) - 1)
        above.fill(*(g[i] @ OUTLINE)[:2], facecolor=(colour, 0.3 * is_end), edgecolor=colour)
    above.plot(*g[:, :2, 2].T, color="black")
    for i, word in ((0, "start"), (-1, "end")):
        above.text(*(g[i] @ [0.1, 0.22, 1])[:2], word, ha="center", va="center")
    above.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="The rear axle's path")
    for column, label in zip(xi.T, ["turn (rad/s)", "forward (m/s)", "sideways"], strict=True):
        rates.plot(t, column, label=label)
    rates.set(xlabel="t (s)", title="Rates in the car's frame")
    rates.margins(x=0)
    figure.legend(loc="outside lower right", ncols=3, frameon=False)
    figure.savefig("parking.png", dpi=120)


if __name__ == "__main__":
    main()
