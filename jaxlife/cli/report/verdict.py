"""What an analysis comes to: the family to use, the life that it gives, and what to beware of, in plain words."""

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

from jaxlife.classical.comparison import Candidate
from jaxlife.classical.result import Fit
from jaxlife.cli.analysis import Analysis
from jaxlife.cli.report import digits
from jaxlife.core.status import InferenceWarning, Status, listing
from jaxlife.core.targets import Quantity, as_targets
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.targets import Mean, Quantile
from jaxlife.plots.data import last_time

B10 = 0.1
CLOSE_AIC = 2  # a smaller gap is no evidence for either family
_FEW_FAILURES = 10  # with fewer, intervals from the curvature of the likelihood cover too seldom
_MISFIT = 0.05  # the level of the tests of fit, all together
_REPLICATES, _MOST_TESTED_ROWS = 400, 2000  # beyond so many rows the refits would take longer than the report
_IN_PLAIN_WORDS = {
    Status.BOUNDARY: "no best fit exists for these data",
    Status.UNIDENTIFIED: "the data cannot fix every parameter",
    Status.NOT_CONVERGED: "no fit was found",
    Status.UNRELIABLE: "the fit failed its own checks",
}


class Life(NamedTuple):
    estimate: float
    low: float
    high: float


def life_of(fit: Fit, target: Quantity, level: float) -> Life:
    columns = fit.solution.columns(as_targets(fit.solution.model, [target]), level)
    return Life(*(float(columns[name][0]) for name in Life._fields))


def _is_usable(candidate: Candidate) -> bool:
    """On a ridge the parameters are arbitrary, but a life that is the same along it keeps its interval."""
    return candidate.fit is not None and candidate.status in (Status.OK, Status.UNIDENTIFIED)


class Verdict:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.usable = [(c.name, c.fit) for c in analysis.candidates if _is_usable(c) and c.fit is not None]
        self.name = self.usable[0][0] if self.usable else ""
        self.fit: Fit | None = dict(self.usable).get(self.name)

    def _lives(self, fit: Fit, place: dict[str, Any]) -> tuple[Life, Life]:
        level = self.analysis.level
        return life_of(fit, Quantile(B10, **place), level), life_of(fit, Mean(**place), level)

    @cached_property
    def lives(self) -> dict[str, tuple[Life, Life]]:
        """B10 and the mean of each distribution that the model has."""
        places = self.analysis.places
        return {label: self._lives(self.fit, place) for label, place in places.items()} if self.fit else {}

    @cached_property
    def misfit_p(self) -> float:
        """Bonferroni's bound over the bootstrap tests of fit; NaN where they cannot be had."""
        fit = self.fit
        if fit is None or not isinstance(fit.family, Family) or len(fit.data) > _MOST_TESTED_ROWS:
            return math.nan
        with warnings.catch_warnings():
            warnings.simplefilter("error", InferenceWarning)
            try:
                found = fit.gof(replicates=_REPLICATES)["p_bootstrap"].dropna()
            except (ValueError, InferenceWarning):
                return math.nan
        return min(float(found.min()) * len(found), 1.0) if len(found) else math.nan

    @property
    def is_misfit(self) -> bool:
        return self.misfit_p < _MISFIT

    @property
    def standing(self) -> str:
        """How the family compares with the others."""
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
        return f"{text} Across these families, B10 is {_spread(b10s)} and the mean {_spread(means)}."

    def _of_fits(self) -> list[str]:
        by_status = {
            words: [c.name for c in self.analysis.candidates if c.status == status]
            for status, words in _IN_PLAIN_WORDS.items()
        }
        return [
            f"For {listing(names)}, {words}: see the comparison."
            for words, names in by_status.items()
            if names
        ]

    def _of_evidence(self) -> list[str]:
        data, found = self.analysis.reading.data, []
        if self.is_misfit:
            found.append(
                f"The {self.name} does not fit these data well, so these figures may mislead. See the plot."
            )
        if (failures := data.n - data.kinds["right"]) < _FEW_FAILURES:
            found.append(
                f"Only {failures} of the units failed, so the intervals are rough and probably too narrow."
            )
        longest = last_time(data)
        beyond = [
            name
            for i, name in enumerate(("B10", "the mean"))
            if any(longest < lives[i].estimate < math.inf for lives in self.lives.values())
        ]
        if beyond:
            found.append(
                f"No unit was seen past {digits.rounded(longest)}, so {listing(beyond)} "
                f"{'rest' if beyond[1:] else 'rests'} on the model's shape."
            )
        if any(mean.estimate == math.inf for _, mean in self.lives.values()):
            found.append("The fitted tail is so long that there is no finite mean. Go by a quantile.")
        return found

    def cautions(self) -> list[str]:
        """Call it last, since estimating a life may add a warning."""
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
    values = [life.estimate for life in lives if not math.isnan(life.estimate)] or [math.nan]
    return " to ".join(dict.fromkeys(map(digits.roughly, (min(values), max(values)))))
