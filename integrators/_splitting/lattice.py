"""Splitting a recorded Hamiltonian that is quadratic in spins, each coupled to a few others.

The isotropic part of the bonds is coloured, and each colour is a piece. Every other term has one
component of each of its spins, and joins a piece in which each spin shows only one. So do
higher powers of one component.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coadjoint_compiler import (
    ABSENT,
    EPSILON,
    Array,
    Monomials,
    NotQuadratic,
    QuadraticForm,
    groups,
)
from poisson.extend import CopiesBracket, Dynamics

from .._description import Unsuitable
from .colouring import MOST_NEIGHBOURS, colours_of
from .spin_flows import AboutAxes, Exchange, Flow, Precession

# Every bond may be a full matrix, and be counted from both its ends. A small lattice may also be
# typed with arrays that have an entry for each pair of sites.
_TERMS_PER_SITE, _LEAST_TERMS = 9 * MOST_NEIGHBOURS, 10**6
_ALIKE = 8 * EPSILON  # Coefficients so close differ only by the order of a sum.
# Over this time a flow's increment is its field times the time, to round-off.
_INSTANT = 2.0**-200
_AGREEMENT = 1e-11  # Of the pieces' fields with H's, relative to their sizes at the site.
_NAMES = "xyz"


def lattice_flows(system: Dynamics) -> dict[str, Flow]:
    """Exact flows whose Hamiltonians add up to H but for Casimirs, by label, or `Unsuitable`."""
    parts = system.space.parts
    turnings = {part.turning if isinstance(part, CopiesBracket) else None for part in parts}
    if system.recorded is None or len(turnings) > 1 or (turning := turnings.pop()) is None:
        raise Unsuitable("on the array path, this Hamiltonian needs pieces=")
    sites = system.space.dim // 3
    shapes = (system.space.dim,), (), (system.scope.parameters.size,)
    try:
        most = max(_TERMS_PER_SITE * sites, _LEAST_TERMS)
        form = QuadraticForm(system.recorded.value, shapes, most)
        flows = _Sorter(form, sites).flows(form.terms.scaled(turning))
        if flows and _add_up(system, list(flows.values())):
            return flows
    except NotQuadratic:
        pass
    raise Unsuitable(
        f"H is not quadratic in spins that each have up to {MOST_NEIGHBOURS} neighbours, so it "
        "needs pieces="
    )


def _add_up(system: Dynamics, flows: list[Flow]) -> bool:
    """Whether the flows' fields add up to H's, at the usual parameters and at others."""
    random, usual = np.random.default_rng(0), system.scope.values(None)
    other = np.where(usual == 0, 1, usual) * random.uniform(0.8, 1.0, len(usual))
    is_checked = False
    for t, p in ((np.float64(0.3), usual), (np.float64(1.7), other)):
        x = random.normal(size=system.space.dim)
        with np.errstate(all="ignore"):
            slopes = system.gradient(x, t, p)
            gap, size = system.space.field(x, slopes), abs(slopes)
            if not np.isfinite(gap).all():
                continue  # The point lies outside the domain of a coefficient.
            for flow in flows:
                rate = flow(x, t, p, _INSTANT) / _INSTANT
                gap, size = gap - rate, size + abs(rate)
        if not np.all(_AGREEMENT * size.reshape(-1, 3).sum(axis=1) >= abs(gap).reshape(-1, 3).T):
            return False
        is_checked = True
    return is_checked


class _Sorter:
    """Sorts terms into pieces. Variable v is component v % 3 of the spin at site v // 3.

    Here each term has two variables, in descending order, and its entry is its degree. So a higher
    power looks like a square, and the second variable of a linear term is `ABSENT`.
    """

    def __init__(self, form: QuadraticForm, sites: int) -> None:
        self._form, self._sites = form, sites

    def flows(self, terms: Monomials) -> dict[str, Flow]:
        """A step applies its last piece least often, so the largest colour goes there."""
        degrees = np.sum(terms.variables != ABSENT, axis=1)
        two = np.pad(terms.variables, ((0, 0), (0, 2)), constant_values=ABSENT)[:, :2]
        terms = replace(terms, entries=degrees, variables=two)
        field, terms, powers = map(terms.rows, (degrees == 1, degrees == 2, degrees > 2))
        self._bonds(terms.rows(~_is_on_site(terms)))  # Long ranges are refused before more work.
        is_tilted = _is_on_site(terms) & ~_is_diagonal(terms)
        tilted, terms = terms.rows(is_tilted), terms.rows(~is_tilted)
        # xy = ((x + y)² − x² − y²) / 2
        squares = [replace(tilted, variables=tilted.variables[:, [k, k]]) for k in range(2)]
        diagonal = [terms.rows(_is_diagonal(terms)), *(each.scaled(-0.5) for each in squares)]
        isotropic, diagonal_rest = _isotropic_part(Monomials.sum(diagonal))
        rest = Monomials.sum([diagonal_rest, powers, terms.rows(~_is_diagonal(terms))])
        found: dict[str, Flow] = {}
        for label, axes, own in self._by_axes(rest):
            # A field along these axes comes for free.
            if self._lies_along(field, axes).all():
                own, field = Monomials.sum([own, field]), field.rows(np.arange(0))
            found[f"{label}: rotations"] = self._about(np.eye(4)[axes, :3], own)
        found |= self._tilted(tilted)
        if len(field):
            sites, components = np.divmod(field.variables[:, 0], 3)
            tables = [_bare(field, sites).rows(components == k) for k in range(3)]
            found["field: rotations"] = Precession(self._form.coefficients(tables, self._sites))
        return found | dict(reversed(list(self._exchanges(isotropic))))

    def _bonds(self, terms: Monomials) -> tuple[Array, Array, Array]:
        """The two sites of each distinct bond, and each term's bond."""
        second, first = terms.variables.T // 3
        rows, bond = groups(first * self._sites + second)
        first, second = first[rows], second[rows]
        if np.bincount(np.concatenate([first, second])).max(initial=0) > MOST_NEIGHBOURS:
            raise NotQuadratic
        return first, second, bond

    def _exchanges(self, terms: Monomials) -> Iterator[tuple[str, Flow]]:
        first, second, bond = self._bonds(terms)
        colours = colours_of(first, second, self._sites)
        for number, colour in enumerate(np.unique(colours), 1):
            own = colours == colour
            table = _bare(terms, (np.cumsum(own) - 1)[bond]).rows(own[bond])
            strengths = self._form.coefficients([table], count := int(own.sum()))
            label = f"colour {number}, {count:,} bond{'s' * (count > 1)}: rotations about the sum"
            yield label, Exchange.of(first[own], second[own], self._sites, strengths)

    def _by_axes(self, terms: Monomials) -> Iterator[tuple[str, Array, Monomials]]:
        """Sets of terms, with the one component that they read at each site, or `ABSENT`."""
        for k in range(3):
            if len(own := terms.rows(np.all(terms.variables % 3 == k, axis=1))):
                yield f"terms in {_NAMES[k]}", np.full(self._sites, k), own
        terms = terms.rows(~_is_diagonal(terms))
        first, second, bond = self._bonds(terms)
        sites, components = np.divmod(terms.variables, 3)
        # Terms of one kind never ask a site for two different components.
        kinds = 9 * colours_of(first, second, self._sites)[bond] + components @ [3, 1]
        left, number = np.arange(len(terms)), 0
        while len(left):
            axes = np.full(self._sites, ABSENT)
            for kind in np.unique(kinds[left]):
                rows = left[kinds[left] == kind]
                held = axes[sites[rows]]
                rows = rows[np.all((held == ABSENT) | (held == components[rows]), axis=1)]
                axes[sites[rows]] = components[rows]
            fits, number = self._lies_along(terms.rows(left), axes), number + 1
            yield f"mixed terms {number}", axes, terms.rows(left[fits])
            left = left[~fits]

    @staticmethod
    def _lies_along(terms: Monomials, axes: Array) -> Array:
        sites, components = np.divmod(terms.variables, 3)
        return np.all((terms.variables == ABSENT) | (axes[sites] == components), axis=1)

    def _tilted(self, terms: Monomials) -> dict[str, Flow]:
        """The (x + y)² / 2 of each on-site term xy."""
        found: dict[str, Flow] = {}
        for i, j in ((0, 1), (0, 2), (1, 2)):
            if len(own := terms.rows(np.all(terms.variables % 3 == [j, i], axis=1))):
                flow = self._about(np.eye(3)[[i]] + np.eye(3)[[j]], own.scaled(0.5))
                found[f"terms in {_NAMES[i]} + {_NAMES[j]}: rotations"] = flow
        return found

    def _about(self, axes: Array, terms: Monomials) -> AboutAxes:
        """The flow of terms in which each variable stands for its spin's part along `axes`."""
        sites = terms.variables // 3
        here, is_bond = _bare(terms, sites[:, 0]), (terms.entries == 2) & ~_is_on_site(terms)
        degrees = np.where(is_bond, 0, terms.entries)
        tables = [here.rows(degrees == k).scaled(k) for k in range(1, degrees.max(initial=1) + 1)]
        # Each bond acts on both its sites. A site's k-th neighbour is fetched in the k-th pass.
        ends, others = sites[is_bond].T.ravel(), sites[is_bond, ::-1].T.ravel()
        both = Monomials.sum([here.rows(is_bond)] * 2).at(ends)
        rows, pair = groups(ends, (others - ends) % self._sites)
        passes = (np.arange(len(rows)) - np.searchsorted(ends[rows], ends[rows]))[pair]
        neighbours = []
        for own in (passes == k for k in range(passes.max(initial=-1) + 1)):
            neighbours.append(np.arange(self._sites))
            neighbours[-1][ends[own]] = others[own]
            tables.append(both.rows(own))
        axis = [u if np.ptp(u) else float(u[0]) or None for u in axes.T]
        return AboutAxes(self._form.coefficients(tables, self._sites), axis, neighbours)


