"""Following several guesses at once, just far enough to rank them.

A guess is only ever dropped for an earlier one. So adding guesses cannot lose the best of those
that were there before.
"""

from __future__ import annotations

import numpy as np

from .curves import Curves
from .descent import Descent

_STEPS = 50  # Most guesses settle within 20. One that is still the best after these goes on alone.
# A guess has lost if so many times what it still expects to gain would not be enough. A third of
# this loses the lowest minimum of about one random problem in twenty.
_HOPE = 30
# It has lost too if, after the first steps have straightened it, it is so many times too high.
_GRACE, _FAR = 5, 10


def screened(guesses: Curves) -> list[Curves]:
    """Those that beat all earlier ones, with the lowest energy first."""
    descent, numbers = Descent(guesses), np.arange(guesses.mesh.count)
    found: dict[int, tuple[float, Curves]] = {}
    # Entry i + 1 is the last energy of guess i that can be trusted.
    energies = np.full(len(numbers) + 1, np.inf)
    for step in range(1, _STEPS + 1):
        report = descent.step()
        energy, gain = report.energy, report.gain
        done = report.has_arrived | ((step == _STEPS) & (report.doubt < abs(energy)))
        energies[numbers + 1] = np.where(report.is_telling | done, energy, energies[numbers + 1])
        rival = np.minimum.accumulate(energies)[numbers]
        for i in np.flatnonzero(done & (energy < rival)):
            found[numbers[i]] = energy[i], descent.curves.only(numbers == numbers[i])
        behind = energy - rival - report.margin
        lost = report.is_telling & (behind > _HOPE * gain)
        lost |= (step > _GRACE) & (behind > _FAR * abs(rival))
        lost |= np.bincount(descent.curves.mesh.curve) > guesses.problem.max_nodes
        lost |= ~np.isfinite(descent.curves.energy)  # Its NaN would spread to the others.
        if not (going := ~done & ~lost).any():
            break
        descent.keep(going)
        numbers = numbers[going]
    return [curve for _, curve in sorted(found.values(), key=lambda pair: pair[0])]
