"""MEGNO over the section of Hénon-Heiles at energy 1/8, saved as chaos_map.png.

python examples/chaos_map.py [PIXELS]
"""

import sys

import numpy as np
from matplotlib import pyplot

import systems
from integrators import megno


def main(pixels: int = 200) -> np.ndarray:
    y, py = np.meshgrid(np.linspace(-0.45, 0.7, pixels), np.linspace(-0.5, 0.5, pixels))
    square = 1 / 4 - py**2 - y**2 + 2 * y**3 / 3
    allowed, image = square > 0, np.full(y.shape, np.nan)
    starts = np.stack([0 * y, y, np.sqrt(abs(square)), py], axis=-1)[allowed]
    image[allowed] = megno(systems.henon_heiles(), (0, 2000), starts, step=0.5)
    figure, ax = pyplot.subplots(layout="constrained")
    figure.colorbar(ax.pcolormesh(y, py, image, vmin=2, vmax=20), label="MEGNO")
    ax.set(xlabel="q[1]", ylabel="p[1]")
    figure.savefig("chaos_map.png", dpi=150)
    return image


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
