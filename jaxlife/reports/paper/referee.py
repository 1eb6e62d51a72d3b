"""Answer the questions that a referee will ask of a new family, in plain words, from the results of a paper's steps.

Each answer is a short verdict with its evidence. Where a step that it needs is missing, the verdict is "Not known".
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxlife.core.notation import note_with_symbols, with_symbols
from jaxlife.core.status import Status, listing, sentences
from jaxlife.lifetimes.model.starts import powers_of
from jaxlife.reports import digits, misfit
from jaxlife.reports.paper.run import Run, SkippedError

_CLOSE_AIC = 2  # a smaller gap is no evidence for either family
_MANY = 0.05  # this share of a cell's replicates, or more, is many
_STRONG_CORRELATION = 0.98
_WIDE_INTERVAL = (
    100  # the ratio of the ends of a positive parameter's interval, beyond which it is barely determined
)
# An MSE is unstable if its Monte Carlo error exceeds this share of it, and this multiple of that for normal estimates.
_WILD_ERROR, _HEAVY = 0.4, 2.0
_LEAST_COVERAGE = 0.9  # of a 95% interval, beyond Monte Carlo error


class Answer(NamedTuple):
    """The answer to one question."""

    verdict: str
    evidence: str
    is_concern: bool = True  # whether the author should deal with it in the paper


def _percent(share: float) -> str:
    return f"{digits.significant(100 * share, 3 if share > 1 - _MANY else 2)}%"


def _names(parameters: Any) -> str:
    return listing(map(with_symbols, parameters))


def _maximum(run: Run) -> Answer:
    fit = run["fit"]
    message, height = note_with_symbols(fit.message), digits.fixed(fit.loglik, 2)
    if fit.status == Status.OK:
        found = f"The log-likelihood has a regular maximum of {height}."
        if "only a local one" in message:
            return Answer("Only a local one.", sentences(found, message))
        if message:
            return Answer("Yes, with a caution.", sentences(found, message))
        return Answer("Yes.", f"{found} A search from many starting values found nothing higher.", False)
    if fit.status == Status.UNIDENTIFIED:
        return Answer(
            "Yes, but it is not unique.",
            f"Many values of the parameters reach the same log-likelihood, {height}.",
        )
    if fit.status == Status.BOUNDARY:
        return Answer("No.", message)
    return Answer("Not known.", message)


def _mle_rows(run: Run) -> Any:
    table = run["study"]
    return table[(table["estimator"] == "MLE") & table["target"].isin(run["family"].parameters)]


def _identified_in_study(run: Run) -> Answer:
    """Judge by the study, for data that have no maximum at which to look."""
    rows = _mle_rows(run)
    rows = rows[rows["n"] == rows["n"].max()]
    total, size = rows["used"] + rows["failed"], f"samples of size {rows['n'].max()}"
    if len(
        on_ridge := rows["target"][rows["unidentified"] > np.maximum(rows["used"], _MANY * total)].unique()
    ):
        return Answer(
            "No.", f"In the study's {size}, {_names(on_ridge)} trade off along a ridge of equally good fits."
        )
    share = _percent((rows["used"] / total).min())
    return Answer(
        "Not by these data.",
        "The parameters cannot all be estimated, since these data give no maximum. "
        f"In the study, {share} of the {size} did give one."
        + " A redundant parameter would have prevented that in every sample."
        * bool(rows["used"].any()),
    )


def _identified(run: Run) -> Answer:
    fit, bounds = run["fit"], run["family"].bounds
    if fit.status == Status.UNIDENTIFIED:
        return Answer("No.", note_with_symbols(fit.message))
    if fit.status != Status.OK:
        return _identified_in_study(run)
    weak = [
        f"that of {with_symbols(name)} runs from {digits.roughly(low)} to {digits.roughly(high)}"
        for name, low, high in run["estimates"][["low", "high"]].itertuples()
        if low <= bounds[name][0] or high >= bounds[name][1] or 0 < _WIDE_INTERVAL * low < high
    ]
    errors = np.array(list(fit.se.values()))
    correlations = np.nan_to_num(np.triu(fit.cov / np.outer(errors, errors), 1))
    pair = np.unravel_index(np.argmax(np.abs(correlations)), correlations.shape)
    names, correlation = _names(list(bounds)[i] for i in pair), digits.fixed(correlations[pair], 3)
    strongest = f"The estimates of {names} have a correlation of {correlation}."
    strongest *= bool(abs(correlations[pair]) > _STRONG_CORRELATION)
    if weak:
        opening = "The maximum is unique, but some 95% profile intervals are very wide or reach an end of their range"
        return Answer("Only weakly.", sentences(f"{opening}: {'; '.join(weak)}.", strongest))
    if len(lost := run["estimates"].index[run["estimates"][["low", "high"]].isna().any(axis=1)]):
        return Answer(
            "Perhaps only weakly.",
            f"The profile likelihood of {_names(lost)} could not be computed as far as the ends of its interval.",
        )
    evidence = (
        "The likelihood falls away in every direction, and each 95% profile interval ends inside its range."
    )
    return Answer("Yes.", sentences(evidence, strongest), False)


def _special_values(run: Run) -> str:
    """Return a sentence on the parameters whose intervals hold 1 or 0, where many families become simpler ones."""
    family, estimates = run["family"], run.get("estimates")
    if estimates is None or run["fit"].status != Status.OK or len(family.parameters) == 1:
        return ""
    powers = (
        powers_of(family.law) or {}
    )  # the value of a scale or a rate depends on the unit, and so is never special
    held = [
        f"{with_symbols(name)} = {value}"
        for name, low, high in estimates[["low", "high"]].itertuples()
        for value in [1 if family.bounds[name][0] >= 0 and family.bounds[name][1] > 1 else 0]
        if not powers.get(name) and low < value < high
    ]
    return (
        f"The profile intervals do not rule out {' or '.join(held)}; if that gives a known family, test it."
        * bool(held)
    )


def _simpler(run: Run) -> Answer:
    fit, table, size = run["fit"], run["comparison"], len(run["family"].parameters)
    if not math.isfinite(fit.aic):
        return Answer(
            "Not known.", "The family has no finite maximum of the likelihood, and so no AIC to compare."
        )
    rivals = table[
        table["family"].isin(list(run["rivals"])) & table["status"].isin([Status.OK, Status.UNIDENTIFIED])
    ]

    def against(rival: Any) -> str:
        count = f"{rival['k']:.0f} parameter{'s' * bool(rival['k'] != 1)}"
        return f"The rival {rival['family']}, with {count}, has an AIC of {digits.fixed(rival['aic'], 1)}."

    own, special = (
        f"This family's AIC is {digits.fixed(fit.aic, 1)}, and lower is better.",
        _special_values(run),
    )
    smaller, as_good = rivals[rivals["k"] < size], rivals[rivals["aic"] < fit.aic + _CLOSE_AIC]
    shown = pd.concat([as_good.head(1), smaller.head(1)]).drop_duplicates("family")
    is_close = (shown["aic"] - fit.aic).abs().lt(_CLOSE_AIC).any()
    evidence = sentences(
        own,
        *(against(row) for _, row in shown.iterrows()),
        f"A gap under {_CLOSE_AIC} means little." * bool(is_close),
        special,
    )
    if len(smaller) and smaller.iloc[0]["aic"] < fit.aic + _CLOSE_AIC:
        return Answer("Yes.", evidence)
    if len(as_good):
        is_clear = as_good.iloc[0]["aic"] < fit.aic - _CLOSE_AIC
        return Answer(
            f"None with fewer parameters, but another rival fits {'better' if is_clear else 'about as well'}.",
            evidence,
        )
    if smaller.empty:
        return Answer(
            "Not known.", sentences("No rival with fewer parameters was fitted.", special), size > 1
        )
    return Answer("None of the rivals does.", evidence, bool(special))


def _fits(run: Run) -> Answer:
    if run["data"].kinds["right"] == run["data"].n:
        return Answer("Not known.", "No unit has failed, so there is nothing to test the fit against.")
    if math.isnan(p := misfit.joint_p(tests := run["goodness_of_fit"])):
        return Answer("Not known.", sentences(*tests.attrs["notes"]))
    found = tests["p_bootstrap"].dropna()
    evidence = (
        f"The tests of fit give the p-values {listing(map(digits.p_value, found))}. "
        "These come from a bootstrap, and so allow for the estimation of the parameters. By Bonferroni's "
        f"rule, a p-value must be below {digits.roughly(misfit.LEVEL / len(found))} to show a misfit."
    )
    return Answer("No.", evidence) if p < misfit.LEVEL else Answer("No misfit was found.", evidence, False)


def _worst(table: Any, column: str) -> tuple[Any, float]:
    """Return the row of a study's table in which this count is the largest share of the replicates, and that share."""
    shares = table[column] / (table["used"] + table["failed"])
    return table.loc[shares.idxmax()], shares.max()


