"""The further schemes: their samples, real data from them, and a bootstrap that runs them again."""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import DATA, columns
from typed import LINDLEY_TRUTH, POWER_LINDLEY

import jaxlife as jl
from jaxlife.lifetimes.data import merged

F, S, INF = jl.families, jl.schemes, np.inf
# The means and sds of 200,000 literally simulated tests.
CASES = json.loads((DATA / "schemes.json").read_text())
NO_PLAIN_SAMPLE = ("FirstFailure", "RankedSet", "Records")


def scheme_of(case):
    return getattr(S, case["scheme"])(**case["arguments"])


def assert_means(case, lower, upper, count):
    ends = np.where(upper < INF, upper, lower) * (count > 0)
    found = {"failures": count * (upper < INF), "time_on_test": count * lower}
    found = {name: values.sum(axis=1) for name, values in found.items()} | {"duration": ends.max(axis=1)}
    for name, (mean, sd) in case["expected"].items():
        assert abs(found[name].mean() - mean) < 4.5 * sd * np.sqrt(1 / len(lower) + 1 / 200_000) + 1e-9, name


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["scheme"])
def test_samples_match_literal_tests(case):
    scheme, n = scheme_of(case), case["n"]
    with jax.enable_x64(True):
        blocks = (
            F.weibull.as_model()
            .sampler.experiment(case["truth"], n, scheme, 0)
            .rows(0, 20_000)
            .observed()
            .blocks()
        )
        lower, upper, count = (
            np.hstack(parts)
            for parts in zip(
                *(
                    (
                        b.time * (kind != "left"),
                        b.time + INF if kind == "right" else b.time if b.upper is None else b.upper,
                        b.weight,
                    )
                    for kind, b in blocks.items()
                ),
                strict=True,
            )
        )
        assert_means(case, lower, upper, count)
        if case["scheme"] not in NO_PLAIN_SAMPLE:
            times = stats.weibull_min(case["truth"]["shape"], scale=case["truth"]["scale"]).rvs(
                (20_000, n), random_state=0
            )
            seen = jax.jit(jax.vmap(scheme.censor))(times, jax.random.split(jax.random.key(0), len(times)))
            assert_means(case, *map(np.asarray, seen), np.ones_like(times))
    if scheme.FOLLOWS_FROM_FAILURES:
        for seed in range(8):
            data = scheme.sample(F.weibull(**case["truth"]), n, seed=seed)
            entered = jl.Data.from_scheme(scheme, data.lower[data.lower == data.upper], n=n)
            assert (
                columns(merged(entered)) == columns(merged(data)) and data.scheme == entered.scheme == scheme
            )


def rows(data):
    return [tuple(row) for row in np.transpose(columns(merged(data))[:3]).tolist()]


