"""A run through a course, as states at the nodes of a mesh with a control between each two."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coadjoint_compiler import EPSILON, Array

from .course import Course
from .segments import tilted

_ROUNDING = 4 * EPSILON  # That of a defect, after a product of matrices and a logarithm.
_DIGITS = 1e-5  # A unit is at least this share of a size, or springs would swamp all else.


@dataclass(frozen=True, eq=False)
class Run:
    """Its segments need not join up. What they lack are its *defects*.

    `g` and `rates` have a row for each node, and the other arrays one for each segment. Each
    segment has its own copy of its leg's duration, so that all equations are between neighbours.

    Attributes:
        legs: The number of the gate before each segment.
        shares: The part of its leg's duration that each takes.
        multipliers: Those of the defects, as far as they are known.
        smoothing: ε.
    """

    course: Course
    g: Array
    rates: Array
    legs: Array
    shares: Array
    durations: Array
    controls: Array
    multipliers: Array
    smoothing: float

    @cached_property
    def lengths(self) -> Array:
        return self.shares * self.durations

    @cached_property
    def time(self) -> float:
        return float(self.lengths.sum())

    @cached_property
    def is_gate(self) -> Array:
        """For each node."""
        return np.r_[True, np.diff(self.legs) > 0, True]

    @cached_property
    def moves(self) -> Array:
        return self.course.between(self.g[:-1], self.g[1:])

    @cached_property
    def data(self) -> Array:
        """What `Segments` takes."""
        stretches = np.diff(np.log(self.durations), append=0) * ~self.is_gate[1:]
        numbers = self.lengths, stretches, np.full(len(self.legs), self.smoothing)
        return np.column_stack([self.moves, self.rates[:-1], self.rates[1:], *numbers])

    @cached_property
    def terms(self) -> Array:
        """Each segment's cost, and then its defects."""
        return self.course.segments.terms(self.data, self.controls)

    @property
    def defects(self) -> Array:
        return self.terms[:, 1:]

    @cached_property
    def units(self) -> Array:
        """For g, ξ and the logarithm of the duration, what the bound can change within the leg."""
        return self._scales(self.durations + _DIGITS * self.speeds)

    @cached_property
    def sizes(self) -> Array:
        """What those three change by along the leg. At speed, that is far more than `units`."""
        return self._scales(self.durations + self.speeds)

    def _scales(self, speeds: Array) -> Array:
        """Those of a leg at some speed, but at most what turns the body by a radian."""
        durations = self.durations[:, None]
        reach = 1 / np.hypot(1 / (durations * speeds[:, None]), self.course.turning)
        return np.hstack([reach, reach / durations, np.ones_like(durations)])

    @property
    def rounding(self) -> Array:
        """That of each defect, from the size of the numbers whose difference it is."""
        places, speeds = self.course.extent(self.g[:-1]), self.speeds[:, None]
        sizes = [places, np.broadcast_to(speeds, places.shape), np.ones_like(speeds)]
        return _ROUNDING * np.hstack(sizes)

    @cached_property
    def speeds(self) -> Array:
        return np.linalg.norm(self.rates[:-1], axis=1)

    def relative(self, defects: Array) -> Array:
        """The size of some defects on each segment, as far as round-off does not explain them.
        That of the duration is left out, since segments of any lengths make a true motion."""
        excess = np.maximum(abs(defects) - self.rounding, 0) / self.sizes
        return np.linalg.norm(excess[:, :-1], axis=1)

    @property
    def openings(self) -> Array:
        """For each leg, the sum of the relative defects."""
        return np.bincount(self.legs, self.relative(self.defects))

    @cached_property
    def momenta(self) -> tuple[Array, Array]:
        """π at the start and at the end of each segment."""
        n, slopes = self.course.dim, self.course.segments.slopes(self.data, self.controls)
        forces = np.einsum("kij,ki->kj", slopes[:, 1:], self.multipliers)
        return -forces[:, n : 2 * n], forces[:, 4 * n + 1 : 5 * n + 1]

    def truncation(self) -> Array:
        """The defects that the true motion along each segment would have."""
        n, data = self.course.dim, self.data.copy()
        g, data[:, 2 * n : 3 * n] = self.within(np.arange(len(self.legs)), self.lengths)
        data[:, :n] = self.course.between(self.g[:-1], g)
        return self.course.segments.terms(data, self.controls)[:, 1:]

    def moved(self, change: Array) -> Run:
        """The run after a change of each node's unknowns."""
        n = self.course.dim
        controls = tilted(self.controls, change[:-1, 2 * n + 1 :])
        controls[:, n] = abs(controls[:, n])  # The same acceleration, at a lower cost.
        return replace(
            self,
            g=self.course.moved(self.g, change[:, :n]),
            rates=self.rates + change[:, n : 2 * n],
            durations=self.durations * np.exp(change[:-1, 2 * n]),
            controls=controls,
        )

    def within(self, segments: Array, elapsed: Array) -> tuple[Array, Array]:
        """The element and the rate, at some time after the start of some segments."""
        start = self.g[segments], self.rates[segments], self.controls[segments, :-1]
        return self.course.advanced(*start, elapsed)

    def divided(self, parts: Array) -> Run:
        """The run with each segment cut into equal parts."""
        old = np.repeat(np.arange(len(parts)), parts)
        fractions = (np.arange(len(old)) - np.searchsorted(old, old)) / parts[old]
        g, rates = self.within(old, fractions * self.lengths[old])
        return replace(
            self,
            g=np.concatenate([g, self.g[-1:]]),
            rates=np.concatenate([rates, self.rates[-1:]]),
            legs=self.legs[old],
            shares=(self.shares / parts)[old],
            durations=self.durations[old],
            controls=self.controls[old],
            multipliers=self.multipliers[old],
        )