def _commonest(reasons: Any, column: str) -> str:
    explanation = reasons.groupby("explanation")[column].sum().idxmax()
    first = explanation[0].lower() if explanation[1].islower() else explanation[0]
    return f"The commonest cause: {first}{explanation[1:]}"


def _failures(run: Run) -> Answer:
    row, share = _worst(run["study"], "failed")
    if share == 0:
        return Answer("No.", "Every estimator gave an estimate in every replicate.", False)
    of_mle, mle_share = _worst(_mle_rows(run), "failed")
    evidence = sentences(
        f"The MLE did not exist, or was not unique, in {_percent(mle_share)} of the samples of size {of_mle['n']}."
        * bool(mle_share),
        f"{row['estimator']} failed most often, in {_percent(share)} of the samples of size {row['n']}."
        * bool(share > mle_share),
        _commonest(run["study_failures"], "failed"),
        "The tables leave those replicates out, and show the share that was used.",
    )
    return Answer("Yes.", evidence) if share >= _MANY else Answer("Only a few.", evidence, False)


def _stability(run: Run) -> Answer:
    table = run["study"].query("used > 1")
    if table.empty:
        return Answer("Not known.", "Hardly any replicate had an estimate.")
    errors = (table["mse_mcse"] / table["mse"]).where(table["mse"] > 0, 0.0).fillna(math.inf)
    # Normal estimates would give their MSE this relative error. More than that comes from heavy tails.
    is_wild = errors > np.maximum(_WILD_ERROR, _HEAVY * np.sqrt(2 / table["used"]))
    if not is_wild.any():
        return Answer(
            "Yes.", f"The Monte Carlo error of each MSE is at most {_percent(errors.max())} of it.", False
        )
    return Answer(
        "No.",
        f"A few extreme estimates of {_names(table['target'][is_wild].unique())} decide the bias and the MSE, "
        f"at sample sizes up to {table['n'][is_wild].max()}. Those measures and the ranks may change with the "
        "seed, and the true MSE may be infinite. Try other true values or larger samples, or report the "
        "medians of the study's estimates().",
    )


