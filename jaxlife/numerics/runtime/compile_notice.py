"""Tell the user when they are waiting for XLA to compile, as happens on an accelerator.

A first call may be silent for many seconds, which looks like a hang. `batching` reports the start and the end of each
compilation to `wait`, which logs one message once a run of them has lasted `PATIENCE` seconds. The message is also
printed in a terminal or a notebook.
"""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MESSAGE = "jaxlife is compiling for this family and layout of data. Later calls will not need to."
PATIENCE = 2.0  # seconds of compiling before the notice is given
_PAUSE = 2.0  # seconds without compiling, after which the next compilation begins a new wait

_wanted: ContextVar[bool | None] = ContextVar("wanted", default=None)


def is_watched() -> bool:
    """Return whether the process runs in a terminal or a notebook, where someone is likely to see its output."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def shown(wanted: bool | None) -> Iterator[None]:
    """Within this context, print the notice or not as `wanted` says, which is the user's `progress` argument.

    None prints it only in a terminal or a notebook.
    """
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


class Wait:
    """The clock for a run of compilations, in any threads. It gives one notice once the run has lasted long enough."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._timers: dict[int, threading.Timer] = {}  # by the thread that is compiling
        self._began = self._ended = -float("inf")
        self._is_told = False

    def begin(self) -> None:
        """Record that this thread has begun to compile, and start a timer for the notice."""
        now, wanted = time.monotonic(), _wanted.get()
        with self._lock:
            if threading.get_ident() in self._timers:
                return
            if not self._timers and now - self._ended > _PAUSE:
                self._began, self._is_told = now, False
            timer = threading.Timer(
                max(self._began + PATIENCE - now, 0), self._tell, [is_watched() if wanted is None else wanted]
            )
            self._timers[threading.get_ident()], timer.daemon = timer, True
            timer.start()

    def end(self) -> None:
        """Cancel this thread's timer, if it has one. This follows every call of a jitted kernel, compiling or not."""
        if threading.get_ident() in self._timers:
            with self._lock:
                self._timers.pop(threading.get_ident()).cancel()
                self._ended = time.monotonic()

    def _tell(self, prints: bool) -> None:
        with self._lock:
            was_told, self._is_told = self._is_told, True
        if not was_told:
            logging.getLogger("jaxlife").info(MESSAGE)
            if prints:
                from tqdm import tqdm

                tqdm.write(MESSAGE, file=sys.stderr)  # above any progress bar


wait = Wait()