@pytest.mark.parametrize(
    ("scheme", "observed", "options", "expected"),
    [
        (S.ProgressiveHybridI([2, 0, 3], 5), [1, 2], {}, [(1, 1, 1), (1, INF, 2), (2, 2, 1), (5, INF, 4)]),
        (S.ProgressiveHybridI([2, 0, 3], 5), [], {}, [(5, INF, 8)]),
        (
            S.ProgressiveHybridII([1, 2], 5),
            [1, 2, 3],
            {},
            [(1, 1, 1), (1, INF, 1), (2, 2, 1), (3, 3, 1), (5, INF, 1)],
        ),
        (
            S.AdaptiveProgressive([1, 1, 1], 1.5),
            [1, 2, 3],
            {},
            [(1, 1, 1), (1, INF, 1), (2, 2, 1), (3, 3, 1), (3, INF, 2)],
        ),
        (S.TypeII(2), [1, 1], {"n": 5}, [(1, 1, 2), (1, INF, 3)]),
        (
            S.BinomialRemovals(2, 0.5),
            [1, 2],
            {"removed": [3, 1]},
            [(1, 1, 1), (1, INF, 3), (2, 2, 1), (2, INF, 1)],
        ),
        (S.FirstFailure([1, 0], 3), [1, 2], {}, [(1, 1, 1), (1, INF, 5), (2, 2, 1), (2, INF, 2)]),
        (S.ProgressiveTypeI([2, 4], [3]), [1, 1], {"n": 4}, [(1, 1, 2), (2, INF, 2)]),
        (
            S.ProgressiveInspection([1, 2], [0.5, 1]),
            [3, 1],
            {"n": 10},
            [(0, 1, 3), (1, 2, 1), (1, INF, 3), (2, INF, 3)],
        ),
        (
            S.MultiplyTypeII([2, 5]),
            [1, 3],
            {"n": 6},
            [(0, 1, 1), (1, 1, 1), (1, 3, 2), (3, 3, 1), (3, INF, 1)],
        ),
        (S.MiddleCensoring(1, 1), [1, (2, 3)], {}, [(1, 1, 1), (2, 3, 1)]),
        (S.RankedSet(2), [[1, 3]], {}, [(0, 3, 1), (1, 1, 1), (1, INF, 1), (3, 3, 1)]),
        (S.LeftCensoring(1), [2], {"n": 3}, [(0, 1, 2), (2, 2, 1)]),
    ],
    ids=lambda value: repr(value) if isinstance(value, S.Scheme) else "",
)
def test_data_as_a_paper_prints_them(scheme, observed, options, expected):
    data = pickle.loads(pickle.dumps(jl.Data.from_scheme(scheme, observed, **options)))
    assert (rows(data), data.scheme) == (expected, scheme)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: S.GeneralisedHybridII(5, time=2, limit=1), r"limit \(1\) must come after the time \(2\)"),
        (lambda: S.UnifiedHybrid(5, 5, 1, 2), r"minimum \(5\) must be less"),
        (lambda: S.GeneralisedProgressiveHybrid([1, 1], 3, 1), r"minimum \(3\)"),
        (lambda: S.ImprovedAdaptive([1, 1], 1, 2).apply([1, 2, 3]), "accounts for 4 units .* removed"),
        (lambda: S.ProgressiveHybridI([1, -1], 1), "Each of removed"),
        (lambda: S.ProgressiveTypeI([1, 2], [1, 1]), "removed needs 1"),
        (lambda: S.ProgressiveInspection([1, 2], [0.5, 0.5]), "fractions"),
        (lambda: S.BinomialRemovals(3, 1.5), "probability"),
        (lambda: S.DoublyTypeII(5, 2), r"first \(5\)"),
        (lambda: S.MultiplyTypeII([3, 2]), "ranks must rise"),
        (lambda: S.MiddleCensoring(1, -1), "width"),
        (lambda: S.RankedSet(3).sample(F.exponential(rate=1), 10), "multiple of 3"),
        (lambda: jl.Data.from_scheme(S.TypeI(2), [1]), "Give n"),
        (lambda: jl.Data.from_scheme(S.ProgressiveHybridI([1, 1], 2), [1, 3]), "ends at 2"),
        (lambda: jl.Data.from_scheme(S.ProgressiveHybridI([1, 1], 9), [1, 2, 3]), "at most 2 failures"),
        (lambda: jl.Data.from_scheme(S.GeneralisedHybridI(2, 3, 1), [0.5], n=5), "would not have ended"),
        (lambda: jl.Data.from_scheme(S.Inspection([1, 2]), [3, 4], n=5), "only 2 of n = 5"),
        (lambda: jl.Data.from_scheme(S.Records(), [1, 3, 2]), "must rise"),
    ],
)
def test_what_is_impossible_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_a_scheme_applied_to_real_times_with_ties():
    times = np.repeat((real := jl.datasets.aarset()).lower, real.count.astype(int))
    assert S.TypeII(4).apply(times).kinds["exact"] == 4  # the third to the seventh are tied
    data = S.ProgressiveHybridI([2] * 10 + [0] * 20, 60).apply(times, seed=3)
    assert data.n == 50 and np.isin(data.lower, [*times, 60]).all()
    failures = np.repeat(data.lower, (data.count * (data.lower == data.upper)).astype(int))
    assert rows(jl.Data.from_scheme(data.scheme, failures)) == rows(data)
    assert S.Records().apply([2, 1, 5, 5, 7]).lower.tolist() == [2, 5, 7]
    assert S.Records(lower=True, k=2).apply([5, 3, 4, 1, 9]).upper.tolist() == [5, 4, 3, 3]
    assert S.FirstFailure([1] * 5, 5).apply(times).kinds == {
        "exact": 5,
        "right": 45,
        "left": 0,
        "interval": 0,
    }
    assert S.RankedSet(3).apply(times).kinds["exact"] == 15


class UntilTwiceTheThird(S.Staged):
    def withdrawals(self, n, key):
        return [2, 2]

    def stop(self, failures):
        return jnp.minimum(2 * failures[2], 1.0)


