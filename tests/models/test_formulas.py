"""Formulas and covariates that could be read as another model. Log-normal fits are checked by least squares."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.cli import main

RANDOM = np.random.default_rng(0)
CELSIUS, X = np.repeat([80.0, 110, 150], 8), RANDOM.uniform(0.5, 1.5, 24)
TIMES = np.exp(0.7 * 11604.518 / (CELSIUS + 273.15) - 18 + X + 0.2 * RANDOM.normal(size=24))
LOTS = np.tile(["A", "B", "C"], 8)
FRAME = pd.DataFrame({"celsius": CELSIUS, "kelvin": CELSIUS + 273.15, "x": X, "y": X[::-1], "lot": LOTS})


def fitted(formula, frame=FRAME, **columns):
    data = jl.Data.exact(TIMES, covariates=frame.assign(**columns))
    return jl.fit(jl.Regression(jl.families.lognormal, mu=formula), data)


def check(fit, *columns):
    expected = np.linalg.lstsq(np.column_stack([np.ones(24), *columns]), np.log(TIMES))[0]
    assert_allclose(list(fit.params.values())[:-1], expected, rtol=1e-6)


def mean_log(fit, **at):
    return np.log(fit.estimate(jl.Quantile(0.5, at=at)))


@pytest.mark.parametrize(
    "formula",
    ["arrhenius(celsius)", "arrhenius(kelvin, unit='K')", "arrhenius(f, 'F')", "arrhenius(kelvin - 273.15)"],
)
def test_arrhenius_in_each_unit(formula):
    check(fitted(formula, f=1.8 * CELSIUS + 32), 11604.518 / (CELSIUS + 273.15))


@pytest.mark.parametrize(
    ("formula", "unit"),
    [
        ("arrhenius(kelvin)", "K"),
        ("arrhenius(T)", "K"),
        ("arrhenius(TempF)", "F"),
        ("arrhenius(celsius, 'K')", "C"),
    ],
)
def test_arrhenius_in_a_doubtful_unit(formula, unit):
    with pytest.warns(jl.InferenceWarning, match=f"unit='{unit}'"):
        fitted(formula, T=CELSIUS + 273, TempF=CELSIUS)
    assert fitted("arrhenius(T, unit='C')", T=CELSIUS + 273).status == "ok"


@pytest.mark.parametrize(
    ("formula", "advice", "column"),
    [
        ("1/kelvin", "I(1/kelvin)", 1 / (CELSIUS + 273.15)),
        ("x + x**2", "I(x**2)", X**2),
        ("x + x^2", "I(x**2)", X**2),
        ("log(x)^2", "I(log(x)**2)", np.log(X) ** 2),
        ("x*x", "I(x*x)", X**2),
        ("x/y", "I(x/y)", X / X[::-1]),
        ("x - y", "I(x - y)", X - X[::-1]),
    ],
)
def test_arithmetic_outside_a_call_points_to_what_works(formula, advice, column):
    with pytest.warns(jl.InferenceWarning) as caught:
        fitted(formula)
    assert f"write {advice}." in str(caught[0].message)
    check(fitted(advice), column)


@pytest.mark.parametrize(
    "formula", ["(x + y)**2", "lot/x", "x*y - y", "x - 1", "I(x / y - (x - y)**2)", "x*y - x:y"]
)
def test_the_operators_of_formulas_get_no_warning(formula):
    assert fitted(formula).status == "ok"


def test_exp10_and_decimals():
    check(fitted("exp10(x)"), 10**X)
    fit = fitted("volts", volts=[Decimal(f"{value:.0f}.5") for value in CELSIUS])
    check(fit, CELSIUS + 0.5)
    assert mean_log(fit, volts=Decimal("90.5")) == mean_log(fit, volts=90.5)


@pytest.mark.parametrize(
    "formula", ["lot", "C(lot, Treatment('__other__'))", "I(lot == '__other__') + I(lot == 'B')"]
)
def test_a_level_with_underscores(formula):
    fit = fitted(formula, lot=np.tile(["A", "B", "__other__"], 8))
    assert mean_log(fit, lot="__other__") == pytest.approx(np.log(TIMES[2::3]).mean())
    assert "jaxlife" not in "".join(fit.params)


def test_levels_that_differ_in_a_space():
    with pytest.warns(jl.InferenceWarning, match="differ only in spaces"):
        fit = fitted("lot", lot=np.tile(["A", "B", "B "], 8))
    assert_allclose(
        [mean_log(fit, lot=lot) for lot in ("B", "B ")], np.log(TIMES).reshape(8, 3).mean(axis=0)[1:]
    )


def test_a_value_outside_the_levels_is_refused():
    with pytest.raises(jl.DataError, match="no level 'C'"):
        fitted("C(lot, levels=['A', 'B'])")
    fit = fitted("C(np.round(celsius))")
    assert mean_log(fit, celsius=110.2) == pytest.approx(np.log(TIMES[8:16]).mean())
    with pytest.raises(jl.DataError, match="no level 95"):
        mean_log(fit, celsius=95)


@pytest.mark.parametrize("formula", ["C(celsius, Treatment(110))", "C(celsius, levels=[110, 80, 150])"])
def test_numbers_name_the_levels_of_a_factor_that_was_read(formula, tmp_path, capsys):
    FRAME[["celsius"]].assign(hours=TIMES).to_csv(file := tmp_path / "ovens.csv", index=False)
    data = jl.read_data(file, factors="celsius")
    fit = jl.fit(jl.Regression(jl.families.lognormal, mu=formula), data)
    check(fit, CELSIUS == 80, CELSIUS == 150)
    assert mean_log(fit, celsius=150) == pytest.approx(np.log(TIMES[16:]).mean())
    assert main(["fit", str(file), "--family=lognormal", f"--formula=mu={formula}"]) == 0
    assert "[T.80]" in capsys.readouterr().out


def test_braces_that_use_a_whole_column_give_no_prediction():
    with pytest.raises(jl.DataError, match="whole column"):
        mean_log(fitted("{x - x[0]}"), x=1)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("x` + I(print('ran') or x) + `x", "`{}`"),
        ("x') + I(print('ran') or x) + Q('x", "Q('{}')"),
        ("`1`", "`{}`"),
    ],
)
def test_a_header_with_quotes_is_never_evaluated(header, spelling, capsys):
    check(fitted(spelling.format(header), **{header: CELSIUS}), CELSIUS)
    text = FRAME[["x"]].assign(hours=TIMES, **{header: CELSIUS}).to_csv(index=False)
    data = jl.read_data(io.StringIO(text), covariates=["x", header])
    check(jl.fit(jl.Regression(jl.families.lognormal, mu=spelling.format(header)), data), CELSIUS)
    assert "ran" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "cause"), [("C(serial)", "3,000 levels"), ("C(a):C(b)", "3,000 combinations")]
)
def test_too_many_levels_are_refused_at_once(formula, cause):
    serial = np.arange(3000)
    data = jl.Data.exact(serial + 1, covariates={"serial": serial, "a": serial % 60, "b": serial // 60})
    with pytest.raises(jl.DataError, match=cause):
        jl.fit(jl.Regression(jl.families.weibull, scale=formula), data)


def test_a_condition_that_cannot_mean_what_was_asked_warns():
    motors = jl.datasets.motor_insulation()
    frame = motors.covariates.assign(arm=np.arange(len(motors)) % 2)
    data = jl.Data(motors.lower, motors.upper, count=motors.count, covariates=frame)
    fit = jl.fit(jl.Regression(jl.families.weibull, scale="arrhenius(celsius)"), data)
    with pytest.warns(jl.InferenceWarning, match="at= has no effect, since the model does not use 'arm'"):
        fit.estimate(jl.Average(jl.Mean(at={"arm": 1}), over=frame))
    with pytest.warns(
        jl.InferenceWarning, match="celsius = 403.15 is far outside the range of the data, 150 to 220"
    ):
        fit.estimate(jl.Mean(at={"celsius": 403.15}))
    assert fit.estimate(jl.Mean(at={"celsius": -40})) > fit.estimate(jl.Mean(at={"celsius": 250}))
    in_kelvin = jl.Data(
        motors.lower, motors.upper, count=motors.count, covariates={"k": frame["celsius"] + 273.15}
    )
    fit = jl.fit(jl.Regression(jl.families.weibull, scale="arrhenius(k, unit='K')"), in_kelvin)
    with pytest.warns(jl.InferenceWarning, match="same unit"):
        fit.estimate(jl.Mean(at={"k": 130}))


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("factor(celsius)", "write C"),
        ("ln(celsius)", "write log"),
        ("Surv(t, d) ~ celsius", "right-hand side"),
    ],
)
def test_a_formula_in_the_words_of_other_software_gets_advice(formula, advice):
    with pytest.raises(ValueError, match=advice):
        jl.fit(jl.Regression(jl.families.weibull, aft=formula), jl.datasets.motor_insulation())


def test_a_ratio_that_is_no_hazard_ratio_says_so():
    data = jl.datasets.motor_insulation()
    fit = jl.fit(jl.Regression(jl.families.weibull, ph="center(celsius)", shape="center(celsius)"), data)
    with pytest.warns(jl.InferenceWarning, match="celsius in more than one formula"):
        assert "neither hazard ratios" in repr(fit.summary(ratios=True))
    plain = jl.fit(jl.Regression(jl.families.weibull, ph="center(celsius)"), data)
    assert "neither" not in repr(plain.summary(ratios=True))
