"""A user's scheme takes the same route as a built-in one, by what its class declares."""

import itertools
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import columns, first_and_slow, new_programs, quietly

import jaxlife as jl

S, EXPONENTIAL = jl.schemes, jl.families.exponential
LIFE = EXPONENTIAL(rate=1.0)


@dataclass(frozen=True, repr=False)
class Stopped(S.Scheme):
    end: float

    KINDS = ("exact", "right")
    TRACED = TIMES = ("end",)

    def censor(self, times, key):
        return jnp.minimum(times, self.end), jnp.where(times <= self.end, times, jnp.inf)


def study(scheme, family=EXPONENTIAL, **truth):
    estimators = {"MLE": jl.Classical()}
    return jl.simulate(
        family, truth=truth or {"rate": 1}, n=40, scheme=scheme, estimators=estimators, replicates=50
    )


def test_other_values_of_its_traced_numbers_need_no_new_program():
    study(Stopped(1.0))
    with new_programs() as programs:
        other = study(Stopped(2.0))
    assert programs == []
    for row in other.estimates().head(5).itertuples():
        data = other.data(row.replicate)
        assert data.lower.max() == 2.0
        assert row.estimate == pytest.approx(data.kinds["exact"] / (data.lower @ data.count))


def test_its_times_are_checked_against_the_support():
    power = jl.Family("power", cdf=lambda t, a: t**a, support=(0, 1))
    with pytest.raises(ValueError, match=r"The time 2 of Stopped\(end=2\) is outside"):
        study(Stopped(2.0), power, a=2)


def test_its_kinds_decide_the_rows_and_not_the_results():
    undeclared = type("Stopped", (Stopped,), {})
    assert undeclared.KINDS == ("exact", "right", "left", "interval") and undeclared.TRACED is None
    pd.testing.assert_frame_equal(study(Stopped(1.0)).table(), study(undeclared(1.0)).table(), rtol=1e-9)
    rows = EXPONENTIAL.as_model().sampler.experiment({"rate": 1.0}, 9, Stopped(1.0), 0).rows(0, 1)
    assert list(rows.blocks()) == ["exact", "right"]
    with pytest.raises(jl.DataError, match="cannot leave a unit interval-censored"):
        jl.Data.from_scheme(Stopped(1.0), [0.5, (0.2, 0.4)])


@pytest.mark.parametrize("kinds", [("exact", "right"), ("interval",), ("left", "right")])
def test_a_row_of_an_undeclared_kind_is_never_dropped(kinds):
    class Rounded(S.Scheme):
        KINDS = kinds

        def censor(self, times, key):
            return jnp.floor(times), jnp.floor(times) + 1

    for draw in (lambda: study(Rounded()), lambda: Rounded().sample(LIFE, 40)):
        with pytest.raises(ValueError, match="of a kind that KINDS leaves out"):
            draw()


def test_a_subclass_of_a_built_in_may_use_its_numbers_in_python():
    class Late(S.TypeI):
        def draw_rows(self, key, time_at, n, support):
            return S.TypeI(max(self.time, 3.0)).draw_rows(key, time_at, n, support)

    assert Late(1.0).sample(LIFE, 500).lower.max() == 3.0


def test_faulty_declarations_are_named():
    class Misspelt(Stopped):
        KINDS = ("exact", "censored")

    class WithList(S.Scheme):
        TRACED = ()

        def __init__(self):
            self.ends = [1.0]

    with pytest.raises(ValueError, match="The KINDS of Misspelt"):
        Misspelt(1.0).sample(LIFE, 5)
    with pytest.raises(TypeError, match="its ends must be listed there or be hashable"):
        WithList().sample(LIFE, 5)


def test_an_attribute_named_like_a_built_in_ones_means_nothing():
    class Watched(S.Staged):
        lower, time = True, -1.0

        def stop(self, failures):
            return failures[3]

    data = Watched().sample(LIFE, 8)
    interval = jl.fit(EXPONENTIAL, jl.Data(data.lower, data.upper, count=data.count)).interval(
        "rate", method="bootstrap", scheme=Watched(), replicates=4000
    )
    # After four failures, the estimate over the rate is 4 / Gamma(4).
    expected = 4 / (data.lower @ data.count) * 4 / stats.gamma.ppf([0.975, 0.025], 4)
    np.testing.assert_allclose(interval, expected, rtol=0.08)


def of_kinds(kinds, declares):
    """A scheme that gives just these kinds of row, in turn."""

    def censor(self, times, key):
        ends = {
            "exact": (times, times),
            "right": (times / 2, jnp.inf),
            "left": (0.0, 2 * times),
            "interval": (times / 2, 2 * times),
        }
        turns = [np.arange(len(times)) % len(kinds) == k for k in range(len(kinds))]
        return tuple(jnp.select(turns, [ends[kind][side] for kind in kinds]) for side in (0, 1))

    return type("InTurn", (S.Scheme,), {"censor": censor} | ({"KINDS": kinds} if declares else {}))()


SUBSETS = [kinds for size in (2, 1, 3) for kinds in itertools.combinations(S.Scheme.KINDS, size)]
MODELS = [
    (EXPONENTIAL, {"rate": 1}, {}),
    (jl.CompetingRisks({"a": EXPONENTIAL, "b": EXPONENTIAL}), {"a:rate": 1, "b:rate": 2}, {}),
    (
        jl.Regression(EXPONENTIAL, aft="x"),
        {"rate": 1, "aft:x": 0.5},
        {"covariates": {"x": np.arange(24) // 12}},
    ),
]


@pytest.mark.parametrize(
    "kinds", first_and_slow([("exact", "interval"), ("left", "interval"), *SUBSETS], 2), ids=str
)
def test_any_declared_kinds_leave_the_samples_and_estimates_of_every_model_as_they_are(kinds):
    for model, truth, options in MODELS:
        settings = {
            "truth": truth,
            "n": 24,
            "estimators": {"MLE": jl.Classical()},
            "replicates": 3,
            **options,
        }
        with quietly():
            declared, plain = (
                jl.simulate(model, scheme=of_kinds(kinds, each), **settings) for each in (True, False)
            )
        assert declared.data(1).n == 24 and columns(declared.data(1)) == columns(plain.data(1))
        pd.testing.assert_frame_equal(declared.estimates(), plain.estimates(), rtol=1e-6)


def test_inspections_that_are_declared_wrongly_are_refused():
    class Skipping(S.Scheme):
        INSPECTIONS, visits = "visits", (1.0, 2.0)

        def censor(self, times, key):
            return jnp.where(times > 2, 2.0, 0.0), jnp.where(times > 2, jnp.inf, 2.0)

    with pytest.raises(ValueError, match="between two neighbours among its INSPECTIONS"):
        study(Skipping(), MODELS[1][0], **MODELS[1][1])
