"""The paper's partial differential equations, by FFTs on a fine grid and differences in time.

Nothing here comes from the library. A field has the axes (time, component, x, [y]). An equation
returns terms that should add up to zero.
"""

import numpy as np
from numpy.polynomial import chebyshev

WINDOW = 9  # The number of evenly spaced times.


class Grid:
    def __init__(self, dim, size, step, *, alpha=0.0, span=(0, 2 * np.pi)):
        line = np.linspace(*span, size, endpoint=False)
        self.points = np.stack(np.meshgrid(*[line] * dim, indexing="ij"), axis=-1)
        waves = np.fft.fftfreq(size, (line[1] - line[0]) / (2 * np.pi))
        self.k = np.array(np.meshgrid(*[waves] * dim, indexing="ij"))
        self.k2, self.axes, self.alpha = np.sum(self.k**2, axis=0), range(-dim, 0), alpha
        s, one = np.linspace(-1, 1, WINDOW), np.eye(WINDOW)
        slopes = chebyshev.chebval(s, chebyshev.chebder(chebyshev.chebfit(s, one, WINDOW - 1)))
        self._rate = slopes.T * 2 / (step * (WINDOW - 1))

    def multiplied(self, f, symbol):
        return np.fft.ifftn(np.fft.fftn(f, axes=self.axes) * symbol, axes=self.axes).real

    def dt(self, f):
        return np.tensordot(self._rate, f, 1)

    def grad(self, f):
        """Entry [:, i, j] is the derivative of component j along axis i."""
        return np.stack([self.multiplied(f, 1j * k) for k in self.k], axis=1)

    def div(self, u):
        return np.einsum("tii...->t...", self.grad(u))[:, None]

    def along(self, u, v):
        """∇_u v."""
        return np.einsum("ti...,tij...->tj...", u, self.grad(v))

    def across(self, u, v):
        """(∇u)ᵀ v."""
        return np.einsum("tij...,tj...->ti...", self.grad(u), v)

    def dagger(self, u, v):
        return self.along(u, v) + self.across(u, v) + v * self.div(u)

    def strain(self, v, u):
        """2 Sv·u."""
        return self.along(u, v) + self.across(v, u)

    def helmholtz(self, u, power=1):
        return self.multiplied(u, (1 + self.alpha**2 * self.k2) ** power)

    def inverse_laplacian(self, f):
        return self.multiplied(f, -1 / np.where(self.k2 > 0, self.k2, np.inf))

    def hodge(self, u):
        return u - self.grad(self.inverse_laplacian(self.div(u)))[:, :, 0]

    def velocity(self, vorticity):
        stream = self.grad(self.inverse_laplacian(vorticity[:, None]))[:, :, 0]
        return np.stack([-stream[:, 1], stream[:, 0]], axis=1)

    def carried(self, u, m):
        return [self.dt(m), self.dagger(u, m)]


def residual(terms):
    """At the middle time, the largest error over the largest term."""
    middle = np.array(terms)[:, WINDOW // 2]
    return abs(middle.sum(axis=0)).max() / abs(middle).max()


def epdiff(g, u):
    return g.carried(u, g.helmholtz(u))


def l2_spline(g, u):
    v = g.dt(u) + g.strain(u, u) + u * g.div(u)
    return g.carried(u, g.dt(v) + g.strain(v, u) + u * g.div(v))


def h1_spline(g, u):
    qv = sum(epdiff(g, u))
    v = g.helmholtz(qv, -1)
    ad = g.along(u, v) - g.along(v, u)
    return g.carried(u, g.dt(qv) + g.helmholtz(ad) + g.dagger(v, g.helmholtz(u)))


def modified_epdiff(g, u):
    return g.carried(u, g.helmholtz(u) - g.dt(g.dt(u)))


def fluid_momentum(g, u, density, beta):
    return density * u - beta * g.helmholtz(g.dt(g.dt(u)))


def rate_dependent_fluid(g, u, density, beta=1.0, sound_speed=1.0):
    bernoulli = np.sum(u * u, axis=1, keepdims=True) / 2 - sound_speed**2 * density
    force = density * g.grad(bernoulli)[:, :, 0]
    return [*g.carried(u, fluid_momentum(g, u, density, beta)), -force]


def continuity(g, u, density):
    return [g.dt(density), g.div(density * u)]


def euler(g, u):
    return [g.dt(u), g.hodge(g.along(u, u))]


def incompressible_spline(g, u):
    v = g.dt(u) + g.hodge(g.strain(u, u))
    z = g.dt(v) + g.hodge(g.along(v, u) + g.across(v, u)) + g.along(u, v) - g.along(v, u)
    return [g.dt(z), g.hodge(g.dagger(u, z))]


def incompressible_spline_without_projection(g, u):
    """The paper's shorter form, in which w keeps its gradient part."""
    w = g.dt(u) + g.strain(u, u)
    return [g.hodge(term) for term in g.carried(u, g.dt(w) + g.strain(w, u))]


def wave(x):
    """A start with no symmetry, on the circle or the torus."""
    return 0.15 * np.sin(x + 1) + 0.1 * np.cos(x[:, ::-1] + [0, 0.5][: x.shape[1]])


def bump(x):
    """A start that vanishes far from the origin."""
    return 0.2 * np.exp(-np.sum(x * x, axis=1, keepdims=True) / 2) * (1 + 0.3 * x[:, ::-1])


def vortices(x):
    return np.cos(x[:, 0]) + 0.8 * np.sin(x[:, 1]) + 0.6 * np.cos(x[:, 0] + x[:, 1] + 1)


def jet_of(start, order):
    """At order 2, with rates that do not follow the geodesic."""
    rates = [lambda x: 0.5 * start(x - 0.7), lambda x: 0.5 * start(x + 0.4)]
    return [start, *rates][: 2 * order - 1]


def sampled(g, system, run, rows=slice(-WINDOW, None)):
    """The velocity on the grid, and any density, at some times of a run."""
    states = {name: run[name][rows] for name in system.space.blocks}
    if hasattr(system, "vorticity"):
        return [g.velocity(system.vorticity(states, g.points))]
    u = np.moveaxis(system.velocity(states, g.points), -1, 1)
    return [u, system.density(states, g.points)[:, None]] if hasattr(system, "density") else [u]
