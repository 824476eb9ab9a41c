"""A long run of the outer solar system. Stop it at any time, and run it again to carry on.

python examples/long_run.py [YEARS]
"""

import sys

import systems
from integrators import solve


def main(years: float = 1e7) -> None:
    system, span = systems.outer_solar_system(), (0, 365.25 * years)
    run = solve(system, span, system.example, step=100, store="planets.zarr", progress=True)
    print(run.report())


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
