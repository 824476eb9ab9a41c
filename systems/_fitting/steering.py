"""Optimal control in Clebsch form, where q itself is the position."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array
from integrators import ConvergenceError, Extremal, solve_bvp
from poisson.extend import derivative_names, inner, whole_number

from .._collective import Slip
from .ends import Clamps, clamped, fixed_at_ends
from .orbit import OFF_ORBIT, Paths
from .plants import Plant

_FRACTIONS = np.linspace(0, 1, 17)  # Nodes half a radian apart on a guess that winds by 8.
_MOST_STARTS = 10_000  # As in matching.
_SCOUTS = 48  # So many paths must fail before an end is said to be out of reach.
_ROUGH = 1  # Where the generator changes by its own size, the nodes do not resolve a path.
_KICK = 1e-6  # A momentum so small that velocities follow it linearly.
_WEAK = 1e-2  # A momentum with relatively less effect would have to be huge, and is left at zero.


class Steering:
    """The least costly way of a plant from `first` to `last`. With a `slip`, `sigma` is its σ."""

    def __init__(
        self,
        plant: Plant,
        span: tuple[float, float],
        first: Array,
        last: Array,
        clamps: Clamps,
        slip: Slip | None = None,
        sigma: float = 0,
    ) -> None:
        self._plant, self._clamps, self._slip, self._shape = plant, clamps, slip, first.shape
        self._first, self._last = first.ravel(), last.ravel()
        self._t, self._duration = np.linspace(*span, len(_FRACTIONS)), span[1] - span[0]
        self._names = derivative_names("xi", plant.order - 1)
        self._system = plant.system(first, slip)
        self._parameters = {"sigma": sigma} if slip else None

    def solve(self, starts: int) -> Extremal:
        """The lowest minimum found.

        Without a slip, the entries of the end are redundant unless the action is transitive. So
        only those that are coordinates on the orbit are fixed, and the others are checked.
        """
        plant, t = self._plant, self._t
        count = 1 + plant.guesses_each * (whole_number(starts, "starts", 1, _MOST_STARTS) - 1)
        held = np.zeros((len(t), len(self._last)), bool)
        held[[0, -1]] = True
        if self._slip:
            self._slip.check({"q": np.stack([self._first, self._last])})
            paths = self._paths(count)
            usable = np.ones(count, bool)
        else:
            paths = self._paths_that_arrive(count)
            usable, held[-1] = paths.arrived, plant.generator.coordinates(self._last)
        roughness = paths.roughness
        usable &= roughness <= max(_ROUGH, roughness[usable].min())
        guess = self._guess(paths, np.flatnonzero(usable)[:count])
        fixed = fixed_at_ends(self._names, self._clamps, len(t)) | {"q": held}
        found = solve_bvp(self._system, t, guess, fixed=fixed, parameters=self._parameters)
        if self._slip:
            self._slip.check(found(found.t))
        distance = float(np.linalg.norm(found(t[-1])["q"].ravel() - self._last))
        if distance > OFF_ORBIT * paths.size:
            raise ConvergenceError(
                f"the control misses q1 by {distance:.2g}. {plant.caveat}"
                "With sigma > 0, q may slip."
            )
        return found

    def _paths(self, count: int) -> Paths:
        """The first takes the shortest moves, and the second coasts at ξ(0). Others are random."""
        plant, ends, given = self._plant, (self._first, self._last), self._clamps[0]
        normal = np.random.default_rng(0).normal(size=(count, plant.generator.dim))
        moves = plant.random_moves(normal, *ends)
        moves[0] = 0
        if len(given):
            moves[1:2] = plant.sign * self._duration * given[0].ravel()
        return Paths(plant.generator, *ends, _FRACTIONS, moves)

    def _paths_that_arrive(self, count: int) -> Paths:
        """Paths of which at least one ends at `last`."""
        paths, plant = self._paths(count), self._plant
        if count < _SCOUTS and not paths.arrived.any():
            paths = self._paths(_SCOUTS)
        # Paths come arbitrarily near to an orbit of lower dimension, as when two points merge.
        before, after = (plant.generator.coordinates(q).sum() for q in (self._first, self._last))
        if before != after:
            remark = f"The action moves q0 in {before} directions, and q1 in {after}. "
            raise off_orbit(paths.distances.min(), remark + plant.caveat)
        if not paths.arrived.any():
            raise off_orbit(paths.distances.min(), plant.caveat)
        return paths

    def _guess(self, paths: Paths, chosen: Array) -> Array:
        """States (time, guess, variable) along some paths, which slip steadily to the end."""
        plant, q, rates = self._plant, paths.q[:, chosen], paths.rates(chosen)
        if self._slip:  # It may be best to do little but slip.
            q = np.insert(q, 1, self._first, axis=1)
            rates = np.insert(rates, 1, 0, axis=1)
        q = q + _FRACTIONS[:, None, None] * (self._last - q[-1])
        q[-1] = self._last
        xi = plant.sign * rates.reshape(*q.shape[:2], *plant.xi_shape) / self._duration
        blocks = clamped(self._names, xi, self._clamps, self._t)
        blocks["q"] = q.reshape(*q.shape[:2], *self._shape)
        shapes = inner(self._system).layout.shapes
        x = self._system.space.pack({name: np.zeros(shapes[name]) for name in shapes} | blocks)
        with np.errstate(all="ignore"):
            is_finite = np.isfinite(self._gradient(x)).all(axis=(0, 2))
            if not is_finite.any():
                raise ValueError("the cost is not finite along any path that was found to q1")
            return self._driven(x[:, is_finite]) if plant.order == 1 else x[:, is_finite]

    def _driven(self, x: Array) -> Array:
        """At order 1 only p moves q. So it gets one Newton step towards the path's velocity."""
        q, p = (inner(self._system).layout.slices[name] for name in ("q", "p"))
        wanted = np.gradient(x[..., q], _FRACTIONS, axis=0, edge_order=2) / self._duration

        def lacking(x: Array) -> Array:
            return wanted - self._gradient(x)[..., p]

        at_rest, kicks, driven = lacking(x), _KICK * np.eye(x.shape[-1])[p], x.copy()
        mobility = np.stack([at_rest - lacking(x + kick) for kick in kicks], axis=-1) / _KICK
        inverse = np.linalg.pinv(np.nan_to_num(mobility), _WEAK)
        driven[..., p] = (inverse @ at_rest[..., None])[..., 0]
        is_better = np.linalg.norm(lacking(driven), axis=-1) < np.linalg.norm(at_rest, axis=-1)
        return np.where(is_better[..., None], driven, x)

    def _gradient(self, x: Array) -> Array:
        """That of H, at states (time, guess, variable)."""
        dynamics = inner(self._system)
        parameters = dynamics.scope.values(self._parameters)
        if dynamics.recorded:
            point = x.T, self._t[None], parameters[:, None, None]
            return dynamics.recorded.slopes.batch(2, *point)[0].T
        return dynamics.gradient(x, self._t[:, None, None], parameters)


def off_orbit(distance: float, remark: str = "") -> ValueError:
    """The error for an end to which no path comes nearer than a distance."""
    return ValueError(
        f"q1 is not on the orbit of q0: the nearest point found is {distance:.2g} away. {remark}"
        "If it is only rounded, project it. Otherwise give sigma > 0 to let q slip."
    )
