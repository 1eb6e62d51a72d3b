"""Results that several threads need, and only the first computes."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Once(Generic[T]):
    """It keeps the `most` results that were last asked for, and arrives empty in another process."""

    def __init__(self, most: int | None = None) -> None:
        self._most, self._lock = most, threading.Lock()
        self._entries: dict[Hashable, tuple[Any, list[T]]] = {}

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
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
