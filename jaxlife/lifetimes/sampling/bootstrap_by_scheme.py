"""Run the test that gave some data again, for a bootstrap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxlife.core.protocol.sampling import Resamples, key_of, slabs_of
from jaxlife.core.status import DataError, warn
from jaxlife.lifetimes.data import Data, changed, is_truncated, merged, size_of, times_of
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.sampling.life_test import drawn
from jaxlife.lifetimes.sampling.never_failing import end_of_failures, given_up_at
from jaxlife.lifetimes.sampling.scheme import LifeTestSetup, Scheme
from jaxlife.numerics.arrays import take
from jaxlife.numerics.transforms import POSITIVE

_WORTH_A_TABLE = 2000  # lifetimes: a table of the inverse takes as many roots


def _could_give(scheme: Scheme, data: Data) -> bool:
    """As far as its failure times decide all the rest."""
    if not scheme.FOLLOWS_FROM_FAILURES:
        return True
    is_exact = data.lower == data.upper
    failures = np.sort(np.repeat(data.lower[is_exact], data.count[is_exact].astype(int)))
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
    """The data, said to come from this test."""
    if not isinstance(scheme, Scheme):
        raise TypeError(f"scheme must be such as jaxlife.schemes.TypeI(100), not {scheme!r}.")
    scheme.check_design(scheme.size_of(data), POSITIVE)
    if is_truncated(data) and not scheme.IS_SEQUENCE:
        raise DataError(f"These data are truncated, and {scheme!r} follows every unit from its start.")
    if scheme != data.scheme and not _could_give(scheme, data):
        warn(f"{scheme!r} cannot have given these data. Data.from_scheme enters them by its rules.")
    return changed(data, scheme=scheme)


def rerun(distribution: Distribution, data: Data, replicates: int, seed: int) -> Resamples:
    assert data.scheme is not None
    design, params = LifeTestSetup(data.scheme, distribution.law, size_of(data)), distribution.params
    design.scheme.check_end(end := end_of_failures(distribution.law, params))

    def samples() -> Iterator[Data]:
        for start, stop in slabs_of(replicates, design.n):
            rows = given_up_at(
                end, drawn(design, params, key_of(seed), start, stop, replicates * design.n > _WORTH_A_TABLE)
            )
            yield from (design.scheme.data_of(take(rows, i)) for i in range(stop - start))

    return Resamples(f"the test {data.scheme!r} run again", samples())
