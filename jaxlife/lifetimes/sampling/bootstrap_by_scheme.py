"""The bootstrap of data whose censoring scheme is known, which runs the same life test again.

Data know their scheme if it made them, or if the user names it with `scheme=`. In that case `under` first checks that
the test could have given them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxlife.core.protocol.sampling import Resamples, key_of, slabs_of
from jaxlife.core.status import DataError, warn
from jaxlife.lifetimes.data import (
    Data,
    changed,
    check_units,
    is_truncated,
    merged,
    size_of,
    times_of,
    unit_by_unit,
)
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.sampling.life_test import drawn
from jaxlife.lifetimes.sampling.never_failing import end_of_failures, given_up_at
from jaxlife.lifetimes.sampling.scheme import LifeTestSetup, Scheme
from jaxlife.numerics.arrays import take
from jaxlife.numerics.transforms import POSITIVE

# A table of the inverse takes about this many roots to make, so it pays only when more lifetimes are drawn.
_WORTH_A_TABLE = 2000


def _could_give(scheme: Scheme, data: Data) -> bool:
    """Return whether the scheme, given the data's failure times, makes the data's other rows too.

    If the failure times do not decide those rows, nothing is checked and the answer is True.
    """
    if not scheme.FOLLOWS_FROM_FAILURES:
        return True
    is_exact = data.lower == data.upper
    failures = np.sort(unit_by_unit(data.lower[is_exact], data.count[is_exact], "A scheme"))
    try:
        own = merged(scheme.entered(scheme.as_entered(failures), scheme.size_of(data), None))
    except DataError:
        return False
    seen = merged(times_of(data, data.count > 0))
    return len(own) == len(seen) and all(
        np.allclose(getattr(own, name), getattr(seen, name), atol=0)
        for name in ("lower", "upper", "count", "entry")
    )


def under(scheme: Any, data: Data) -> Data:
    """Return the data marked as coming from this scheme.

    Raise an error if the scheme does not suit their size or their truncation, and warn if it cannot have given them.
    """
    if not isinstance(scheme, Scheme):
        raise TypeError(f"scheme must be an object such as jaxlife.schemes.TypeI(100), not {scheme!r}.")
    scheme.check_design(scheme.size_of(data), POSITIVE)
    if is_truncated(data) and not scheme.IS_SEQUENCE:
        raise DataError(f"These data are truncated, and {scheme!r} follows every unit from its start.")
    if scheme != data.scheme and not _could_give(scheme, data):
        warn(
            f"{scheme!r} cannot have given these data. Check the scheme, or enter the data with Data.from_scheme."
        )
    return changed(data, scheme=scheme)


def rerun(distribution: Distribution, data: Data, replicates: int, seed: int) -> Resamples:
    """Draw `replicates` data sets from the distribution, under the scheme and the sample size of `data`."""
    assert data.scheme is not None
    check_units(data.count, f"Running {data.scheme!r} again")
    design, params = LifeTestSetup(data.scheme, distribution.law, size_of(data)), distribution.params
    design.scheme.check_end(end := end_of_failures(distribution.law, params))

    def samples() -> Iterator[Data]:
        for start, stop in slabs_of(replicates, design.n):
            rows = given_up_at(
                end, drawn(design, params, key_of(seed), start, stop, replicates * design.n > _WORTH_A_TABLE)
            )
            yield from (design.scheme.data_of(take(rows, i)) for i in range(stop - start))

    return Resamples(f"the test {data.scheme!r} run again", samples())