@pytest.mark.slow
def test_a_users_rule_keeps_the_martingale():
    drawn = [UntilTwiceTheThird().sample(F.exponential(rate=1), 12, seed=seed) for seed in range(2000)]
    gaps = [data.kinds["exact"] - data.lower @ data.count for data in drawn]
    assert all(data.n == 12 for data in drawn) and abs(np.mean(gaps)) < 4 * stats.sem(gaps)


@pytest.mark.slow
def test_records():
    upper = jl.fit(F.exponential, jl.Data.from_scheme(S.Records(k=2), [1, 2, 4, 5]))
    assert upper.params["rate"] == pytest.approx(4 / 10) and upper.bic == pytest.approx(
        np.log(4) - 2 * upper.loglik
    )
    # The rate is n / (k r), and r is a gamma.
    ends = upper.interval("rate", method="bootstrap", replicates=20_000)
    assert_allclose(ends, 0.4 * 4 / stats.gamma(4).ppf([0.975, 0.025]), rtol=0.04)
    lower = jl.fit(F.inverse_exponential, jl.Data.from_scheme(S.Records(lower=True, k=2), [5, 4, 2, 1]))
    assert lower.params["lam"] == pytest.approx(4 / 2)
    for declined in (upper.gof, lambda: jl.kaplan_meier(upper.data), lambda: jl.turnbull(lower.data)):
        with pytest.raises(ValueError, match="Record values are not a random sample"):
            declined()
    # Sixty records go beyond where any table of the inverse ends.
    for family, truth, scheme in (
        (POWER_LINDLEY, LINDLEY_TRUTH, S.Records()),
        (F.gamma, {"shape": 2, "rate": 1}, S.Records(True)),
    ):
        d = family(**truth)
        with jax.enable_x64(True):
            last = family.as_model().sampler.experiment(truth, 60, scheme, 0).rows(0, 200).exact.time[:, 59]
        assert (
            stats.kstest(-(d.logcdf if scheme.lower else d.logsf)(last), stats.gamma(60).cdf).pvalue > 0.001
        )


@pytest.mark.slow
def test_ranked_sets_count_their_measurements():
    data = S.RankedSet(3).sample(F.weibull(shape=2, scale=1), 30)
    fit = jl.fit(F.weibull, data)
    assert fit.bic == pytest.approx(2 * np.log(30) - 2 * fit.loglik)
    assert fit.gof(replicates=200)["p_bootstrap"].min() > 0.01
    assert_allclose(fit.interval("scale", method="bootstrap"), fit.interval("scale"), rtol=0.02)


@pytest.mark.slow
def test_the_bootstrap_runs_the_test_again():
    scheme = S.HybridTypeI(6, 0.5)
    remembered = jl.Data.from_scheme(scheme, [0.05, 0.1, 0.2, 0.3, 0.35, 0.45], n=12)
    fit, plain = (
        jl.fit(F.exponential, data)
        for data in (remembered, jl.Data(*columns(remembered)[:2], count=remembered.count))
    )
    times = np.sort(np.random.default_rng(0).exponential(1 / fit.params["rate"], (100_000, 12)))
    stop = np.minimum(times[:, 5:6], 0.5)
    expected = np.quantile((times <= stop).sum(axis=1) / np.minimum(times, stop).sum(axis=1), [0.1, 0.9])
    options = {"method": "bootstrap", "level": 0.8, "replicates": 10_000}
    assert_allclose(fit.interval("rate", **options), expected, rtol=0.04)
    assert plain.interval("rate", scheme=scheme, **options) == fit.interval("rate", **options)
    assert plain.interval("rate", **options)[0] > 1.1 * expected[0]  # the rows alone suggest Type-II
    assert "run again" in repr(plain.gof(replicates=50, scheme=scheme))
    with pytest.warns(jl.InferenceWarning, match="cannot have given"):
        plain.interval("rate", scheme=S.TypeII(8), method="bootstrap", replicates=50)


@pytest.mark.slow
def test_bootstrap_t_and_bca_tend_to_the_exact_interval():
    fit = jl.fit(F.exponential, jl.Data.from_scheme(S.TypeII(8), np.arange(1, 9), n=12))
    exact = stats.chi2(16).ppf([0.05, 0.95]) / (2 * 68)
    for method in ("bootstrap_t", "bca"):
        assert_allclose(fit.interval("rate", method=method, level=0.9, replicates=20_000), exact, rtol=0.04)
    assert fit.interval("rate", method="bootstrap", level=0.9)[1] > 1.15 * exact[1]


