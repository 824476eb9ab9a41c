"""Whether a user's `gradient=` is that of the Hamiltonian."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import EPSILON, Array
from poisson import System

# Central differences are tried over these fractions of a block's size. One of them must agree.
_FRACTIONS = (1e-3, 1e-5, 1e-7)
_AGREEMENT = 1e-5


def gradient_fault(system: System, x: Array, t: float, p: Array) -> str:
    """What is wrong with the gradient near a start, or nothing.

    A start is often special, with p = 0 or at an equilibrium. So a generic point beside it is used.
    """
    if system._traced or system._recorded:
        return ""
    layout, random = system.space._layout, np.random.default_rng(0)
    size = layout.block_maxima(abs(x))
    size = np.where(size > 0, size, size.max() or 1)
    with np.errstate(all="ignore"):
        for point in (x + size * random.uniform(-0.05, 0.05, len(x)), x):
            try:
                slopes = system._gradient(point, t, p)
                if not np.isfinite([system._energy._evaluate(point, t, p), *slopes]).all():
                    continue
                wrong = []
                for name, place in layout.slices.items():
                    direction = np.zeros_like(x)
                    direction[place] = (size * random.uniform(-1, 1, len(x)))[place]
                    if _disagrees(system, point, t, p, direction, slopes):
                        wrong.append(repr(name))
            except (ArithmeticError, ValueError):
                continue  # The point lies outside the functions' domain.
            blocks = f"block{'s' * (len(wrong) > 1)} {', '.join(wrong)}"
            return f"gradient= is not the derivative of H in the {blocks}" if wrong else ""
    return ""


def _disagrees(
    system: System, x: Array, t: float, p: Array, direction: Array, slopes: Array
) -> bool:
    """Only if the differences agree with each other, so that a rough H gets no blame."""
    claimed, size = slopes @ direction, abs(slopes) @ abs(direction)
    measured = []
    for fraction in _FRACTIONS:
        ahead, behind = (
            system._energy._evaluate(x + shift * direction, t, p) for shift in (fraction, -fraction)
        )
        slope = (ahead - behind) / (2 * fraction)
        rounding = 16 * EPSILON * abs(ahead) / fraction
        if not abs(slope - claimed) > _AGREEMENT * size + rounding:
            return False
        measured.append(slope)
    return bool(np.any(abs(np.diff(measured)) < 0.1 * abs(np.array(measured[1:]) - claimed)))
