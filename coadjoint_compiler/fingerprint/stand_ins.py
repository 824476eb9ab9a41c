"""An arithmetic in which no part of a formula can hide.

In ordinary arithmetic a distant bump underflows and a distant branch is never taken. Here
exp(u) stands for exp(iκu), which has modulus 1, and a condition is a weight between 0 and 1, so
both branches count. Roots and logarithms go on into the complex plane. All else is as usual, so
the laws of algebra, of powers, of exponentials and of angles hold, and a rewritten formula keeps
its values.

Values have the points as their last axis, in pairs. Stores hold numbers that were computed by
these rules, so changing a rule needs a new format.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..basics import Array

# This turns the cut of roots and logarithms off the negative axis, where rounding picks the side.
_TURN = np.exp(0.4j)
# The same for the inverse functions, outside their real domain.
_TILT = 1 + 1e-6j
# |u| changes sign this many times over the range of u: enough to tell close kinks apart, and so
# few that rounding does not move a point across.
_FLIPS = 1e4
# How sharply the weights part, for each pair in turn. Blunt ones show where a branch begins, and
# sharp ones leave some weight for the innermost of thousands of nested branches.
_SHARPNESS = (1, 12, 1, 5, 2)
# What a branch counts as if it is a constant that is not finite, such as a hard wall.
_WALL = 1.2345


@dataclass(frozen=True, eq=False)
class Value:
    """The numbers at each point, and what is known of the formula that gave them."""

    numbers: Array
    is_stepwise: bool = False  # In ordinary arithmetic it is piecewise constant.
    is_unsigned: bool = False  # It is a square, a root, an exponential or an absolute value.
    root: Value | None = None  # What it is the square of.

    @classmethod
    def constant(cls, numbers: Any) -> Value:
        return cls(np.asarray(numbers, complex)[..., None], is_stepwise=True)


def _is_constant(u: Array) -> Array:
    return np.all((u == u[..., :1]) | np.isnan(u), axis=-1, keepdims=True)


def _relative(u: Array) -> Array:
    """A real number within ±1 that is odd in u, and the same for any positive multiple of u."""
    pairs = abs(u).reshape(*u.shape[:-1], -1, min(2, u.shape[-1]))
    size = np.repeat(pairs.sum(axis=-1), pairs.shape[-1], axis=-1)
    return np.where(size == 0, 0, (u * _TURN).real / size)


def _less(a: Array, b: Array) -> Array:
    gap = b - a
    sharpness = np.resize(np.repeat(_SHARPNESS, 2), gap.shape[-1])
    weight = (1 + np.tanh(sharpness * _relative(gap))) / 2
    return np.where(np.isinf(gap) | _is_constant(gap), gap.real > 0, weight)


def _share(weight: Array, branch: Array) -> Array:
    wall = ~np.isfinite(branch).any(axis=-1, keepdims=True)
    return np.where(weight == 0, 0, weight * np.where(wall, _WALL, branch))


def _where(weight: Array, a: Array, b: Array) -> Array:
    return _share(weight, a) + _share(1 - weight, b)


def _sign(u: Array) -> Array:
    return _less(0 * u, u) - _less(u, 0 * u)


def _absolute(u: Array) -> Array:
    return u * np.where(np.sin(_FLIPS * _relative(u)) < 0, -1, 1)


def _floor(u: Array) -> Array:
    return u - 0.5 + np.sin(2 * np.pi * u.real) / np.pi


def _trunc(u: Array) -> Array:
    return _floor(u) + _less(u, 0 * u)


def _log(u: Array) -> Array:
    return np.log(u / _TURN) + np.log(_TURN)


def _sqrt(u: Array) -> Array:
    return np.sqrt(u / _TURN) * np.sqrt(_TURN)


def _power(u: Array, exponent: Any) -> Array:
    return (u / _TURN) ** exponent * _TURN**exponent


def _off_the_cut(u: Array) -> Array:
    return np.where(abs(u) > 1, u * _TILT, u)


def _off_the_axis(u: Array) -> Array:
    return np.where(abs(u.real) < _TILT.imag * abs(u.imag), _off_the_cut(u), u)


def as_real(u: Array) -> Array:
    """A real number that depends on both parts, and is u if that is real."""
    return u.real + u.imag / np.e


def c_remainder(a: Any, b: Any) -> Any:
    """C's remainder, which NumPy lacks."""
    return a - b * np.rint(a / b)


