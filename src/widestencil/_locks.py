"""Locks that belong to one object, and that a forked child does not inherit."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

__all__ = ["cached_property", "exclusive"]


class _Locks:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.guard = threading.RLock()
        self.in_use: WeakValueDictionary[Hashable, threading.RLock] = WeakValueDictionary()


_locks = _Locks()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.reset)


@contextmanager
def exclusive(key: Hashable) -> Iterator[None]:
    """Let one thread at a time in, among those with this key."""
    with _locks.guard:
        lock = _locks.in_use.setdefault(key, threading.RLock())
    with lock:
        yield


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """Built once for each instance. Python 3.11's has one lock for all of them, and later ones
        let every thread build its own."""

        def __init__(self, build: Callable[[Any], Any]) -> None:
            self.build, self.name, self.__doc__ = build, build.__name__, build.__doc__
            self.__isabstractmethod__ = getattr(build, "__isabstractmethod__", False)

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            with exclusive((id(instance), self.name)):
                if self.name not in vars(instance):
                    vars(instance)[self.name] = self.build(instance)
            return vars(instance)[self.name]
