"""A Lagrangian's equations of motion, solved for their highest derivatives.

Nothing here uses a Legendre transform or a bracket, so it can check the Hamiltonian forms.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import positive_number, real_array
from .._facade import inner
from .._layout import Layout
from .jets import Jets


class JetEquation:
    """The rate of the flat vector y = (jet, q), from (t, y, p) with any leading axes."""

    def __init__(self, jets: Jets) -> None:
        self._jets = jets
        self._terms = jets.graph(lambda *a: np.append(jets.residual(*a), jets.q_rate(*a[:2])))

    def __call__(self, t: Any, y: Array, p: Array) -> Array:
        width, length = self._jets.width, self._terms.sizes[0]
        point = y[..., :length], y[..., length:], np.asarray(t)[..., None], p
        rest, q_rate = np.split(self._terms(*point), [width], axis=-1)
        matrix = (-1) ** (self._jets.order - 1) * self._jets.hessian(*point)
        try:
            highest = np.linalg.solve(matrix, rest[..., None])[..., 0]
        except np.linalg.LinAlgError:
            highest = np.nan * rest
        return np.concatenate([y[..., width:length], highest, q_rate], axis=-1)

    def solve(
        self,
        span: tuple[float, float],
        start: dict[str, Array],
        p: Array,
        tol: float,
        t_eval: ArrayLike | None,
    ) -> tuple[Array, dict[str, Array]]:
        """The times and the blocks, from the "jet", the carried blocks, and perhaps a last "g"."""
        from scipy.integrate import solve_ivp

        jets, size = self._jets, sum(self._terms.sizes[:2])
        shapes = {"jet": (2 * jets.order - 1, jets.width), **jets.carried_layout.shapes}
        if "g" in start:
            shapes["g"] = inner(jets.algebra).real_basis.shape[1:]
        layout = Layout(shapes)
        y0 = layout.pack(start, "the start")
        if y0.ndim > 1 or p.ndim > 1:
            raise ValueError("the Euler-Poincaré solver takes one start, not an ensemble")

        def rates(t: float, y: Array) -> Array:
            if len(y) == size:
                return self(t, y, p)
            xi = inner(jets.algebra).real_hat(jets.velocities(y)[0])
            here = y[size:].reshape(xi.shape)
            turning = xi @ here if jets.sign > 0 else here @ xi
            return np.concatenate([self(t, y[:size], p), turning.ravel()])

        tol = max(positive_number(tol, "tol"), 2.3e-14)  # SciPy goes no lower.
        times = None if t_eval is None else np.atleast_1d(real_array(t_eval, "t_eval"))
        if not np.isfinite(first := rates(span[0], y0)).all():
            raise ValueError("the Euler-Poincaré equation is singular at the start")
        floor = _floors(layout, y0, first, abs(span[1] - span[0]) or 1.0)
        with np.errstate(all="ignore"):
            result = solve_ivp(rates, span, y0, "DOP853", times, rtol=tol, atol=1e-3 * tol * floor)
        if not result.success:
            reached = f" after t = {result.t[-1]:.9g}" if len(result.t) else ""
            raise RuntimeError(f"the Euler-Poincaré solver stopped{reached}: {result.message}")
        return np.asarray(result.t), layout.unpack(np.reshape(result.y, (len(y0), -1)).T)


def _floors(layout: Layout, y: Array, rate: Array, duration: float) -> Array:
    """A typical size for each variable, in its own units, for SciPy's absolute tolerance."""
    sizes = layout.unpack(layout.block_maxima(abs(y) + abs(rate) * duration / 1e3))
    powers = duration ** np.arange(len(sizes["jet"]))[:, None]
    own = abs(layout.unpack(y)["jet"]).max(axis=1, keepdims=True)
    whole = (abs(layout.unpack(rate)["jet"]) * powers * duration).max() + (own * powers).max()
    sizes["jet"][:] = np.where(own > 0, own, whole / powers)
    if "n" in sizes:  # It may start at zero and at rest.
        sizes["n"] += whole * duration / 1e3
    return layout.join(sizes) + 1e-280