_USUAL = {np.add, np.subtract, np.multiply, np.divide, np.negative, np.positive, np.square,
          np.reciprocal, np.sin, np.cos, np.tan}  # fmt: skip
_EXPONENTIAL: dict[Any, Callable[..., Array]] = {
    np.exp: np.exp, np.expm1: special.expm1, np.exp2: lambda u: np.exp(np.log(2) * u),
    np.sinh: np.sinh, np.cosh: np.cosh, np.tanh: np.tanh, special.erf: special.erf,
}  # fmt: skip
_STEPWISE: dict[Any, Callable[..., Array]] = {
    np.less: _less,
    np.greater: lambda a, b: _less(b, a),
    np.less_equal: lambda a, b: 1 - _less(b, a),
    np.greater_equal: lambda a, b: 1 - _less(a, b),
    np.sign: _sign,
    np.heaviside: lambda u, _: _less(0 * u, u),
    np.floor: _floor,
    np.ceil: lambda u: _floor(u) + 1,
    np.rint: lambda u: _floor(u + 0.5),
    np.trunc: _trunc,
    np.floor_divide: lambda a, b: _floor(a / b),
}
_LOGICAL: dict[Any, Callable[..., Array]] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and), np.multiply),
    **dict.fromkeys((np.logical_or, np.bitwise_or), lambda a, b: a + b - a * b),
    **dict.fromkeys((np.logical_not, np.invert), lambda a: 1 - a),
    **dict.fromkeys((np.logical_xor, np.bitwise_xor), lambda a, b: _sqrt((a - b) ** 2)),
}
_TESTS = {*_STEPWISE, *_LOGICAL, np.equal, np.not_equal, np.isnan, np.isinf, np.isfinite}
_OTHERS: dict[Any, Callable[..., Array]] = {
    **dict.fromkeys((np.absolute, np.fabs), _absolute),
    **dict.fromkeys((np.maximum, np.fmax), lambda a, b: _where(_less(a, b), b, a)),
    **dict.fromkeys((np.minimum, np.fmin), lambda a, b: _where(_less(b, a), b, a)),
    np.copysign: lambda a, b: _absolute(a) * _sign(b),
    np.remainder: lambda a, b: a - b * _floor(a / b),
    np.fmod: lambda a, b: a - b * _trunc(a / b),
    c_remainder: lambda a, b: a - b * _floor(a / b + 0.5),
    np.sqrt: _sqrt,
    np.cbrt: lambda u: _sign(u) * _power(_absolute(u), 1 / 3),
    np.hypot: lambda a, b: _sqrt(a * a + b * b),
    np.log: _log,
    np.log2: lambda u: _log(u) / np.log(2),
    np.log10: lambda u: _log(u) / np.log(10),
    np.log1p: lambda u: np.where(abs(u) < 0.5, special.log1p(u), _log(1 + u)),
    np.arcsin: lambda u: np.arcsin(_off_the_cut(u)),
    np.arccos: lambda u: np.arccos(_off_the_cut(u)),
    np.arctanh: lambda u: np.arctanh(_off_the_cut(u)),
    np.arctan: lambda u: np.arctan(_off_the_axis(u)),
    np.arcsinh: lambda u: np.arcsinh(_off_the_axis(u)),
    np.arccosh: lambda u: _log(u + _sqrt(u - 1) * _sqrt(u + 1)),
}


