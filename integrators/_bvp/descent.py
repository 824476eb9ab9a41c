"""Levenberg and Marquardt's method with second-order corrections, for several curves at once.

Each step is a damped Newton step of multiple shooting. Further solves with the same factors close
the defects that it opens. So curves are compared by their true energy, and no penalty needs tuning.
This is also known as feasible sequential quadratic programming. A step is taken if it gains a fair
share of what the quadratic model promised, and that share sets the damping, by Nielsen's rule.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coadjoint_compiler import EPSILON, Array

from .curves import Curves
from .newton import Linearisation

# Segments are kept this accurate during the descent, which takes about one for each radian.
ROUGH = 1e-4
# A step after which one is worse than this, or ends a quarter turn off, has no energy to speak of.
_UNSOUND, _QUARTER_TURN = 1e-2, 2.0
_LONGEST_TURN = 1.5  # In radians. No linear model of a rotation reaches further.
_CORRECTIONS = 3  # Where these do not close the defects, a shorter step is cheaper than more.
_FAIR = 0.1  # The least share of the promised gain, as is usual for trust regions.
_NEGLIGIBLE = 0.1  # A term this small beside another changes no decision.
_RELAXING, _RAISING = 3, 4  # The most that the damping falls, and the least that a failure adds.
_HALVINGS = 10  # A shake that is a thousand times too strong is left out.
_CLOSE = 0.03  # After a step of this relative size, Newton's own may be tried again.


class Closing(NamedTuple):
    """The step that closes some curves' defects, their energy after it, and the doubt in that."""

    delta: Array
    energy: Array
    doubt: Array


class Report(NamedTuple):
    """One step. All but the factors have an entry for each curve.

    Attributes:
        linear: The factors.
        energy: Where the curve now stands, with its defects closed.
        doubt: How far off that may be, because they are still open.
        gain: What the step promised.
        noise: The error in the energy, from the mesh and from rounding.
        is_telling: Whether the step was taken whole, and damping held back less than half of it.
        is_newton: Whether it also had no damping at all.
    """

    linear: Linearisation
    energy: Array
    doubt: Array
    gain: Array
    noise: Array
    is_telling: Array
    is_newton: Array

    @property
    def margin(self) -> Array:
        """Energies that are closer than this cannot be told apart on the rough mesh."""
        return ROUGH * abs(self.energy) + self.noise

    @property
    def has_arrived(self) -> Array:
        """Whether what is left to gain is within that."""
        return self.gain <= np.where(self.is_newton, self.margin, self.noise)


