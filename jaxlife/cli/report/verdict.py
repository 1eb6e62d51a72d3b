"""Decide what an analysis comes to: the family to use, the lives that it gives, and what to beware of.

The best family is the first by AIC whose status is "ok" or "unidentified". Its lives are the mean and B10, the time by
which 10% of the units fail. The cautions are in plain words, for a reader who is no statistician.
"""

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

from jaxlife.classical.comparison import REFUSED
from jaxlife.classical.result import Fit
from jaxlife.cli.analysis import Analysis
from jaxlife.core.status import InferenceWarning, Status, listing
from jaxlife.core.targets import Quantity, as_targets
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.targets import Mean, Quantile
from jaxlife.plots.data import last_time
from jaxlife.reports import digits, misfit

B10 = 0.1  # the share of the units that has failed by the B10 life
CLOSE_AIC = 2  # a smaller gap is no evidence for either family
_FEW_FAILURES = 10  # with fewer, intervals from the curvature of the likelihood cover too seldom
_REPLICATES = 400  # bootstrap samples for the tests of fit
_IN_PLAIN_WORDS = {
    REFUSED: "no fit could be tried",
    Status.BOUNDARY: "no best fit exists for these data",
    Status.UNIDENTIFIED: "the data cannot determine every parameter",
    Status.NOT_CONVERGED: "no fit was found",
    Status.UNRELIABLE: "the fit failed its own checks",
}


class Life(NamedTuple):
    """An estimate of a life, or of another target, with the ends of its confidence interval."""

    estimate: float
    low: float
    high: float
    side: str = "both"

    @property
    def texts(self) -> tuple[str, str]:
        """The rounded estimate, and its interval or its bound in words."""
        if self.side == "both" or math.isnan(self.low):
            estimate, low, high = digits.with_interval(self.estimate, self.low, self.high)
            return estimate, "no interval" if math.isnan(self.low) else f"{low} to {high}"
        # A bound is rounded outwards, so that the words stay true.
        words, end, rounding = (
            ("at least", self.low, math.floor) if self.side == "lower" else ("at most", self.high, math.ceil)
        )
        reach = 2 * abs(end - self.estimate)
        return digits.rounded(self.estimate, reach), f"{words} {digits.rounded(end, reach, rounding)}"


def life_of(fit: Fit, target: Quantity, analysis: Analysis) -> Life:
    """Return the fit's estimate of one target, with its interval at the analysis's level and side."""
    columns = fit.solution.columns(as_targets(fit.solution.model, [target]), analysis.level, analysis.side)
    estimate, low, high = (float(columns[name][0]) for name in ("estimate", "low", "high"))
    return Life(estimate, low, high, analysis.side)


