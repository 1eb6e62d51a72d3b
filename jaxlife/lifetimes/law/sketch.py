"""The forms in which laws exchange what they know about starting values.

A law that is made from others, as a mixture is, builds its starts from theirs. It hands each part a sketch of the
data that this part should explain, and gets starting points back.
"""

from typing import NamedTuple

from jaxlife.numerics.arrays import HostArray

# For each parameter, the power of the unit of time that it scales with: 0 for a shape, 1 for a scale and -1 for a rate.
# None if no such powers exist. See `lifetimes.model.starts`.
Powers = dict[str, int] | None


class Sketch(NamedTuple):
    """A short summary of each sample of a batch, from which starting values are made."""

    times: HostArray  # (samples, k): evenly spaced quantiles of the failure times
    # The earliest failure time of each sample.
    first: HostArray
    # The latest time of each sample, whether of a failure or of a survivor.
    last: HostArray
    # The share of each sample's units that failed.
    failed: HostArray


# A list of starting points. Each maps every parameter's name to an array with one value for each sample.
Seeds = list[dict[str, HostArray]]
