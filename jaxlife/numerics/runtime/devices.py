"""What kind of device the kernels run on, and how many lanes suit it at once.

Where XLA runs a kernel, the lanes are split into vmaps of a fixed width. An accelerator wants as many as its memory
holds, and a CPU only as many as stay in its cache.
"""

import os
from typing import Any, NamedTuple

import jax

_UNKNOWN_MEMORY = 4 << 30  # bytes assumed for an accelerator that does not report its memory
_BYTES_PER_EVALUATION = 2048  # about 250 live numbers for each row of a Hessian in four parameters
# One vmap may take one part in this many of the memory: two threads feed each device, and their results stay on it.
_MEMORY_SHARE = 8
_WIDEST = 16_384  # lanes; more would not use an accelerator better, and would wait for the slowest

# The most evaluations of a formula, and the most lanes, in one vmap on a CPU. It should vectorise, yet stay in cache.
_CACHED_EVALUATIONS, _CPU_LANES = 6400, 64


def _power_of_two_in(count: int) -> int:
    """Return the largest power of two up to `count`. Such widths divide a study's chunks and fill whole vectors."""
    return 1 << (max(count, 1).bit_length() - 1)


class Device(NamedTuple):
    """The facts about a device that decide how lanes are laid out on it.

    Devices of one kind and size give the same layouts, so their number cannot change a result.
    """

    is_accelerator: bool
    memory: int = 0  # bytes

    def lanes_holding(self, size: int) -> int:
        """Return how many lanes of `size` bytes each should run on this accelerator at once."""
        return _power_of_two_in(min(self.memory // _MEMORY_SHARE // size, _WIDEST))

    def width(self, cost: int) -> int:
        """Return the number of lanes in one vmap, if each evaluates a formula `cost` times."""
        if self.is_accelerator:
            return self.lanes_holding(max(cost, 1) * _BYTES_PER_EVALUATION)
        return _power_of_two_in(min(_CACHED_EVALUATIONS // max(cost, 1), _CPU_LANES))


CPU = Device(is_accelerator=False)


def device_of(device: Any) -> Device:
    """Return the `Device` that describes one of JAX's devices."""
    if device.platform == "cpu":
        return CPU
    return Device(True, (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY))


def current() -> Device:
    """Return the device on which a kernel would run if this thread called it."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return device_of(jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen)


def core_count() -> int:
    """Return the number of cores that this process may use, which on a cluster may be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
