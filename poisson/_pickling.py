"""Pickling objects that hold lambdas, which the standard pickle cannot take."""

from __future__ import annotations

import io
import pickle
from typing import Any, ClassVar


class Picklable:
    """Pickles through cloudpickle, without the cached properties named in `_transient`."""

    _transient: ClassVar[tuple[str, ...]] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def reducer_override(self, item: Any) -> Any:
                # Closures refer back to their owner, so it must not start a second pickle.
                if not isinstance(item, Picklable):
                    return super().reducer_override(item)
                kept = {k: v for k, v in vars(item).items() if k not in item._transient}  # noqa: SLF001  (its own kind)
                return _empty, (type(item),), kept

        stream = io.BytesIO()
        Pickler(stream).dump(self)
        return pickle.loads, (stream.getvalue(),)


def _empty(cls: type) -> object:
    return object.__new__(cls)
