"""Tables in LaTeX have a journal's notation, lose no figure when they are cut up, and fit the page."""

import functools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import Gamma
from support import quietly
from typeset import document, overfull_boxes

import jaxlife as jl
from jaxlife.core.latex.text import latex_label

F, S = jl.families, jl.schemes
FAMILY, DATA = F.modified_extended_exponential, jl.datasets.air_conditioning()


@functools.cache
def wide_study():
    truths = [{"lam": 0.8, "alpha": alpha} for alpha in (0.5, 2)]
    estimators = {"MLE": jl.Classical(), "Maximum product of spacings": jl.Classical("mps")}
    with quietly():
        return jl.simulate(
            F.weibull_power,
            truth=truths,
            n=[4, 20, 30, 40, 50],
            scheme=[S.Complete(), S.HybridTypeI(3, 0.4)],
            estimators=estimators,
            targets=["lam", "alpha", jl.Survival(0.5), jl.Hazard(0.5), jl.Quantile(0.1)],
            replicates=30,
        )


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("lam", r"$\lambda$"),
        ("theta_2", r"$\theta_{2}$"),
        ("b1", "$b_{1}$"),
        ("a*lam", r"$a*\lambda$"),
        ("E[T^-1]", "$E[T^{-1}]$"),
        ("S(2 | T > 1)", "$S(2 | T > 1)$"),
        ("wear:beta", r"wear:$\beta$"),
        ("mean of beta", "mean of beta"),
        ("scale:arm[T.alpha]", "scale:arm{[}T.alpha]"),
        ("a^2^3", r"a\textasciicircum{}2\textasciicircum{}3"),
        ("a_1_2", r"a\_1\_2"),
    ],
)
def test_symbols(label, latex):
    assert latex_label(label) == latex


def test_every_table_has_the_same_symbols_and_a_journals_headings():
    comparison = jl.compare([F.weibull_power, F.gamma], DATA, full=True)
    properties = jl.properties(F.weibull_power, {"lam": 0.5, "alpha": 2}, jl.Mean())
    for result in (
        comparison,
        comparison.fits["weibull_power"],
        properties,
        wide_study(),
        wide_study().table(),
    ):
        latex = result.to_latex()
        assert r"$\lambda$" in latex and not re.search(r"\b(lam|nll|se|low)\b|ks\\_p|\\_(star|mcse)", latex)
    assert r"$-\log L$" in comparison.to_latex() and "\ngamma & " in comparison.to_latex()
    assert "$0.5$ & $2$ & " in properties.to_latex()


@given(st.integers(1, 90), st.integers(1, 25), st.sampled_from([None, "A caption"]), st.integers(200, 600))
def test_each_figure_stands_once_beside_its_label(rows, columns, caption, width):
    values = np.arange(rows * columns).reshape(rows, columns)
    table = jl.Table(
        values, index=[f"row{i}" for i in range(rows)], columns=[f"c{j}" for j in range(columns)]
    )
    found = []
    for line in table.to_latex(caption=caption, width=width).splitlines():
        if line.startswith(" & "):
            heads = re.findall(r"c(\d+)", line)
        elif match := re.match(r"row(\d+)", line):
            found += [
                (int(x), int(match[1]) * columns + int(j))
                for x, j in zip(re.findall(r"\$(\d+)\$", line), heads, strict=True)
            ]
    assert sorted(found) == [(x, x) for x in range(rows * columns)]


def test_the_user_can_keep_a_table_whole():
    assert wide_study().to_latex().count(r"\begin{tabular}") > 2
    assert wide_study().to_latex(width=np.inf, longtable=False).count(r"\begin{tabular}") == 1
    with pytest.raises(ValueError, match="in points"):
        wide_study().to_latex(width="10cm")


@functools.cache
def every_kind_of_result():
    priors = {"alpha": Gamma(2, 4), "lam": Gamma(2, 20), "beta": Gamma(2, 200)}
    study, long_name = wide_study(), "a_very_long_name_" * 6
    with quietly():
        posterior = jl.posterior(FAMILY, DATA, priors, method="mh", draws=500)
        comparison = jl.compare(
            [FAMILY, F.gamma, F.lomax, F.kumaraswamy_inverse_exponential], DATA, full=True
        )
    fit = comparison.fits[FAMILY.name]
    return [
        study,
        study.table(["rmse", "risk"]),
        study.ranks(),
        study.reasons(),
        posterior,
        posterior.diagnostics(),
        posterior.order_statistics(30),
        comparison,
        comparison.set_index("family").T,
        fit,
        fit.gof(replicates=0),
        fit.summary(jl.Mean().named(long_name)),
        jl.kaplan_meier(jl.datasets.carbon_fibres()),
        jl.properties(FAMILY, [fit.params], [jl.Moment(r) for r in range(1, 12)]),
        jl.Table({long_name: ["W" * 90, "MANY WORDS " * 30], "x": [-1e-300, np.inf]}),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "width", "options"),
    [
        (10, None, {}),
        (11, None, {"caption": "A caption " * 12}),
        (12, None, {"caption": "C"}),
        (10, 455, {"longtable": True}),
    ],
)
def test_every_table_fits_the_page(size, width, options, tmp_path):
    options = options | ({"width": width} if width else {})
    tables = [result.to_latex(**options) + r"\clearpage" for result in every_kind_of_result()]
    tables.append(wide_study().to_latex(across="estimator", measures=["mse", "mse_mcse", "risk"], **options))
    page = rf"\usepackage{{longtable}}\textwidth={width}pt" if width else ""
    assert overfull_boxes(document(tables, size, preamble=page), tmp_path) == []


@pytest.mark.slow
def test_a_table_that_is_kept_whole_does_not_fit(tmp_path):
    latex = wide_study().to_latex(width=np.inf, longtable=False, caption="C")
    assert len(overfull_boxes(document([latex]), tmp_path)) == 2


def test_few_digits_do_not_hide_the_gap_between_two_aics():
    text = jl.Table({"aic": [1451.2, 1453.9, 2.5e7]}).to_latex(digits=3)
    assert "$1451$" in text and "$1454$" in text and r"2.50 \times 10^{7}" in text
