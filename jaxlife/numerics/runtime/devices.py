"""What kind of device the kernels run on, and how much work suits it at once."""

import os
from typing import Any, NamedTuple

import jax

_UNKNOWN_MEMORY = 4 << 30  # for an accelerator that does not say
_BYTES_PER_EVALUATION = 2048  # about 250 live numbers for each row of a Hessian in four parameters
_MEMORY_SHARE = 8  # two threads feed each device, and their results stay beside the work
_WIDEST = 16_384  # more lanes would fill no more of an accelerator, and only wait for the slowest

# Where XLA compiles for a CPU, one vmap should vectorise, and stay in the cache.
_CACHED_EVALUATIONS, _CPU_LANES = 6400, 64


def _power_of_two_in(count: int) -> int:
    """The largest, so that widths divide chunks and fill vectors."""
    return 1 << (max(count, 1).bit_length() - 1)


class Device(NamedTuple):
    """Devices of one kind and size give the same plans, so their number cannot change a result."""

    is_accelerator: bool
    memory: int = 0  # bytes

    def lanes_holding(self, size: int) -> int:
        """How many lanes of this many bytes an accelerator can hold."""
        return _power_of_two_in(min(self.memory // _MEMORY_SHARE // size, _WIDEST))

    def width(self, cost: int) -> int:
        """Lanes in one vmap, if each evaluates a formula `cost` times."""
        if self.is_accelerator:
            return self.lanes_holding(max(cost, 1) * _BYTES_PER_EVALUATION)
        return _power_of_two_in(min(_CACHED_EVALUATIONS // max(cost, 1), _CPU_LANES))


CPU = Device(is_accelerator=False)


def device_of(device: Any) -> Device:
    if device.platform == "cpu":
        return CPU
    return Device(True, (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY))


def current() -> Device:
    """The device that a kernel called now would run on."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return device_of(jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen)


def core_count() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
