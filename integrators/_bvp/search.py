"""From guesses to the best curve, at full accuracy."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from coadjoint_compiler import Array

from .curves import Curves
from .descent import ROUGH, Descent
from .extremal import ConvergenceError
from .newton import Linearisation
from .screening import screened
from .units import Units

# A curve takes about one step for each radian that it must unwind. The descent ends after so many
# steps, or after so many times the mesh's limit in nodes, which is a minute or two of work.
_MOST_STEPS, _MOST_WORK = 5000, 100
# A stiff cost makes a narrow, curved valley. So it starts at most this many times as stiff as the
# segments beside it. That bends the curve by 0.1% or less, so guesses can be ranked there.
_SOFT = 1000
_HARDENING = 100  # A stage then moves the curve so little that one or two steps follow it.
_STAGE_STEPS = 30  # A soft stage that needs more is on its way to a curve that the next would undo.
_CONTRACTION = 0.25  # Old factors serve while each step is this much shorter than the last.
_PATIENCE = 20  # So often, in steps, a descent that gains little is asked whether it has ended.
_SETTLING = 4  # Newton steps, which take a residual of a few percent to round-off.
_ORDER = 8  # That of a segment's estimated error.
_HALVING = 2**_ORDER  # Two steps have so much less error than one.
_SAFETY = 3  # New segments aim this far below the tolerance, so that one cut is usually enough.


def best_curve(guesses: Curves, tol: float) -> Curves:
    """The lowest minimum that the guesses lead to."""
    soft = _softened(guesses)
    if guesses.mesh.count == 1 and soft is not guesses:
        with suppress(ConvergenceError):  # A good guess needs no continuation.
            return _converged(guesses, tol, by_newton_alone=True)
    failures = []
    for curve in screened(soft) if soft.mesh.count > 1 else [soft]:
        try:
            return _hardened(curve, tol)
        except ConvergenceError as error:
            failures.append(error)
    raise failures[0] if failures else _no_minimum()


def nearby_curve(curve: Curves, tol: float) -> Curves:
    """`best_curve` for one that is nearly a solution already."""
    found, is_accurate = _on_flat_ground(curve, Units(curve.linearised()), tol)
    return found if found and is_accurate else best_curve(curve, tol)


def _softened(curves: Curves) -> Curves:
    if (hessian := curves.hessian()) is None:
        return curves
    mesh, compliance = curves.mesh, Units(curves.linearised()).compliance
    beside = np.maximum(compliance, mesh.preceding(compliance))
    stiffness = (abs(np.einsum("iin->in", hessian)) * ~mesh.fixed * beside).max(axis=0)
    if stiffness.max() <= _SOFT:
        return curves
    return curves.weighted(mesh.given * _SOFT / np.maximum(stiffness, _SOFT))


def _hardened(curve: Curves, tol: float) -> Curves:
    """Continuation in the weights of the costs."""
    while np.any(curve.mesh.weight < curve.mesh.given):
        descent = Descent(curve)
        for _ in range(_STAGE_STEPS):
            if descent.step().has_arrived[0]:
                break
        curve = descent.curves.weighted(np.minimum(_HARDENING * descent.curves.mesh.weight, 1))
    return _converged(curve, tol)


def _converged(curve: Curves, tol: float, *, by_newton_alone: bool = False) -> Curves:
    """Descend until Newton's method converges, on a mesh that meets the tolerance."""
    descent, limit, work, was_settled = Descent(curve), curve.problem.max_nodes, 0, False
    for step in range(1, _MOST_STEPS + 1):
        mesh, report = descent.curves.mesh, descent.step()
        curve, linear, work = descent.curves, report.linear, work + len(mesh.t)
        if work > _MOST_WORK * limit or len(mesh.t) > limit:
            break
        if by_newton_alone and not report.is_newton[0]:
            break
        if curve.mesh is not mesh:
            continue
        found, is_accurate = _polished(curve, linear, tol) if report.is_newton[0] else (None, False)
        if not found and step % _PATIENCE == 0 and report.gain[0] <= report.margin[0]:
            found, is_accurate = _on_flat_ground(curve, linear.units, tol)
        if found and is_accurate:
            return found
        if found or report.gain[0] <= report.noise[0]:  # This mesh has no more to show.
            curve = found or curve
            errors = linear.units.errors(curve, tol) / linear.units.overstatement(curve, tol)
            descent.curves = curve.refined(_parts(errors, tol, limit))
            # Where the minimum is not unique, only the residuals can tell that it is reached.
            is_settled = descent.curves is curve and linear.is_at_round_off(curve)
            if is_settled and was_settled:
                return curve
            was_settled = is_settled
    raise _no_minimum()


def _on_flat_ground(curve: Curves, units: Units, tol: float) -> tuple[Curves | None, bool]:
    """A curve nearby whose residuals are within the mesh's error or the tolerance, and whether
    that error is within the tolerance.

    Along a family of equal minima that error is the only force, and Newton's steps wander for ever.
    So they are damped until their square is within the tolerance.
    """
    error = (units.errors(curve, tol) / units.overstatement(curve, tol)).max()
    for _ in range(_SETTLING):
        if not (error <= ROUGH and np.isfinite(curve.energy[0])):
            return None, False
        linear = Linearisation(curve, np.array([error / np.sqrt(tol)]))
        curve = curve.moved(linear.solve(curve.imbalance, curve.defect).delta)
    if not linear.is_at_round_off(curve, max(tol, error)):
        return None, False
    return curve, bool(error <= tol)


def _polished(curve: Curves, linear: Linearisation, tol: float) -> tuple[Curves | None, bool]:
    """The solution on this mesh if the old factors reach it, and whether it meets the tolerance."""
    units = linear.units
    overstatement = units.overstatement(curve, tol)
    errors = units.errors(curve, tol) / overstatement
    if not errors.max() <= _HALVING * tol / _SAFETY:
        return _simplified_newton(curve, linear, ROUGH), False
    halved = errors > tol
    found = _simplified_newton(curve.halved(halved) if halved.any() else curve, linear, tol)
    allowed = tol * overstatement * np.where(halved, _HALVING, 1)
    return found, found is not None and bool(np.all(units.errors(found, tol) <= allowed))


def _simplified_newton(curve: Curves, linear: Linearisation, tol: float) -> Curves | None:
    """The solution, if steps with the same factors contract to the tolerance or to round-off."""
    last = 1 / _CONTRACTION
    while True:
        delta = linear.solve(curve.imbalance, curve.defect).delta
        size = linear.units.size(curve, delta)[0]
        if size <= tol:
            return curve.moved(delta)
        if not size < _CONTRACTION * last:
            is_noise = linear.units.size(curve, delta, tol)[0] <= tol
            return curve if is_noise and linear.is_at_round_off(curve) else None
        curve, last = curve.moved(delta), size


def _parts(errors: Array, tol: float, limit: int) -> Array:
    parts = np.where(errors > tol, np.ceil((_SAFETY * errors / tol) ** (1 / _ORDER)), 1)
    if not parts.sum() <= limit:
        raise ConvergenceError(f"the curve needs over {limit:,} nodes to reach tol={tol:g}.")
    return parts


def _no_minimum() -> ConvergenceError:
    return ConvergenceError(
        "no start converged: the energy was still falling when the search ended. The problem may "
        "have no minimum, or need a better guess or softer costs."
    )