class Verdict:
    """The conclusions of an analysis.

    `usable` has the name and the fit of each family that may give the answer, best first. `name` and `fit` are those of
    the best, or "" and None if there is none.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.usable = analysis.usable
        self.name = self.usable[0][0] if self.usable else ""
        self.fit: Fit | None = dict(self.usable).get(self.name)

    def _lives(self, fit: Fit, place: dict[str, Any]) -> tuple[Life, Life]:
        return life_of(fit, Quantile(B10, **place), self.analysis), life_of(fit, Mean(**place), self.analysis)

    @cached_property
    def lives(self) -> dict[str, tuple[Life, Life]]:
        """The B10 and the mean life under the best fit, for each label in `analysis.places`."""
        places = self.analysis.places
        return {label: self._lives(self.fit, place) for label, place in places.items()} if self.fit else {}

    @cached_property
    def misfit_p(self) -> float:
        """The p-value of the best family's fit, as Bonferroni's bound over the bootstrap tests of fit.

        It is NaN if the tests cannot be run or trusted. They are not tried for larger models or for very many rows or
        failures.
        """
        fit = self.fit
        if fit is None or not isinstance(fit.family, Family) or not misfit.is_worth_testing(fit.data):
            return math.nan
        with warnings.catch_warnings():
            warnings.simplefilter("error", InferenceWarning)
            try:
                return misfit.joint_p(fit.gof(replicates=_REPLICATES))
            except (ValueError, InferenceWarning):
                return math.nan

    @property
    def is_misfit(self) -> bool:
        """Whether the tests of fit reject the best family. It is False if they were not run."""
        return self.misfit_p < misfit.LEVEL

    @property
    def standing(self) -> str:
        """A sentence or two on how the best family compares with the others, or "" if there is no comparison."""
        if self.fit is None or len(self.analysis.candidates) == 1:
            return ""
        rivals = {name: fit for name, fit in self.usable[1:] if fit.aic - self.fit.aic < CLOSE_AIC}
        if not rivals:
            return "No other family that was tried comes close to it, by AIC." * (len(self.usable) > 1)
        text = f"The data do not rule out {listing(rivals)}."
        if len(self.analysis.places) != 1:
            return text
        ((label, place),) = self.analysis.places.items()
        of_rivals = (self._lives(fit, place) for fit in rivals.values())
        b10s, means = zip(self.lives[label], *of_rivals, strict=True)
        return (
            f"{text} Across these families, the estimate of B10 is {_spread(b10s)}, and that of the mean "
            f"{_spread(means)}."
        )

    def _of_fits(self) -> list[str]:
        """Return a caution for each status other than "ok", naming the families that have it."""
        by_status = {
            words: [c.name for c in self.analysis.candidates if c.status == status]
            for status, words in _IN_PLAIN_WORDS.items()
        }
        return [
            f"For {listing(names)}, {words}: see the comparison."
            for words, names in by_status.items()
            if names
        ]

    def _of_conditions(self) -> list[str]:
        """Return a caution for each value of a stress in `--at` that lies outside the range that was tested."""
        tested = self.analysis.reading.data.covariates
        stresses = getattr(self.fit and self.fit.family, "stresses", ())
        asked = dict.fromkeys((name, at[name]) for at in self.analysis.conditions for name in stresses)
        return [
            f"{name} = {value:g} is outside the tested range of {tested[name].min():g} to {tested[name].max():g}, so "
            "the lives there are extrapolations."
            for name, value in asked
            if tested is not None and not tested[name].min() <= value <= tested[name].max()
        ]

    def _of_evidence(self) -> list[str]:
        """Return the cautions about the best fit: a misfit, few failures, extrapolation or an infinite mean."""
        data, found = self.analysis.reading.data, []
        if self.is_misfit:
            found.append(
                f"The {self.name} does not fit these data well, so these estimates may mislead. See the plot."
            )
        if (failures := data.n - data.kinds["right"]) < _FEW_FAILURES:
            found.append(
                f"Only {failures} of the units failed, so the intervals are rough and probably too narrow."
            )
        longest, unit = last_time(data), self.analysis.reading.time_unit
        beyond = [
            name
            for i, name in enumerate(("B10", "the mean"))
            if any(longest < lives[i].estimate < math.inf for lives in self.lives.values())
        ]
        if beyond:
            found.append(
                f"No unit was seen past {digits.rounded(longest)}{f' {unit}' * bool(unit)}, so {listing(beyond)} "
                f"{'are extrapolations' if beyond[1:] else 'is an extrapolation'} from the model."
            )
        found += self._of_conditions()
        if any(mean.estimate == math.inf for _, mean in self.lives.values()):
            found.append("The fitted tail is so long that there is no finite mean. Go by a quantile.")
        return found

    def cautions(self) -> list[str]:
        """Return the warnings for the top of the report. The fits' technical messages are left to the comparison.

        Call this after everything else has been estimated, since estimating may add to `analysis.warnings`.
        """
        data = self.analysis.reading.data
        of_evidence = self._of_evidence() if self.fit else []
        if data.kinds["right"] == data.n:
            of_evidence.append("No unit has failed, so the data show only that lives are longer than these.")
        technical = {f"{c.name}: {c.message}" for c in self.analysis.candidates}
        return [
            *(text for text in self.analysis.warnings if text not in technical),
            *of_evidence,
            *self._of_fits(),
        ]


def _spread(lives: tuple[Life, ...]) -> str:
    """Return the range of the estimates as text, such as "120 to 150"."""
    values = [life.estimate for life in lives if not math.isnan(life.estimate)] or [math.nan]
    return " to ".join(dict.fromkeys(map(digits.roughly, (min(values), max(values)))))
