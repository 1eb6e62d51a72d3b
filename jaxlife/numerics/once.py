"""A cache that threads can share, in which each result is computed only once.

With `functools.cache`, threads that ask for a missing result at the same time would each compute it. Here the first
computes it and the others wait, which matters for slow work such as tracing a program.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Once(Generic[T]):
    """A thread-safe cache that keeps the `most` results that were last asked for, or all of them if `most` is None.

    Pickling drops the results, so the cache arrives empty in another process.
    """

    def __init__(self, most: int | None = None) -> None:
        self._most, self._lock = most, threading.Lock()
        self._entries: dict[Hashable, tuple[Any, list[T]]] = {}

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result for `key`, calling `compute()` if there is none. Other keys are not blocked meanwhile."""
        with self._lock:
            lock, result = self._entries[key] = self._entries.pop(key, (threading.Lock(), []))
            if self._most is not None and len(self._entries) > self._most:
                del self._entries[next(iter(self._entries))]
        with lock:
            if not result:
                result.append(compute())
        return result[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, (self._most,)
