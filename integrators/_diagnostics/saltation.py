"""The jump that a tangent vector makes where the vector field does.

If f changes from f⁻ to f⁺ where u passes through zero, a neighbouring orbit gets there δu/u̇ sooner.
So δx gains (f⁺ − f⁻)·δu/u̇, which no derivative of a step's formula contains.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, Kind, error_bound, jvp, trace
from poisson.extend import Dynamics

from .._description import CONVERGED, GOING, Iteration

# Newton's method, from less than a step away. The bracket then takes in what is left.
_TURNS = 3
# A zero more than this many steps away is not the one that was crossed.
_REACH = 4


class Saltation:
    """A last stage for each step. The state is (x, δx, sides), and the parameters are (p, δp).

    `sides` holds 1 or 0 for each switch, as it was positive or not after the step before.
    """

    def __init__(self, system: Dynamics) -> None:
        self._system, features = system, system.features
        rows = np.flatnonzero(features.kinds == Kind.SWITCH).tolist() if features else []
        self.count = len(rows)
        if features and rows:
            sizes = system.scope.sizes
            self._switches = switches = trace(lambda *point: features.values(*point)[rows], *sizes)
            self._slopes = trace(lambda *both: jvp(switches, both[:3], both[3:]), *sizes, *sizes)
            self._rounding = error_bound(self._switches)

    def sides(self, x: Array, t: Any, p: Array) -> Array:
        """Leading axes broadcast."""
        return np.where(self._switches(x, t, p) > 0, 1.0, 0.0) if self.count else x[..., :0]

    def iteration(self) -> Iteration:
        """Each turn takes one switch that has changed. The work vector is (status, δx, sides)."""
        n = self._system.space.dim

        def start(state: Array, *_: Any) -> Array:
            return np.hstack([GOING, state[n:]])

        def finish(state: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
            return np.hstack([np.zeros(n), z[1:] - state[n:]])

        return Iteration(1 + n + self.count, self._update, finish, "a kink was not located", start)

    def _update(self, state: Array, t: Any, parameters: Array, dt: Any, z: Array) -> Array:
        (n, _, k), field = self._system.scope.sizes, self._system.shared_field
        x, vector, old = state[:n], z[1 : 1 + n], z[1 + n :]
        p, change = parameters[:k], parameters[k:]
        new, rates = self.sides(x, t, p), field(x, t, p)
        changed = abs(new - old)
        chosen = (changed > 0) & (np.cumsum(changed) == 1)

        def picked(values: Array) -> Any:
            return np.sum(np.where(chosen, values, 0))

        def at(lag: Any) -> tuple[Array, Any, Array]:
            return x + lag * rates, t + lag, p

        lag = 0.0
        for _ in range(_TURNS):
            speed = picked(self._slopes(*at(lag), rates, 1.0, 0 * p))
            lag = lag - picked(self._switches(*at(lag))) / speed
        rounding = picked(self._rounding(x, t, p, EPSILON * abs(x), EPSILON * abs(t)))
        margin = 4 * (abs(picked(self._switches(*at(lag)))) + rounding) / abs(speed)
        margin = np.sign(dt) * margin + 64 * EPSILON * dt
        before, after = at(lag - margin), at(lag + margin)
        lead = picked(self._slopes(*at(lag), vector, 0.0, change)) / speed
        is_found = (abs(lag) <= _REACH * abs(dt) + abs(margin)) & (abs(lead) < np.inf)
        vector = vector + np.where(is_found, (field(*after) - field(*before)) * lead, 0)
        # Several switches may stand for this one surface.
        handled = chosen | (is_found & (self.sides(*before) != self.sides(*after)))
        sides = np.where(handled, new, old)
        return np.hstack([np.where(np.any(sides != new), GOING, CONVERGED), vector, sides])
