"""Tables and figures."""

import csv
import functools
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma
from scipy import stats
from support import case_data

import jaxlife as jl
from jaxlife import plots

F, D = jl.families, jl.datasets
HOSTILE = r"=cmd|<script>_50% & $x^{\input{a}}"


@functools.cache
def study():
    estimators = {
        HOSTILE: jl.Classical(),
        "Bayes": jl.Bayes({"rate": Gamma(2, 1)}, "quadrature", [jl.SquaredError(), jl.Linex(1)]),
    }
    return jl.simulate(
        F.exponential, truth=[{"rate": 1}, {"rate": 2}], n=[20, 25], estimators=estimators, replicates=100
    )


@functools.cache
def posterior():
    return jl.posterior(
        F.weibull,
        D.shock_absorber(),
        {"shape": Gamma(2, 1), "scale": Gamma(2, 1e-4)},
        method="mh",
        draws=4000,
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.quick
@pytest.mark.parametrize(
    "make",
    [
        lambda: jl.fit(F.exponential, [1, 2]).summary(jl.Target(lambda p: p["rate"], name=HOSTILE)),
        lambda: jl.compare({HOSTILE: F.exponential}, [1, 2, 3]),
        study,
    ],
)
def test_users_text_stays_text(make):
    result = make()
    assert HOSTILE in repr(result)
    assert "<script>" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()
    assert (
        r"=cmd\textbar{}\textless{}script\textgreater{}\_50\% \& \$x\textasciicircum{}\{\textbackslash{}input\{a\}\}"
        in result.to_latex()
    )
    assert "'" + HOSTILE in [cell for row in csv.reader(io.StringIO(result.to_csv())) for cell in row]


def test_exports_hold_the_numbers(tmp_path):
    fit = jl.fit(F.weibull, D.ball_bearings())
    fit.to_csv(tmp_path / "fit.csv")
    assert_allclose(pd.read_csv(tmp_path / "fit.csv", index_col="target"), fit.to_frame())
    assert (
        r"shape & $2.1018$ & $0.32866$"
        in fit.to_latex(tmp_path / "fit.tex")
        == (tmp_path / "fit.tex").read_text()
    )
    assert "HPD lower" in posterior().to_latex() and "hpd" in repr(posterior())


@pytest.mark.parametrize("across", ["target", "estimator"])
def test_a_studys_latex_is_rectangular_and_holds_every_mse(across):
    latex = study().to_latex(across=across, measures=["mse"])
    body = [line for line in latex.split(r"\midrule")[1].splitlines() if line.endswith(r"\\")]
    assert {line.count(" & ") + 1 for line in body} == {len(latex.split("{")[2].split("}")[0])}
    assert all(f"${mse:.4f}$" in latex for mse in study().table()["mse"])
    assert len(study().to_latex(where={"n": 20, "rate": [1]})) < len(latex) + 200
    with pytest.raises(ValueError, match="No row"):
        study().to_latex(where={"n": 7})


def assert_printable(ax):
    ax.figure.canvas.draw()
    assert ax.has_data() and ax.get_xlabel()
    curves = [line for line in ax.lines if np.ptp(to_rgb(line.get_color())) and line.get_label()[0] != "_"]
    assert len({line.get_linestyle() for line in curves}) == len(curves)


def test_a_band_stands_out_from_the_histogram_in_grey():
    ax = plots.fitted(jl.fit(F.weibull, case_data("ball_bearings.csv")), "pdf")
    *band, opacity = ax.collections[0].get_facecolor()[0]
    bar, band = (
        np.dot([0.299, 0.587, 0.114], to_rgb(each)) for each in (ax.patches[0].get_facecolor(), band)
    )
    assert opacity * (bar - band) > 0.14


@pytest.mark.parametrize("file", ["ball_bearings.csv", "genfan.csv", "turbine.csv"])
def test_figures_of_data_and_fits(file):
    data = case_data(file)
    fit = jl.fit(F.weibull, data)
    calls = [(draw, data) for draw in (plots.histogram, plots.box, plots.ttt, plots.nonparametric)]
    calls += [(plots.fitted, fit, function) for function in ("pdf", "cdf", "sf", "hazard")]
    calls += [(draw, fit) for draw in (plots.pp, plots.qq, plots.probability_paper)]
    calls += [(plots.profile, fit, "shape"), (plots.contours, fit)] * (file == "genfan.csv")
    for draw, *arguments in calls:
        ax = plt.subplots()[1]
        assert draw(*arguments, ax=ax) is ax
        assert_printable(ax)
        plt.close()


def test_figures_allow_for_censoring():
    data = jl.Data.right_censored([1, 2, 3, 4, 5], [1, 0, 1, 1, 0])
    assert sum(bar.get_height() * bar.get_width() for bar in plots.histogram(data).patches) == pytest.approx(
        1 - 0.8 / 3
    )
    observed, fitted = plots.pp(fit := jl.fit(F.weibull, data)).lines[1].get_data()
    assert_allclose(observed, [0.1, 1 / 3, 0.6])
    assert_allclose(fitted, stats.weibull_min.cdf([1, 3, 4], fit.params["shape"], scale=fit.params["scale"]))
    x, y = plots.probability_paper(fit).lines[0].get_data()
    assert_allclose(np.diff(y) / np.diff(np.log(x)), fit.params["shape"], rtol=1e-6)


def test_figures_of_families_posteriors_and_studies():
    chains = (
        plots.trace,
        plots.running_mean,
        plots.autocorrelation,
        plots.gelman_rubin,
        plots.marginal,
        plots.density_strip,
    )
    for ax in [
        *(draw(posterior(), "shape") for draw in chains),
        plots.fitted(posterior(), "sf"),
        plots.predictive_order_statistics(posterior(), 10, [1, 5]),
        plots.predictive_qq(posterior()),
        plots.shapes(F.weibull, [{"shape": 0.5, "scale": 1}, {"shape": 3, "scale": 1}], "hazard"),
        plots.coverage(study()),
    ]:
        assert_printable(ax)
    assert sum(ax.get_visible() for ax in plots.pairs(posterior()).axes) == 3
    ax, table = plots.mse(study(), where={"rate": 2}), study().table()
    assert_printable(ax)
    assert_allclose(
        ax.containers[0][0].get_ydata().astype(float),
        table["mse"][(table["rate"] == 2) & (table["loss"] == "none")],
    )


def test_a_name_that_starts_with_an_underscore_is_in_the_legend():
    data = jl.Data.exact([1, 2, 3, 4, 5, 7], cause=["_a", "b"] * 3)
    ax = jl.plots.incidence(jl.fit(jl.CompetingRisks(dict.fromkeys(["_a", "b"], jl.families.weibull)), data))
    assert "_a" in [text.get_text() for text in ax.get_legend().get_texts()]


@functools.cache
def two_stresses():
    frame = pd.DataFrame({"celsius": np.repeat([120, 150, 180], 12), "volts": np.tile([10, 20], 18)})
    scale = np.exp(-8 + 7000 / (frame["celsius"] + 273.15)) / frame["volts"]
    data = jl.Data.exact(scale * np.random.default_rng(0).weibull(2, 36), covariates=frame)
    return jl.fit(jl.Regression(F.weibull, scale="arrhenius(celsius) + log(volts)"), data)


def test_a_regressions_curve_stands_beside_its_groups_estimate():
    fit, at = two_stresses(), {"celsius": 150, "volts": 20}
    curve, steps, *_ = plots.fitted(fit, "sf", at=[at]).lines
    assert_allclose(curve.get_ydata(), fit.distribution_at(at).sf(curve.get_xdata()), atol=1e-12)
    own = fit.data[(fit.data.covariates == pd.Series(at)).all(axis=1)]
    assert set(own.lower) <= set(steps.get_xdata())
    assert_allclose(np.unique(steps.get_ydata().round(9)), np.arange(7) / 6, atol=1e-9)


@pytest.mark.parametrize("draw", [plots.fitted, plots.probability_paper])
def test_each_of_six_cells_has_its_own_colour(draw):
    legend = draw(two_stresses()).get_legend()
    assert len({line.get_color() for line in legend.get_lines()}) == 6


@pytest.mark.parametrize("stress", ["celsius", "volts"])
def test_life_is_straight_against_each_stress_and_every_unit_is_shown(stress):
    ax = plots.life_stress(two_stresses(), stress)
    curves = [line for line in ax.lines if line.get_linestyle() != "None" and len(line.get_xdata()) > 2]
    assert len(curves) == (2 if stress == "celsius" else 3)
    for curve in curves:
        assert abs(np.corrcoef(ax.transData.transform(curve.get_xydata()).T)[0, 1]) == pytest.approx(
            1, abs=1e-9
        )
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() == "None") == 36