def _coverage(run: Run) -> Answer:
    rows = _mle_rows(run).dropna(subset="coverage")
    if rows.empty:
        return Answer("Not known.", "No replicate had an interval for the parameters.")
    row = rows.loc[rows["coverage"].idxmin()]
    is_low = row["coverage"] + 2 * row["coverage_mcse"] < _LEAST_COVERAGE
    evidence = (
        f"The lowest coverage of the MLE's 95% intervals was {_percent(row['coverage'])}, for "
        f"{with_symbols(row['target'])} in samples of size {row['n']}."
    )
    error = f"Its Monte Carlo standard error is {_percent(row['coverage_mcse'])}."
    return (
        Answer("Not always.", f"{evidence} Prefer profile intervals.")
        if is_low
        else Answer("About as often as they should.", f"{evidence} {error}", False)
    )


def _bayes(run: Run) -> Answer:
    posterior, troubles = run["posterior"], []
    on_data = (
        "On the data, the chains passed their checks of convergence, and missed no part of the posterior."
    )
    if (
        doubts := [posterior.message]
        if posterior.status != Status.OK
        else run.warnings["bayes_estimates"][:1]
    ):
        troubles.append(on_data := f"On the data: {note_with_symbols(doubts[0])}")
    in_study = ""
    if (table := run.get("bayes_study")) is not None:
        row, share = _worst(table.assign(doubtful=table["flagged"] + table["failed"]), "doubtful")
        in_study = (
            f"In the study, {_percent(share)} of the estimates at n = {row['n']} could not be computed or were "
            "flagged as unreliable."
            if share
            else "In the study, every estimate passed its checks."
        )
        if share >= _MANY:
            reasons = run["bayes_study_failures"]
            troubles.append(
                in_study := sentences(
                    in_study, _commonest(reasons.assign(both=reasons["failed"] + reasons["flagged"]), "both")
                )
            )
            in_study += " For longer chains, edit the setting in_study in reproduce.py." * (
                "R-hat" in in_study
            )
        rows = table.dropna(subset="coverage")
        if len(poor := rows[rows["coverage"] + 2 * rows["coverage_mcse"] < _LEAST_COVERAGE]):
            worst = poor.loc[poor["coverage"].idxmin()]
            troubles.append(
                f"The 95% intervals of {with_symbols(worst['target'])} covered only {_percent(worst['coverage'])} "
                f"in samples of size {worst['n']}."
            )
            in_study = sentences(in_study, troubles[-1])
    leaning = "The data do not determine all the parameters, so the estimates depend on the priors." * (
        getattr(run.get("fit"), "status", Status.OK) in (Status.BOUNDARY, Status.UNIDENTIFIED)
    )
    evidence = sentences(on_data, in_study, leaning)
    return Answer("Only with care.", evidence) if troubles or leaning else Answer("Yes.", evidence, False)


_QUESTIONS: dict[str, Callable[[Run], Answer]] = {
    "Does the maximum of the likelihood exist?": _maximum,
    "Are all parameters identified?": _identified,
    "Does a simpler family fit as well?": _simpler,
    "Does the family fit the data?": _fits,
    "Did many replicates of the study fail?": _failures,
    "Are the study's results stable?": _stability,
    "Do the intervals cover the true values?": _coverage,
    "Can the Bayes estimates be trusted?": _bayes,
}


def answers(run: Run) -> dict[str, Answer]:
    """Return the answer to each question."""

    def answered(question: Callable[[Run], Answer]) -> Answer:
        try:
            return question(run)
        except SkippedError as cause:
            return Answer("Not known.", f"A result that is needed could not be made. {cause}")
        except Exception as error:  # one odd result must not cost the user all the others
            return Answer("Not known.", f"The results could not be judged ({type(error).__name__}: {error}).")

    return {text: answered(question) for text, question in _QUESTIONS.items()}
