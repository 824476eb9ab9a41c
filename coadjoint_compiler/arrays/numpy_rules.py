"""What NumPy's functions mean for recorded arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ..basics import Array, Shape
from ..tracing import TraceError
from ..tracing.composite import COMPOSITE_RULES
from . import contraction
from .operations import broadcast, chain, elementwise, gather, join, reshape, total, transpose
from .recording import RULES, Recorded, check_size

# The derivative of y = f(x).
_SLOPES: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.absolute: lambda y, x: np.sign(x), np.fabs: lambda y, x: np.sign(x),
    np.sqrt: lambda y, x: 0.5 / y, np.cbrt: lambda y, x: 1 / (3 * y * y),
    np.square: lambda y, x: 2 * x, np.reciprocal: lambda y, x: -y * y,
    np.exp: lambda y, x: y, np.expm1: lambda y, x: y + 1, np.exp2: lambda y, x: np.log(2) * y,
    np.log: lambda y, x: 1 / x, np.log1p: lambda y, x: 1 / (1 + x),
    np.log2: lambda y, x: 1 / (np.log(2) * x), np.log10: lambda y, x: 1 / (np.log(10) * x),
    np.sin: lambda y, x: np.cos(x), np.cos: lambda y, x: -np.sin(x), np.tan: lambda y, x: 1 + y * y,
    np.arcsin: lambda y, x: 1 / np.cos(y), np.arccos: lambda y, x: -1 / np.sin(y),
    np.arctan: lambda y, x: 1 / (1 + x * x), np.arctanh: lambda y, x: 1 / (1 - x * x),
    np.sinh: lambda y, x: np.cosh(x), np.cosh: lambda y, x: np.sinh(x),
    np.tanh: lambda y, x: 1 - y * y,
    np.arcsinh: lambda y, x: 1 / np.cosh(y), np.arccosh: lambda y, x: 1 / np.sinh(y),
}  # fmt: skip
# For y = f(a, b) and a slope g with respect to y, the slopes with respect to a and to b.
_PULLS: dict[Any, tuple[Callable[..., Any] | None, ...]] = {
    np.positive: (lambda g, y, a: g,),
    np.negative: (lambda g, y, a: -g,),
    np.add: (lambda g, y, a, b: g, lambda g, y, a, b: g),
    np.subtract: (lambda g, y, a, b: g, lambda g, y, a, b: -g),
    np.multiply: (lambda g, y, a, b: chain(g, b), lambda g, y, a, b: chain(g, a)),
    np.divide: (lambda g, y, a, b: chain(g, 1 / b), lambda g, y, a, b: chain(g, -y / b)),
    np.power: (
        lambda g, y, a, b: chain(g, chain(b, a ** (b - 1))),
        lambda g, y, a, b: chain(g, chain(y, np.log(a))),
    ),
    np.hypot: (
        lambda g, y, a, b: chain(g, a / np.where(y == 0, 1.0, y)),
        lambda g, y, a, b: chain(g, b / np.where(y == 0, 1.0, y)),
    ),
    np.arctan2: (
        lambda g, y, a, b: chain(g, b / (a * a + b * b)),
        lambda g, y, a, b: chain(g, -a / (a * a + b * b)),
    ),
    np.remainder: (lambda g, y, a, b: g, lambda g, y, a, b: chain(g, -(a // b))),
    np.heaviside: (None, lambda g, y, a, b: np.where(a == 0, g, 0.0)),
    np.where: (
        None,
        lambda g, y, c, a, b: np.where(c, g, 0.0),
        lambda g, y, c, a, b: np.where(c, 0.0, g),
    ),
}
_STEPWISE = (np.sign, np.floor, np.ceil, np.rint, np.trunc, np.floor_divide, np.less, np.less_equal,
             np.greater, np.greater_equal, np.equal, np.not_equal, np.logical_and, np.logical_or,
             np.logical_not, np.bitwise_and, np.bitwise_or, np.invert, np.logical_xor,
             np.bitwise_xor, np.isnan, np.isinf, np.isfinite)  # fmt: skip
# The slope goes to the operand that was taken, and in a tie to the first.
_TAKEN = (
    lambda g, y, a, b: np.where((y == a) | np.isnan(y), g, 0.0),
    lambda g, y, a, b: np.where(y == a, 0.0, g),
)
_PULLS |= dict.fromkeys((np.maximum, np.minimum, np.fmax, np.fmin), _TAKEN)
_PULLS |= {f: (lambda g, y, x, d=d: chain(g, d(y, x)),) for f, d in _SLOPES.items()}
_PULLS |= {f: (None,) * f.nin for f in _STEPWISE}
RULES.update({f: partial(elementwise, f, pulls) for f, pulls in _PULLS.items()})


def _power(a: Any, b: Any) -> Any:
    """Small whole powers are products, which are many times faster."""
    if not isinstance(b, Recorded) and np.ndim(b) == 0 and b in (1, 2, 3, 4):
        a = a.astype(float)
        return a if b == 1 else np.square(a ** (b // 2)) if b % 2 == 0 else a * np.square(a)
    return elementwise(np.power, _PULLS[np.power], a, b)


def _rearranged(function: Callable[..., Array], arrays: Sequence[Any]) -> Any:
    """What a function that only moves entries, or adds zeros, makes of some arrays.

    It is applied to the entries' numbers, counted from 1.
    """
    arrays = [np.stack(a) if isinstance(a, list | tuple) else a for a in arrays]
    ends = np.cumsum([1, *map(np.size, arrays)])
    numbers = [np.arange(*ends[i : i + 2]).reshape(np.shape(a)) for i, a in enumerate(arrays)]
    index = np.asarray(function(*numbers))
    check_size(index.shape)
    return gather(join(arrays), index - 1) if index.all() else gather(join([False, *arrays]), index)


def _of_one(function: Callable[..., Array], x: Any, *arguments: Any, **options: Any) -> Any:
    return _rearranged(lambda index: function(index, *arguments, **options), [x])


def _of_several(
    function: Callable[..., Array], arrays: Any, *arguments: Any, **options: Any
) -> Any:
    return _rearranged(lambda *indices: function(indices, *arguments, **options), list(arrays))


def _get(x: Any, key: Any) -> Any:
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, Recorded):
            raise TraceError("an index must not depend on the state. Write np.where for a mask.")
    return _rearranged(lambda index: index[key], [x])


def _set(x: Recorded, key: Any, value: Any) -> Any:
    def assigned(index: Array, new: Array) -> Array:
        index[key] = new
        return index

    changed = x.recording.taken(_rearranged(assigned, [x, value]))
    return changed if changed.is_boolean == x.is_boolean else changed.astype(_type(x))


def _type(x: Recorded) -> type:
    return bool if x.is_boolean else float


def _fill_diagonal(x: Recorded, value: Any) -> None:
    x[np.diag_indices(min(x.shape), x.ndim)] = value


def _axes(x: Any, axis: Any) -> Shape:
    return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)


def _sum(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    x, axes = x.astype(float), _axes(x, axis)
    shape = tuple(1 if i in axes else n for i, n in enumerate(x.shape))
    return reshape(total(x, axes), shape) if keepdims else total(x, axes)


def _mean(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _sum(x, axis, keepdims=keepdims) / prod(x.shape[i] for i in _axes(x, axis))


def _cumsum(x: Any, axis: int | None = None) -> Any:
    x, axis = (x.ravel(), 0) if axis is None else (x, axis)
    x, span = np.moveaxis(x.astype(float), axis, 0), 1
    while span < len(x):
        x, span = np.concatenate([x[:span], x[span:] + x[:-span]]), 2 * span
    return np.moveaxis(x, 0, axis)


def _diff(x: Any, n: int = 1, axis: int = -1) -> Any:
    before = (slice(None),) * normalize_axis_index(axis, x.ndim)
    difference = np.not_equal if x.is_boolean else np.subtract
    for _ in range(n):
        x = difference(x[(*before, slice(1, None))], x[(*before, slice(-1))])
    return x


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, "fro") and (ord != 2 or len(_axes(x, axis)) > 1):
        raise TraceError(f"np.linalg.norm with ord={ord!r} has no form on whole arrays.")
    return np.sqrt(_sum(np.square(x), axis, keepdims=keepdims))


def _cross(a: Any, b: Any) -> Any:
    a, b = (x if isinstance(x, Recorded) else np.asarray(x) for x in (a, b))
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        raise TraceError("np.cross takes vectors of three entries.")
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def _permuted(function: Callable[..., Array], x: Any, *arguments: Any, **options: Any) -> Any:
    """The order of the axes shows in the shape of an array whose axis i has length i."""
    return transpose(x, function(np.empty(range(x.ndim)), *arguments, **options).shape)


def _reshaped(function: Callable[..., Array], x: Any, *arguments: Any, **options: Any) -> Any:
    if "order" in options:
        return _of_one(function, x, *arguments, **options)
    return reshape(x, function(np.broadcast_to(0, x.shape), *arguments, **options).shape)


def _filled(value: float, x: Recorded) -> Recorded:
    return x.recording.taken(np.full(x.shape, value, _type(x)))


for _adapter, _functions in (
    (_permuted, (np.transpose, np.swapaxes, np.moveaxis)),
    (_reshaped, (np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d)),
    (_of_one, (np.roll, np.flip, np.tile, np.repeat, np.take, np.diag, np.diagonal, np.triu,
               np.tril, np.delete)),
    (_of_several, (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)),
):  # fmt: skip
    RULES.update({function: partial(_adapter, function) for function in _functions})

RULES.update(
    {
        "get": _get,
        "set": _set,
        np.fill_diagonal: _fill_diagonal,
        np.shape: lambda x: x.shape,
        np.ndim: lambda x: x.ndim,
        np.size: lambda x: x.size,
        np.copy: lambda x: x.copy(),
        np.zeros_like: partial(_filled, 0.0),
        np.empty_like: partial(_filled, 0.0),
        np.ones_like: partial(_filled, 1.0),
        np.broadcast_to: lambda x, shape: broadcast(x, np.broadcast_shapes(x.shape, shape)),
        np.append: lambda x, y, axis=None: _rearranged(partial(np.append, axis=axis), [x, y]),
        np.power: _power,
        **COMPOSITE_RULES,
        np.sum: _sum,
        np.mean: _mean,
        np.cumsum: _cumsum,
        np.diff: _diff,
        np.trace: lambda x: np.diagonal(x).sum(axis=-1),
        np.linalg.norm: _norm,
        np.cross: _cross,
        np.matmul: contraction.matrix_product,
        np.dot: contraction.dot,
        np.tensordot: contraction.tensordot,
        np.inner: lambda a, b: contraction.tensordot(a, b, (-1, -1)),
        np.vdot: lambda a, b: np.ravel(a) @ np.ravel(b),
        np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
        np.einsum: contraction.einsum,
    }
)