@pytest.mark.parametrize("draw", [plots.pp, plots.qq])
def test_several_fits_have_the_points_that_each_has_alone(draw):
    fits = [jl.fit(family, D.ball_bearings()) for family in (F.weibull, F.lognormal)]

    def points(ax):
        return [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]

    assert_allclose(points(draw(fits)), [points(draw(fit))[0] for fit in fits])


@pytest.mark.parametrize(("function", "odd"), [("pdf", (40, 1)), ("hazard", (8, 0.3)), ("pdf", (1, 200))])
def test_one_extreme_curve_does_not_flatten_the_others(function, odd):
    values = [{"shape": shape, "scale": scale} for shape, scale in [(0.8, 1), (1, 1), (1.5, 1), (2, 1), odd]]
    ax = plots.shapes(F.weibull, values, function)
    ax.figure.canvas.draw()
    assert all(np.median(line.get_ydata()[:100]) > 0.08 * ax.get_ylim()[1] for line in ax.lines[:4])
    assert ax.get_legend().get_window_extent().height < 0.16 * ax.figure.bbox.height


def test_the_diagnostics_have_a_row_for_each_parameter():
    found = jl.posterior(F.weibull_power, D.interval_weibull(), jl.WeakPrior(), method="mh", decorrelate=True)
    grid = np.reshape(plots.diagnostics(found).axes, (2, 3))
    assert [ax.get_ylabel() for ax in grid[:, 0]] == [
        "\N{GREEK SMALL LETTER LAMDA}",
        "\N{GREEK SMALL LETTER ALPHA}",
    ]
    assert_allclose(grid[1, 0].lines[2].get_ydata(), found.draws["alpha"][2])
    assert [ax.get_xlabel() for ax in grid[0, ::2]] == ["Draw", "Lag"]


def test_kaplan_meier_curves_of_groups_can_be_told_apart():
    arms = {"a": jl.Data.right_censored([1, 2, 3], [1, 0, 1]), "b": [2, 4]}
    lines, labels = jl.plots.nonparametric(arms).get_legend_handles_labels()
    assert labels == ["a", "b"] and lines[0].get_linestyle() != lines[1].get_linestyle()
    assert [sorted(set(np.round(line.get_ydata(), 3))) for line in lines] == [[0, 0.667, 1], [0, 0.5, 1]]
