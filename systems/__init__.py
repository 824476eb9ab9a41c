"""Ready-made systems. Each knows its invariants and has an example start."""

from ._celestial import henon_heiles, kepler, n_body, outer_solar_system
from ._rigid_bodies import rigid_body
from ._splines import nhp, second_order_top

__all__ = [
    "henon_heiles",
    "kepler",
    "n_body",
    "nhp",
    "outer_solar_system",
    "rigid_body",
    "second_order_top",
]
