"""Ready-made systems. Each knows its invariants and has an example start."""

from ._celestial import henon_heiles, kepler, n_body, outer_solar_system
from ._collective import collective, collective_nhp, metamorphosis
from ._examples import (
    charged_particle,
    double_pendulum,
    point_vortices,
    spherical_pendulum,
    spin_chain,
    toda_lattice,
)
from ._fitting.control import optimal_control
from ._fitting.curve import MatchedCurve
from ._fitting.interpolation import interpolate
from ._fitting.matching import match_template
from ._fitting.riemannian import RiemannianSpline
from ._fitting.slalom import slalom
from ._fluids.epdiff import epdiff, modified_epdiff
from ._fluids.particles import landmarks, peakons
from ._fluids.rate_dependent import rate_dependent_fluid
from ._fluids.zeitlin import zeitlin
from ._manifolds import hyperbolic_spline, manifold_spline, sphere_spline
from ._rigid_bodies import heavy_top, kirchhoff, rigid_body, second_order_heavy_top
from ._splines import elastica, nhp, second_order_top, spline

__all__ = [
    "MatchedCurve",
    "RiemannianSpline",
    "charged_particle",
    "collective",
    "collective_nhp",
    "double_pendulum",
    "elastica",
    "epdiff",
    "heavy_top",
    "henon_heiles",
    "hyperbolic_spline",
    "interpolate",
    "kepler",
    "kirchhoff",
    "landmarks",
    "manifold_spline",
    "match_template",
    "metamorphosis",
    "modified_epdiff",
    "n_body",
    "nhp",
    "optimal_control",
    "outer_solar_system",
    "peakons",
    "point_vortices",
    "rate_dependent_fluid",
    "rigid_body",
    "second_order_heavy_top",
    "second_order_top",
    "slalom",
    "sphere_spline",
    "spherical_pendulum",
    "spin_chain",
    "spline",
    "toda_lattice",
    "zeitlin",
]
