import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import columns

import jaxlife as jl

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jl.Data.exact([1, 2, -3]), r"row 3 \(index 2\).*negative"),
        (lambda: jl.Data.exact([1, np.nan]), r"row 2.*NaN"),
        (lambda: jl.Data.exact([1, np.inf]), r"row 2.*infinite"),
        (lambda: jl.Data.exact([1, "x"]), r"row 2.*'x'"),
        (lambda: jl.Data.exact([]), "empty"),
        (lambda: jl.Data.exact([[1, 2], [3, 4]]), "one column"),
        (lambda: jl.Data.exact(pd.to_timedelta([1, 2], "D")), "unit of time"),
        (lambda: jl.Data([1, 5], [2, 4]), r"row 2.*lower \(5\) is greater than upper \(4\)"),
        (lambda: jl.Data([1, 5], [2]), "length 1"),
        (lambda: jl.Data.exact([1, 2], count=[1, 0.5]), "row 2.*whole"),
        (lambda: jl.Data.exact([1, 2], entry=[0, 3]), "row 2.*entry"),
        (lambda: jl.Data([0], [2], entry=[2]), "row 1.*entry"),
        (lambda: jl.Data.right_censored([1, 2], [1, 2]), "row 2.*observed is 2"),
        (lambda: jl.Data.progressive([2, 1], [0, 1]), "row 2.*rise"),
        (lambda: jl.fit(jl.families.weibull, "times.csv"), "read_data"),
        (lambda: jl.fit(jl.families.weibull, jl.Data([0], [np.inf])), "say nothing"),
    ],
)
def test_bad_data_are_refused_with_their_row(make, cause):
    with pytest.raises(jl.DataError, match=cause):
        make()


def test_data_are_an_unchanging_copy():
    times = np.array([1.0, 2.0])
    data = jl.Data.progressive(times, [2, 0])
    times[0] = 9
    assert columns(pickle.loads(pickle.dumps(data))) == [[1, 2, 1], [1, 2, np.inf], [1, 1, 2], [0, 0, 0]]
    with pytest.raises(ValueError, match="read-only"):
        data.lower[0] = 3


ALL_KINDS = jl.Data(
    [1, 2, 0, 1, 0, 0], [1, np.inf, 0.5, 3, 2, np.inf], count=[1, 2, 3, 1, 2, 5], entry=[0.2, 0, 0, 0.5, 1, 0]
)


def by_scipy(scale):
    d = stats.weibull_min(1.5, scale=scale)
    lower = np.maximum(ALL_KINDS.lower, ALL_KINDS.entry)
    chance = np.where(lower == ALL_KINDS.upper, d.pdf(lower), d.sf(lower) - d.sf(ALL_KINDS.upper))
    return ALL_KINDS.count @ (np.log(chance) - d.logsf(ALL_KINDS.entry))


@pytest.mark.parametrize("scale", [2.0, np.linspace(1, 3, 6)], ids=["one value", "a value for each row"])
def test_the_likelihood_of_every_kind_of_row(scale):
    function = jl.log_likelihood(jl.families.weibull.fix(shape=1.5), ALL_KINDS)
    with jax.enable_x64(True):
        value, gradient = jax.jit(jax.value_and_grad(function))({"scale": scale})
        assert_allclose(value, by_scipy(scale), rtol=1e-12)
        assert_allclose(
            gradient["scale"].sum(), (by_scipy(scale + 1e-6) - by_scipy(scale - 1e-6)) / 2e-6, rtol=1e-6
        )


def test_the_likelihood_follows_the_callers_precision():
    function = jl.log_likelihood(jl.families.weibull, ALL_KINDS)
    hessian = jax.hessian(jax.jit(function))({"shape": 1.5, "scale": 2.0})
    assert hessian["shape"]["shape"].dtype == jnp.float32 and np.isfinite(hessian["shape"]["shape"])
    for double in (True, False, True):
        with jax.enable_x64(double):
            gradient = jax.grad(jax.jit(function))({"shape": 1.5, "scale": 2.0})["shape"]
            assert gradient.dtype == (jnp.float64 if double else jnp.float32)
    with pytest.raises(jl.FamilyError, match="free parameter of weibull 'shape'"):
        jl.log_likelihood(jl.families.weibull.fix(shape=2), ALL_KINDS)({"shape": 1.5, "scale": 2.0})
    with pytest.raises(jl.FamilyError, match="'scal'"):
        function({"shape": 1.5, "scal": 2.0})


def test_intervals_far_in_either_tail_keep_their_digits():
    with jax.enable_x64(True):
        late = jl.log_likelihood(jl.families.exponential, jl.Data([2000], [2001]))({"rate": 1.0})
        early = jl.log_likelihood(jl.families.weibull, jl.Data([1e-3], [2e-3]))(
            {"shape": 200.0, "scale": 1.0}
        )
    assert_allclose([late, early], [-2000 + np.log1p(-np.exp(-1)), 200 * np.log(2e-3)], rtol=1e-13)
