"""A slalom in the plane, with and without a bound on the acceleration, saved as slalom.png.

A point x(t) starts and ends at rest, and passes the gates in their order at times of its choice.

    With the bound:  minimise T subject to |ẍ| ≤ a.  Then ẍ = a π/|π|.
    Without it:      minimise λT + ∫ ½|ẍ|² dt.       Then ẍ = π.

In both, the momentum π is continuous, and linear in time between the gates. λ is chosen so that
the two take the same time, which the second can only do by exceeding the bound.

python examples/slalom.py
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import systems

GATES = np.array([[0, 0], [3, 2], [5, -1], [9, 1.5], [10, -1.5], [14, 0]])
BOUND = 4.0


def main() -> tuple[Any, Any]:
    bounded = systems.slalom(GATES, max_acceleration=BOUND)
    # From rest to rest, the time is proportional to λ^(−1/4).
    weight = (systems.slalom(GATES, time_weight=1).times[-1] / bounded.times[-1]) ** 4
    unbounded = systems.slalom(GATES, time_weight=weight)

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    course, effort = figure.subplots(2)
    for label, path in {"with the bound": bounded, "without it": unbounded}.items():
        t = np.linspace(0, path.times[-1], 1000)
        course.plot(*path(t).T, label=label)
        effort.plot(t, np.linalg.norm(path(t, 2), axis=1))
    course.plot(*GATES.T, "ko", label="gates")
    course.set(xlabel="x", ylabel="y", aspect="equal", ylim=(-2.5, 2.7))
    effort.axhline(BOUND, color="black", linestyle=":", label="bound")
    effort.set(xlabel="time", ylabel="|acceleration|", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig("slalom.png", dpi=110)
    return bounded, unbounded


if __name__ == "__main__":
    main()