def _is_on_site(terms: Monomials) -> Array:
    return terms.variables[:, 0] // 3 == terms.variables[:, 1] // 3


def _is_diagonal(terms: Monomials) -> Array:
    return terms.variables[:, 0] % 3 == terms.variables[:, 1] % 3


def _bare(terms: Monomials, entries: Array) -> Monomials:
    """The coefficients alone, at some entries of an array."""
    return replace(terms, entries=entries, variables=terms.variables[:, :0])


def _isotropic_part(diagonal: Monomials) -> tuple[Monomials, Monomials]:
    """The multiples of s_i·s_j that two components agree on, and the terms that are left.

    So an XXZ bond keeps the total spin along z. On one site the multiple is a Casimir, and goes.
    """
    sites, components = np.divmod(diagonal.variables, 3)
    rows, group = groups(*sites.T, *diagonal.factors.T)
    weights = np.bincount(3 * group + components[:, 0], diagonal.weights, 3 * len(rows))
    weights, pairs = weights.reshape(-1, 3), replace(diagonal, variables=3 * sites).rows(rows)
    middle = np.sort(weights, axis=1)[:, 1:2]
    is_alike = abs(weights - middle) <= _ALIKE * abs(middle)
    is_shared = (is_alike.sum(axis=1) > 1) | _is_on_site(pairs)
    left = np.where(is_shared[:, None], np.where(is_alike, 0, weights - middle), weights)
    rest = [
        replace(pairs, variables=pairs.variables + k, weights=left[:, k]).rows(left[:, k] != 0)
        for k in range(3)
    ]
    is_exchange = is_shared & ~_is_on_site(pairs) & (middle[:, 0] != 0)
    return replace(pairs, weights=middle[:, 0]).rows(is_exchange), Monomials.sum(rest)
