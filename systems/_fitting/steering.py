"""Optimal control in Clebsch form, where q itself is the position."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from coadjoint_compiler import Array
from integrators import ConvergenceError, Extremal, solve_bvp
from poisson import System
from poisson.extend import derivative_names, inner, whole_number

from .._collective import Slip
from .ends import Clamps, clamped, fixed_at_ends
from .orbit import OFF_ORBIT, Paths
from .plants import Plant

_FRACTIONS = np.linspace(0, 1, 17)  # Nodes half a radian apart on a guess that winds by 8.
_MOST_STARTS = 10_000  # As in matching.
_SCOUTS = 40  # So many paths must fail before an end is said to be out of reach.
_ROUGH = 1  # Where the generator changes by its own size, the nodes do not resolve a path.
_KICK = 1e-6  # A momentum so small that velocities follow it linearly.
_RANK_TOL = 1e-10  # A momentum with relatively less effect is left at zero.
_SHARES = np.linspace(0, 1, 11)  # Of a Newton step. The whole is exact only for a quadratic ℓ.
_ADVICE = "A larger sigma, or ends that are nearer together, makes the problem easier."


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
        self._parameters = {"sigma": sigma} if slip else None

    def solve(self, starts: int) -> Extremal:
        """The lowest minimum found.

        Without a slip, the entries of the end are redundant unless the action is transitive. So
        only those that are coordinates on the orbit are fixed, and the others are checked.
        """
        plant, t = self._plant, self._t
        count = 1 + int(plant.guesses_each * (whole_number(starts, "starts", 1, _MOST_STARTS) - 1))
        held = np.zeros((len(t), len(self._last)), bool)
        held[[0, -1]] = True
        if self._slip:
            self._slip.check({"q": np.stack([self._first, self._last])})
            paths = self._paths(count)
            usable = np.ones(count, bool)
        else:
            paths = self.arrivals(count)
            usable, held[-1] = paths.arrived, plant.generator.coordinates(self._last)
        roughness = paths.roughness
        usable &= roughness <= max(_ROUGH, roughness[usable].min())
        guess = self._guess(paths, np.flatnonzero(usable)[:count])
        fixed = fixed_at_ends(self._names, self._clamps, len(t)) | {"q": held}
        try:
            found = solve_bvp(self._system, t, guess, fixed=fixed, parameters=self._parameters)
        except ConvergenceError as error:
            raise ConvergenceError(f"{error} {plant.caveat}{_ADVICE}") from None
        if self._slip:
            self._slip.check(found(found.t))
        distance = float(np.linalg.norm(found(t[-1])["q"].ravel() - self._last))
        if distance > OFF_ORBIT * paths.size:
            raise ConvergenceError(f"the control misses q1 by {distance:.2g}. {_ADVICE}")
        return found

    def arrivals(self, count: int = 1) -> Paths:
        """Paths of which at least one ends at `last`. Raises `ValueError` if there are none."""
        plant = self._plant
        plant.require_steerable(self._first, "q0")
        plant.require_steerable(self._last, "q1")
        paths, remark = self._paths(count), plant.caveat
        if count < _SCOUTS and not paths.arrived.any():
            paths = self._paths(_SCOUTS)
        # Paths come arbitrarily near to an orbit of lower dimension, as when two points merge.
        before, after = map(plant.generator.rank, (self._first, self._last))
        if before != after:
            remark += f"Here q0 can move in {before} directions, and q1 in {after}. "
        elif paths.arrived.any():
            return paths
        raise ValueError(
            f"q1 is not on the orbit of q0: the nearest point found is {paths.distances.min():.2g} "
            f"away. {remark}If it is only rounded, project it. Otherwise give sigma > 0 to let q "
            "slip."
        )

    @cached_property
    def _system(self) -> System:
        return self._plant.system(self._first.reshape(self._shape), self._slip)

    def _paths(self, count: int) -> Paths:
        """The first takes the shortest moves, and the second coasts at ξ(0). Others are random."""
        plant, ends, given = self._plant, (self._first, self._last), self._clamps[0]
        normal = np.random.default_rng(0).normal(size=(count, plant.generator.dim))
        moves = plant.random_moves(normal, *ends)
        moves[0] = 0
        if given[:1].any():
            moves[1:2] = plant.sign * self._duration * given[0].ravel()
        rank = plant.generator.rank(self._first, plant.weakest if self._slip else 0)
        return Paths(plant.generator, *ends, _FRACTIONS, moves, rank)

    def _guess(self, paths: Paths, chosen: Array) -> Array:
        """States (time, guess, variable) along some paths, which slip steadily to the end."""
        plant, q, rates = self._plant, paths.q[:, chosen], paths.rates(chosen) / self._duration
        if self._slip:  # It may be best to do little but slip.
            q, rates = np.insert(q, 1, self._first, axis=1), np.insert(rates, 1, 0, axis=1)
        q = q + _FRACTIONS[:, None, None] * (self._last - q[-1])
        q[-1] = self._last
        xi = plant.sign * rates.reshape(*q.shape[:2], *plant.xi_shape)
        blocks = clamped(self._names, xi, self._clamps, self._t)
        blocks["q"] = q.reshape(*q.shape[:2], *self._shape)
        shapes = inner(self._system).layout.shapes
        x = self._system.space.pack({name: np.zeros(shapes[name]) for name in shapes} | blocks)
        with np.errstate(all="ignore"):
            usable = self._within_domain(x, q)
            if plant.order > 1:
                return x[:, usable]
            return self._driven(x[:, usable], plant.generator.velocity(rates, q)[:, usable])

    def _within_domain(self, x: Array, q: Array) -> list[int]:
        """The guesses along which the cost is finite and the metric is one."""
        usable, faults = [], []
        for i, gradient in enumerate(self._gradient(x).swapaxes(0, 1)):
            try:
                if self._slip:
                    self._slip.check({"q": q[:, i]})
                if not np.isfinite(gradient).all():
                    raise ValueError("the cost or the generator is not finite")
                usable.append(i)
            except ValueError as error:
                faults.append(error)
        if not usable:
            raise ValueError(f"every path that was tried leaves the problem's domain: {faults[0]}")
        return usable

    def _driven(self, x: Array, wanted: Array) -> Array:
        """At order 1 only p moves q. So it takes the best part of a Newton step to a velocity."""
        p = inner(self._system).layout.slices["p"]
        kicks, resting = np.eye(x.shape[-1])[p], self._gradient(x)[..., p]
        changes = [self._gradient(x + _KICK * kick)[..., p] - resting for kick in kicks]
        inverse = np.linalg.pinv(np.nan_to_num(np.stack(changes, axis=-1)) / _KICK, _RANK_TOL)
        step = (inverse @ (wanted - resting)[..., None])[..., 0] @ kicks
        misses = [self._gradient(x + share * step)[..., p] - wanted for share in _SHARES]
        best = np.nanargmin(np.linalg.norm(misses, axis=-1), axis=0)
        return x + _SHARES[best][..., None] * step

    def _gradient(self, x: Array) -> Array:
        """That of H, at states (time, guess, variable)."""
        dynamics = inner(self._system)
        parameters = dynamics.scope.values(self._parameters)
        if dynamics.recorded:
            point = x.T, self._t[None], parameters[:, None, None]
            return dynamics.recorded.slopes.batch(2, *point)[0].T
        return dynamics.gradient(x, self._t[:, None, None], parameters)
