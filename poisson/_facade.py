"""Public objects that keep their workings in an inner one.

Every plain attribute of a public object is a promise to users. So what neighbouring code needs
lies on an inner object, where it can have a plain name and still change.
"""

from __future__ import annotations

from typing import Generic, TypeVar

T = TypeVar("T", covariant=True)


class Facade(Generic[T]):
    """A public object with an inner one."""

    _inner: T


def inner(thing: Facade[T]) -> T:
    """The inner object of a system, a space, an algebra and so on."""
    return thing._inner  # noqa: SLF001  (this is the one door)