@pytest.mark.slow
def test_bootstrap_intervals_cover_in_a_study():
    estimators = {
        name: jl.Classical(interval=name, resamples=400, level=0.9) for name in ("bootstrap_t", "bca")
    }
    design = {"truth": {"rate": 2}, "n": 4, "scheme": S.FirstFailure([0] * 4, 3), "estimators": estimators}
    study = jl.simulate(F.exponential, replicates=2000, **design)
    assert_allclose(study.table()["coverage"], 0.9, atol=0.025)
    few = jl.simulate(F.exponential, replicates=10, chunk_size=3, **design).estimates()
    assert few["low"].tolist() == study.estimates().query("replicate < 10")["low"].tolist()


@pytest.mark.slow
def test_larger_models_under_a_hybrid_test():
    scheme, z = S.ProgressiveHybridI([1] * 20 + [0] * 40, 3), np.tile([0.0, 1], 40)
    for model, truth, options in [
        (
            jl.Regression(F.exponential, rate="z"),
            {"rate:Intercept": 0, "rate:z": 1},
            {"covariates": {"z": z}},
        ),
        (jl.CompetingRisks({"a": F.exponential, "b": F.exponential}), {"a:rate": 1, "b:rate": 2}, {}),
        (
            jl.Samples({"a": F.exponential, "b": F.exponential}),
            {"a:rate": 1, "b:rate": 2},
            {"n": 40, "scheme": S.Joint(scheme)},
        ),
    ]:
        study = jl.simulate(
            model, truth=truth, estimators={"MLE": jl.Classical()}, **{"n": 80, "scheme": scheme} | options
        )
        assert_allclose(study.table()["coverage"], 0.95, atol=0.025)
        fit, name = jl.fit(model, study.data(0)), list(truth)[-1]
        ends = fit.interval(name, method="bootstrap_t", replicates=2000)
        assert_allclose(ends, fit.interval(name, method="profile"), atol=0.3 * fit.se[name])


def test_the_generalised_progressive_hybrid_of_type_two_in_its_three_cases():
    scheme = S.GeneralisedProgressiveHybridII([1, 1, 1], time=1, limit=2)
    for times, rate in [([0.2, 0.5, 0.8, 0.9], 4 / 3.1), ([0.2, 0.5, 1.5], 3 / 4.4), ([0.2, 0.5], 2 / 5.4)]:
        assert jl.fit(F.exponential, jl.Data.from_scheme(scheme, times)).params["rate"] == pytest.approx(rate)
    with pytest.raises(jl.DataError, match=r"ends at 1\.5"):
        jl.Data.from_scheme(scheme, [0.2, 0.5, 1.5, 1.6])
    with pytest.raises(jl.DataError, match="would not have ended"):
        jl.Data.from_scheme(S.UnifiedProgressiveHybrid([1, 1, 1], 2, 1, 2), [0.2])


def literal_progressive_hybrid(lives, removed, minimum, time, limit):
    """Run the test unit by unit, and return its number of failures and its total time on test."""
    running, failures, on_test, now = list(lives), 0, 0.0, 0.0
    while running:
        end = INF if failures < minimum else limit if failures < len(removed) else time
        if min(running) > end:
            return failures, on_test + len(running) * max(now, end)
        running.remove(now := min(running))
        leaving = removed[failures] if failures < len(removed) - 1 else 0
        running, failures, on_test = running[leaving:], failures + 1, on_test + (1 + leaving) * now
    return failures, on_test


@pytest.mark.parametrize("minimum", [0, 3])
def test_the_progressive_hybrids_with_two_times_match_a_literal_test(minimum):
    removed, times, count = [2, 0, 1, 3], (0.5, 0.7), 4000
    scheme = (
        S.UnifiedProgressiveHybrid(removed, minimum, *times)
        if minimum
        else S.GeneralisedProgressiveHybridII(removed, *times)
    )
    lives = np.random.default_rng(1).exponential(size=(count, 10))
    literal = np.array([literal_progressive_hybrid(each, removed, minimum, *times) for each in lives])
    with jax.enable_x64(True):
        rows = F.exponential.as_model().sampler.experiment({"rate": 1.0}, 10, scheme, 0).rows(0, count)
        lower, upper = jax.vmap(scheme.censor)(lives, jax.random.split(jax.random.key(0), count))
    drawn = (
        rows.exact.weight.sum(axis=1),
        sum((b.time * b.weight).sum(axis=1) for b in rows.blocks().values()),
    )
    for found in (drawn, (np.isfinite(upper).sum(axis=1), np.asarray(lower).sum(axis=1))):
        assert min(stats.ks_2samp(*pair).pvalue for pair in zip(found, literal.T, strict=True)) > 0.001
