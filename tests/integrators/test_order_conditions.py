"""Every table of stages meets its order conditions, in exact arithmetic on the stored doubles.

A step is a product of exponentials, and has order r if its series agrees with that of the exact
flow up to degree r. The test reads the tables that the drivers run, so it also sees how the
stored halves are mirrored and merged.
"""

from fractions import Fraction
from math import factorial

import models
import numpy as np
import pytest
from helpers import shared

from integrators import methods
from integrators._description import scheme_of
from integrators._methods.splitting import SPLITTINGS
from poisson.extend import inner

# The stored doubles are rounded, and some were published to 15 digits.
ROUNDING = 1e-14
NYSTROM = [m.name for m in SPLITTINGS if m.name.startswith("nystrom")]
GENERAL = [m.name for m in SPLITTINGS if m.needs == "a splitting"]
COMPOSED = ["poisson-midpoint4", "poisson-midpoint6", "poisson-midpoint8", "poisson-midpoint10"]


def stages(name):
    return scheme_of(methods()[name], inner(shared(models.toda_pair))).stages[:, :2].tolist()


def in_integers(moves):
    """The moves with whole weights, and the power of two that they are to be divided by."""
    unit = max(Fraction(weight).denominator for _, weight in moves)
    return [(int(piece), int(Fraction(weight) * unit)) for piece, weight in moves], unit


def word_defects(moves, order):
    """For each degree, the largest error in the coefficient of a word in two free letters.

    `series[n]` holds n! times the coefficients of the 2ⁿ words of length n. In exp(A + B) those
    are all 1.
    """
    moves, unit = in_integers(moves)
    series = [np.full(2**n, int(n == 0), object) for n in range(order + 1)]
    for letter, weight in moves:
        for n in range(order, 0, -1):
            for k in range(1, n + 1):  # The words that end in k of this letter.
                ways = factorial(n) // (factorial(k) * factorial(n - k))
                series[n][letter * (2**k - 1) :: 2**k] += series[n - k] * (ways * weight**k)
    return [abs(series[n] - unit**n).max() / unit**n / factorial(n) for n in range(1, order + 1)]


def nystrom_trees(order):
    """The terms of the series of a force, each as (degree in h, the factors under it).

    A factor is a derivative's argument: None for the velocity, or another such term.
    """
    trees = []

    def forests(size, start):
        if not size:
            yield ()
        for i, (degree, factors) in enumerate(branches[start:], start):
            if degree <= size:
                yield from ((factors, *rest) for rest in forests(size - degree, i))

    branches = [(1, None)]
    for degree in range(order):
        found = list(forests(degree, 0))
        trees += [(degree, factors) for factors in found]
        branches += [(degree + 2, factors) for factors in found]
    return trees


def nystrom_defects(moves, order):
    """For each degree, the largest error in a condition on q̈ = f(q). Piece 0 is the drift."""
    nodes, weights, elapsed = [], [], Fraction(0)
    for piece, weight in moves:
        if piece:
            nodes.append(elapsed)
            weights.append(Fraction(weight))
        else:
            elapsed += Fraction(weight)
    c, b = np.array(nodes), np.array(weights)
    stage, exact, defects = {None: c}, {None: Fraction(1)}, [abs(elapsed - 1)] + [0] * order
    for degree, factors in nystrom_trees(order):
        impulses, force = b, Fraction(1)  # The exact force has the term force·t^degree.
        for factor in factors:
            impulses, force = impulses * stage[factor], force * exact[factor]
        stage[factors] = c * np.cumsum(impulses) - np.cumsum(c * impulses)
        exact[factors] = force / (degree + 1) / (degree + 2)
        in_p, in_q = (
            impulses.sum() - force / (degree + 1),
            (elapsed - c) @ impulses - exact[factors],
        )
        defects[degree] = max(defects[degree], abs(in_p))
        defects[degree + 1] = max(defects[degree + 1], abs(in_q))
    return [float(defect) for defect in defects[:order]]


def defects(name, moves, order):
    if name in COMPOSED:  # Strang's step stands for any symmetric one.
        moves = [move for _, w in moves for move in ((0, w / 2), (1, w), (0, w / 2))]
    return (nystrom_defects if name in NYSTROM else word_defects)(moves, order)


@pytest.mark.parametrize("name", [*GENERAL, *NYSTROM, *COMPOSED])
def test_the_order_conditions_hold_to_rounding(name):
    order = methods()[name].order
    *within, beyond = defects(name, stages(name), order + 1)
    assert max(within) < ROUNDING
    assert beyond > 1000 * ROUNDING


def test_there_are_as_many_nystrom_conditions_as_the_textbooks_count():
    degrees = [degree for degree, _ in nystrom_trees(8)]
    assert np.bincount(degrees).tolist() == [1, 1, 2, 3, 6, 10, 20, 36]


@pytest.mark.parametrize(
    ("name", "order", "quadrature"), [("wisdom-holman", 2, 2), ("aba1064", 4, 10)]
)
def test_schemes_for_a_small_kick_have_their_order_and_a_higher_one_in_the_kick(
    name, order, quadrature
):
    moves = scheme_of(methods()[name], inner(shared(models.kicked_orbit))).stages[:, :2].tolist()
    *within, beyond = word_defects(moves, order + 1)
    assert max(within) < ROUNDING < beyond / 1000
    # The terms that are linear in the kick are those of a quadrature.
    pieces, weights = np.transpose(moves)
    nodes, kicks = np.cumsum(weights * (pieces == 0))[pieces == 1], weights[pieces == 1]
    *within, beyond = (abs(kicks @ nodes**k - 1 / (k + 1)) for k in range(quadrature + 1))
    assert max(within) < ROUNDING < beyond / 1000