class Arithmetic:
    """Applies NumPy's functions to values. `rates` has κ for each point.

    With `noise`, each result is also changed at random by up to that fraction. That shows how far
    rounding could move the formula's value.
    """

    def __init__(self, rates: Array, noise: float = 0.0) -> None:
        self._rates, self._noise, self._random = 1j * rates, noise, np.random.default_rng(0)

    def rounded(self, numbers: Array) -> Array:
        """Some results, with the noise."""
        if not self._noise:
            return numbers
        change = self._noise * self._random.uniform(-1, 1, numbers.shape)
        return np.where(_is_constant(numbers), numbers, numbers * (1 + change))

    def __call__(self, function: Callable[..., Any], *operands: Value) -> Value:
        first, last = operands[0], operands[-1]
        if function is np.power and last.numbers.size == 1:
            function, operands = {2: (np.square, (first,)), 0.5: (np.sqrt, (first,))}.get(
                last.numbers.item(), (function, operands)
            )
        if simpler := self._simplified(function, operands):
            return simpler
        is_square = function is np.square or (function is np.multiply and first is last)
        return Value(
            self.rounded(np.asarray(self._numbers(function, operands), complex)),
            is_stepwise=function in _TESTS or all(each.is_stepwise for each in operands),
            is_unsigned=is_square or function in (np.sqrt, np.exp, np.absolute, np.fabs),
            root=Value(first.numbers, first.is_stepwise, first.is_unsigned) if is_square else None,
        )

    def _simplified(self, function: Any, operands: tuple[Value, ...]) -> Value | None:
        """The identities that a tracer may or may not use, and that the stand-ins would break."""
        first, last = operands[0], operands[-1]
        if function is np.sqrt and first.root:
            return self(np.absolute, first.root)
        if function in (np.absolute, np.fabs) and first.is_unsigned:
            return first
        if function is np.where and np.all(_weight(first) == 1) and last.numbers.size == 1:
            return operands[1] if first.numbers.shape == operands[1].numbers.shape else None
        if function in (np.less, np.less_equal, np.greater, np.greater_equal):
            u, zero = (first, last) if function in (np.less, np.greater_equal) else (last, first)
            if u.is_unsigned and not zero.numbers.any():
                holds = function in (np.less_equal, np.greater_equal)
                shape = np.broadcast_shapes(u.numbers.shape, zero.numbers.shape)
                return Value(np.full(shape, holds, complex), is_stepwise=True)
        return None

    def _numbers(self, function: Callable[..., Any], operands: tuple[Value, ...]) -> Array:
        numbers = [each.numbers for each in operands]
        if function in _USUAL:
            return function(*numbers)
        if function in _LOGICAL:
            return _LOGICAL[function](*map(_weight, operands))
        if function is np.where:
            return _where(_weight(operands[0]), *numbers[1:])
        if function in (np.equal, np.not_equal):
            # Numbers that vary smoothly are equal almost nowhere, but whole numbers often are.
            a, b = numbers
            soft = all(each.is_stepwise for each in operands) & ~_is_constant(a - b)
            unequal = np.where(soft, _sqrt((a - b) ** 2), a != b)
            return unequal if function is np.not_equal else 1 - unequal
        usual = function(*map(as_real, numbers))
        if function is np.power:
            base, exponent = numbers
            growing = np.exp(self._rates * exponent * _log(base))
            found = np.where(_is_constant(exponent), _power(base, exponent), growing)
        elif function in _EXPONENTIAL:
            found = _EXPONENTIAL[function](self._rates * numbers[0])
        elif rule := _STEPWISE.get(function) or _OTHERS.get(function):
            found = rule(*numbers)
        else:
            return usual
        # A function of constants has its usual value, since a tracer may have worked it out.
        constant = np.all(np.broadcast_arrays(*map(_is_constant, numbers)), axis=0)
        return np.where(constant, usual, found)


def _weight(condition: Value) -> Array:
    return condition.numbers if condition.is_stepwise else (condition.numbers != 0) + 0.0