class Descent:
    """Some curves on their way down, each with its own damping."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self._damping = curves, np.zeros(curves.mesh.count)

    def keep(self, chosen: Array) -> None:
        """Go on with the curves in a mask alone."""
        self.curves, self._damping = self.curves.only(chosen), self._damping[chosen]

    def step(self) -> Report:
        curves, mesh, damping = self.curves, self.curves.mesh, self._damping
        linear = Linearisation(curves, damping)
        units, here = linear.units, _closing(curves, linear)
        errors = units.errors(curves, ROUGH)
        # The action is stationary, so most of a segment's error does not show in it.
        noise = _NEGLIGIBLE * mesh.total(errors * abs(curves.action))
        noise += linear.energy_rounding(curves, _NEGLIGIBLE**2 * here.doubt)

        newton = linear.solve(curves.imbalance, None).delta
        slope = mesh.total(curves.imbalance * newton[: len(curves.imbalance)])
        length = units.drag(newton)
        # Where the model curves down, Newton's step leads up to a saddle. So go the other way.
        way = np.where(slope < -noise, -1, 1)
        share = way * _within_reach(curves, newton)
        gain = abs(share * slope - share**2 * (slope - damping * length) / 2) + here.doubt

        trial = curves.moved(here.delta + share[mesh.curve] * newton)
        trial, there = _corrected(trial, linear, _NEGLIGIBLE * gain + noise)
        trial_errors = units.errors(trial, ROUGH)
        won = here.energy + here.doubt - (there.energy + there.doubt)
        # Noise is added to both sides, so that a step which changes nothing counts as a success.
        ratio, doubt = (won + noise) / (gain + noise), there.doubt / (gain + noise)
        taken = _is_sound(trial, trial_errors) & (ratio > _FAIR) & (doubt <= 1)
        is_whole = taken & (share == 1)

        curvature = np.where(length > 0, abs(slope) / length, 1)
        relaxed = _relaxed(damping, np.minimum(ratio, 1) - 2 * doubt)
        is_close = (relaxed < _NEGLIGIBLE * curvature) & (
            units.size(curves, newton, ROUGH) < _CLOSE
        )
        # Adding the curvature along a step to the damping halves it. Twice that turns it round.
        shortened = damping + curvature * (1 / abs(share) - way)
        raised = np.fmax(np.fmax(_RAISING * damping, shortened + curvature), EPSILON**2)
        self._damping = np.select(
            [is_whole & is_close, is_whole, taken], [0, relaxed, shortened], raised
        )

        is_coarse = np.where(taken[mesh.curve], trial_errors, errors) > ROUGH
        # Damping above 1 holds the nodes still. If closing still fails, the segments are too long.
        is_coarse |= (~taken & (damping >= 1) & (2 * here.doubt > gain + noise))[mesh.curve]
        self.curves = curves.merged(taken, trial).refined(1 + is_coarse)
        energy, doubt = np.where(taken, there[1:], here[1:])
        is_telling = is_whole & (damping * length <= slope + noise)
        return Report(linear, energy, doubt, gain, noise, is_telling, is_whole & (damping == 0))


def shaken(curves: Curves, count: int, random: np.random.Generator) -> Curves:
    """Some converged curves, and then `count` copies of each that random forces have bent.

    The response to those is smooth, and largest where the energy is flattest. Its work is about the
    curve's own energy, or less where the linear model does not reach so far.
    """
    copies = curves.repeated(1 + count)
    mesh, linear = copies.mesh, Linearisation(copies, np.zeros(copies.mesh.count))
    force = random.normal(size=mesh.fixed.shape) / linear.units.root * ~mesh.fixed
    delta = linear.solve(force, None).delta
    work = mesh.total(abs(force * delta[: len(force)]))
    delta = np.nan_to_num(delta * np.sqrt(copies.size / work)[mesh.curve], posinf=0, neginf=0)
    share = _within_reach(copies, delta) * (np.arange(mesh.count) >= curves.mesh.count)
    for _ in range(_HALVINGS):
        trial = copies.moved(delta * share[mesh.curve])
        is_near = _closing(trial, linear).doubt <= copies.size
        if (is_near := is_near & _is_sound(trial, linear.units.errors(trial, ROUGH))).all():
            break
        share = np.where(is_near, share, share / 2)
    return copies.merged(is_near, trial)


def _is_sound(curves: Curves, errors: Array) -> Array:
    return curves.mesh.largest((errors > _UNSOUND) | (curves.left_over > _QUARTER_TURN)) == 0


def _relaxed(damping: Array, quality: Array) -> Array:
    """Nielsen's rule: the damping falls after a step of quality 1, and stays for ½."""
    return damping * np.maximum(1 / _RELAXING, 1 - (2 * np.maximum(quality, 0) - 1) ** 3)


def _closing(curves: Curves, linear: Linearisation) -> Closing:
    mesh, step = curves.mesh, linear.solve(None, curves.defect)
    bending = np.einsum("in,in->n", step.incoming, mesh.preceding(curves.defect)) / 2
    pulling = mesh.total(curves.imbalance * step.delta[: len(curves.imbalance)])
    return Closing(
        step.delta, curves.energy + mesh.total(bending) - pulling, mesh.total(abs(bending))
    )


def _corrected(trial: Curves, linear: Linearisation, enough: Array) -> tuple[Curves, Closing]:
    """The curves after some corrections, for as long as their doubt is too large and shrinks."""
    closing, wanted = _closing(trial, linear), np.ones(trial.mesh.count, bool)
    for _ in range(_CORRECTIONS):
        if not (wanted := wanted & (closing.doubt > enough)).any():
            break
        new = trial.moved(closing.delta)
        better = _closing(new, linear)
        wanted &= better.doubt < closing.doubt
        delta = np.where(wanted[trial.mesh.curve], better.delta, closing.delta)
        trial = trial.merged(wanted, new)
        closing = Closing(delta, *np.where(wanted, better[1:], closing[1:]))
    return trial, closing


def _within_reach(curves: Curves, delta: Array) -> Array:
    """For each curve, the share of a change that turns no group element too far."""
    geometry, square = curves.problem.code.geometry, np.zeros(len(curves.mesh.t))
    for name, algebra in geometry.groups.items():
        part = delta[geometry.places[name]]
        square = np.maximum(
            square, abs(np.einsum("in,in->n", part, algebra.killing_form @ part)) / 2
        )
    return np.minimum(1, _LONGEST_TURN / np.sqrt(curves.mesh.largest(square)))
