"""Fourier multipliers, such as the inverse Laplacian, on the matrices of Zeitlin's model."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array


class Multiplier:
    """Multiplies each wave k of a skew-Hermitian matrix by `symbol[k]`, which is real and even.

    The waves of one k₁ make up one cyclic diagonal, on which this is a circulant matrix. For the
    torus's Laplacian |k|² that is dense, where the sphere's is tridiagonal, so FFTs apply it. Half
    of the diagonals determine the rest.

    The result is skew-Hermitian to the bit. An FFT's rounding is biased, so a Hermitian part of
    that size in a stream function would make the Casimirs drift.
    """

    def __init__(self, symbol: Array) -> None:
        n = len(symbol)
        row, offset = np.arange(n), np.arange(n // 2 + 1)[:, None]
        column = (row + offset) % n
        self._symbol = symbol.T[: len(offset)].repeat(2, axis=1) / n  # For both parts of a number.
        self._diagonals = row * n + column
        # Where each entry is among those diagonals, followed by their mirror images.
        places, count = np.full((n, n), -1), column.size
        places[row, column] = np.arange(count).reshape(-1, n)
        self._entries = np.where(places >= places.T, places, count + places.T)

    def __call__(self, matrix: Array) -> Array:
        waves = np.fft.fft(matrix.take(self._diagonals))
        waves.view(float)[...] *= self._symbol
        both = np.empty((2, *waves.shape), complex)
        both[0] = both[1] = np.fft.ifft(waves, norm="forward")
        both[0, 0].real = 0
        both[1].real *= -1
        return both.take(self._entries)
