"""A store's arrays for xarray, which reads only what is asked of them. Importing this needs it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from xarray.backends import BackendArray
from xarray.core import indexing

from coadjoint_compiler import Array, Shape

# For each axis an integer, a rising slice or an array of integers.
Reader = Callable[[tuple[Any, ...]], Array]


def lazy_array(read: Reader, shape: Shape, dtype: Any) -> Any:
    """Data for a variable. An assignment to it changes a copy in memory."""
    return indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(_OnDisk(read, shape, dtype)))


class _OnDisk(BackendArray):  # type: ignore[misc]
    def __init__(self, read: Reader, shape: Shape, dtype: Any) -> None:
        self._read, self.shape, self.dtype = read, shape, dtype

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)
