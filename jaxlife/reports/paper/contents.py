"""The sections of a paper's results, with a caption for each table and figure. `as_latex` and `as_html` set them.

A caption says what is shown and how it was computed. It draws no conclusion, since those are the author's to write.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from jaxlife.bayes.priors.weak import WeakPrior
from jaxlife.classical.estimators.criteria import TITLES
from jaxlife.core.notation import note_with_symbols, with_symbols
from jaxlife.core.reporting import table
from jaxlife.core.status import Status, listing, sentences
from jaxlife.core.table import Table
from jaxlife.lifetimes.validation.at_trial_values import listed_values
from jaxlife.reports.paper.run import Run
from jaxlife.reports.paper.script import MEASURES, prior_text


class TableItem(NamedTuple):
    """One table. `name` is also that of its CSV file."""

    name: str
    caption: str
    table: Table


class StudyItem(NamedTuple):
    """The table of a study, which is laid out with a group of these measures for each target."""

    name: str
    caption: str
    study: Any
    measures: Sequence[str]


class FigureItem(NamedTuple):
    """Figures that share a caption, by the names of their files. `across` of them fill the width of a page."""

    name: str
    caption: str
    figures: dict[str, Figure]
    across: int


class Remark(NamedTuple):
    """A sentence between the tables: a fact about the method, or a warning."""

    text: str
    is_warning: bool = False


Item = TableItem | StudyItem | FigureItem | Remark
REPRODUCIBLE = "The script reproduce.py computes every table and figure again."
# What the reader is told is missing, for each step that has a place in the document.
TITLES_OF_STEPS = {
    "densities": "The figure of the densities",
    "hazards": "The figure of the hazards",
    "properties": "The table of properties",
    "study": "The study of the classical estimators",
    "ranks": "The table of ranks",
    "bayes_study": "The study of the Bayes estimators",
    "bayes_estimates": "The table of Bayes estimates",
    "posterior_summary": "The summary of the posterior",
    "diagnostics": "The table of the chains' diagnostics",
    "chains": "The figure of the chains",
    "description": "The description of the data",
    "ttt": "The TTT plot",
    "pp": "The P-P plot",
    "estimates": "The table of estimates",
    "comparison": "The comparison with the rivals",
    "goodness_of_fit": "The tests of fit",
    "fitted_density": "The figure of the fitted densities",
    "fitted_survival": "The figure of the fitted survival",
    "profiles": "The profile likelihoods",
    "script": "The script reproduce.py",
}
_STATISTICS = {
    "exact": "Exact times",
    "right": "Right-censored",
    "left": "Left-censored",
    "interval": "Interval-censored",
    "q1": "lower_quartile",
    "q3": "upper_quartile",
    "kurtosis": "excess_kurtosis",
}
_CONVENTIONS = {
    "Gamma(": "A Gamma has its shape and its rate.",
    "Normal(": "A Normal has its mean and its standard deviation, and a LogNormal those of the logarithm.",
}
_OF_SUMMARY = ["mean", "sd", "median", "hpd_low", "hpd_high", "mcse"]


class _Writer:
    """Makes the items of one paper. An item whose step is missing becomes a remark that says why."""

    def __init__(self, run: Run) -> None:
        self.run, self.name = run, run["family"].name
        # The first page gives the messages of the fit and the posterior, so no later page repeats them as warnings.
        self._said = [
            result.message for result in map(run.get, ("fit", "posterior")) if result and result.message
        ]

    def _missing(self, *names: str) -> list[Item]:
        return [
            Remark(f"{TITLES_OF_STEPS[name]} could not be made. {self.run.missing[name]}", True)
            for name in names
            if name in self.run.missing
        ]

    def _warnings(self, *names: str) -> list[Item]:
        found: list[Item] = []
        for text in (text for name in names for text in self.run.warnings.get(name, ())):
            if not any(said in text or text in said for said in self._said):
                self._said.append(text)
                found.append(Remark(note_with_symbols(text), True))
        return found

    def table(self, name: str, caption: str, shown: Any = lambda found: found) -> list[Item]:
        """Return a table with its warnings. `shown` chooses what the document shows; the CSV file has it all."""
        if name in self.run.missing:
            return self._missing(name)
        frame = shown(self.run[name])
        self._said += frame.attrs["notes"]
        return [TableItem(name, caption, frame), *self._warnings(name) * (name != "comparison")]

    def figures(self, captions: Mapping[str, str], across: int = 2) -> list[Item]:
        """Return a figure for each of these steps, with their warnings."""
        drawn = [
            FigureItem(name, caption, self.run.figures_of(name), across)
            for name, caption in captions.items()
            if name not in self.run.missing
        ]
        return [*drawn, *self._missing(*captions), *self._warnings(*captions)]

    def study(self, name: str, source: str, caption: str, measures: Sequence[str]) -> list[Item]:
        """Return the table of the study that the step `source` ran."""
        return self._missing(name) or [StudyItem(name, caption, self.run[source], measures)]

    def shapes(self) -> list[Item]:
        curves = self.run.get("curves")

        def caption(function: str, names: str) -> str:
            found = listing(getattr(curves, names, ()))
            return f"The {function} of {self.name}. In the order of the legend, row by row, its shapes are {found}."

        unshown = [
            f"At {with_symbols(listed_values(values))} the hazard is {shape}, but its turning points are too "
            "slight or too far apart to draw."
            for shape, values in getattr(curves, "unshown_hazards", {}).items()
        ]
        searched = "The values were chosen to show the shapes that a numerical search found."
        return [
            Remark(sentences(searched, *unshown, "The search does not prove that there is no other shape.")),
            *self.figures(
                {"densities": caption("density", "densities"), "hazards": caption("hazard", "hazards")}
            ),
            *self.table(
                "properties",
                f"Properties of {self.name} at the values of the figures. The kurtosis of a normal distribution is 3. "
                "The last column is Shannon's entropy.",
            ),
        ]

    def classical(self) -> list[Item]:
        methods, source = self.run["methods"], self.run.get("source_of_truth")
        names = "; ".join(f"{method.upper()}: {TITLES[method]}" for method in methods)
        facts = sentences(
            source and f"The true values are {source}.",
            "No estimator starts from the true values: each searches for its optimum from the sample alone.",
            "Of the six usual estimators, only those in the table are defined under this censoring."
            * ("ad" not in methods),
            "The study uses complete samples, although the data are censored; give a scheme to censor them too."
            * bool(self.run.get("is_unlike_data")),
            "The Monte Carlo standard error (MCSE) of each entry is in study.csv.",
        )
        caption = (
            "The classical estimators, with 95% Wald intervals. Those are on the log scale for a positive "
            f"quantity, and on the logit scale for a bounded one. {names}."
        )
        return [
            Remark(facts),
            *self.study("study", "classical", caption, MEASURES["classical"]),
            *self.table(
                "ranks",
                "Ranks of the estimators by the size of their bias, MSE and MRE.",
                lambda found: found.round(2),
            ),
        ]

    def _priors(self) -> str:
        priors, posterior = self.run.get("priors"), self.run.get("posterior")
        if isinstance(priors, WeakPrior):
            notes = (
                priors.for_data(self.run["family"].as_model(), self.run["data"]).notes if posterior else ()
            )
            self._said += notes
            return sentences(
                *map(with_symbols, notes),
                "The second argument of Normal is its standard deviation. The prior of a scale is centred on "
                "the geometric mean of the times, and that of a rate on its reciprocal. In the study, all "
                "replicates of one size share the priors that are scaled to the first of them.",
            )
        if not isinstance(priors, Mapping):
            return "The prior is the joint one that was given." * (priors is not None)
        each = [
            f"{prior_text(prior) or type(prior).__name__} for {with_symbols(name)}"
            for name, prior in priors.items()
        ]
        conventions = [text for kind, text in _CONVENTIONS.items() if any(kind in prior for prior in each)]
        return sentences(f"The priors are independent: {listing(each)}.", *conventions)

    def bayes(self) -> list[Item]:
        run, priors = self.run, self._priors()
        settings = run["in_study"]
        method = (
            "quadrature"
            if settings["method"] == "quadrature"
            else f"a Metropolis chain of {settings['draws']:,} draws for each sample"
        )
        return [
            *[Remark(priors)] * bool(priors),
            *self.study(
                "bayes_study",
                "bayes",
                f"The Bayes estimators by {method}, with 95% HPD intervals. "
                "The risk is the mean of each row's own loss. "
                "The samples are those of the classical study.",
                MEASURES["bayes"],
            ),
            *self.table(
                "bayes_estimates",
                "Bayes estimates from the data under three losses.",
                lambda found: _noted(
                    found, [note for note in found.attrs["notes"] if note not in self._said]
                ),
            ),
            *self.table(
                "posterior_summary",
                f"The posterior from the data, by four Metropolis chains of {run['sampler']['draws']:,} draws "
                "each, after a burn-in.",
                lambda found: _noted(
                    found.filter(_OF_SUMMARY),
                    [note for note in found.attrs["notes"] if note not in self._said],
                ),
            ),
            *self.table(
                "diagnostics",
                "Diagnostics of the chains. R-hat should be near 1, and each effective sample size (ESS) above 400.",
            ),
            *self.figures(
                {"chains": "The trace, the marginal density and the autocorrelation of each parameter."}, 1
            ),
        ]

    def data(self) -> list[Item]:
        fit = self.run.get("fit")
        is_at_limit = fit is not None and fit.status == Status.BOUNDARY
        estimates = (
            "The point at which the search stopped, which is no maximum"
            if is_at_limit
            else "Maximum likelihood estimates"
        )
        return [
            *self.table("description", "The data.", _described),
            *self.figures(
                {
                    "ttt": "The scaled total time on test. A concave curve shows a rising hazard, "
                    "and a convex one a falling hazard.",
                    "pp": f"The P-P plot of {self.name}. A good fit follows the diagonal.",
                }
            ),
            *self.table("estimates", f"{estimates}, with 95% profile likelihood intervals."),
            *self.table(
                "comparison",
                "The family and its rivals, ordered by AIC. CvM and AD are the Cramer-von Mises and "
                "Anderson-Darling statistics, W* and A* their corrections by Chen and Balakrishnan (1995), "
                "and KS the Kolmogorov-Smirnov distance.",
                _compared,
            ),
            *self.table("goodness_of_fit", f"Tests of the fit of {self.name}."),
            *self.figures(
                {
                    "fitted_density": f"The fitted densities of {self.name} and its best rivals, over the data.",
                    "fitted_survival": "The fitted survival functions, over the nonparametric estimate.",
                }
            ),
            *self.figures(
                {
                    "profiles": "The profile log-likelihood of each parameter. "
                    "Values above the dotted line lie in its 95% interval."
                },
                3,
            ),
        ]


def _noted(frame: Any, notes: list[str]) -> Table:
    frame = frame.copy()
    frame.attrs["notes"] = notes
    return frame


def _described(found: Table) -> Table:
    """Return the description without the kinds of row that the data lack."""
    row = found.iloc[0]
    kinds = [
        kind
        for kind in ("exact", "right", "left", "interval")
        if row[kind] in (0, row["n"]) and (kind == "exact" or not row[kind])
    ]
    return table(found.drop(columns=kinds).dropna(axis=1).rename(columns=_STATISTICS))


def _compared(found: Table) -> Table:
    """Return the comparison without columns that say nothing."""
    return found.dropna(axis=1, how="all").drop(
        columns=["status"] * bool((found["status"] == Status.OK).all())
    )


def sections(run: Run) -> dict[str, list[Item]]:
    """Return the items of each section that follows the first page, by its title."""
    writer = _Writer(run)
    return {
        "Shapes and properties": writer.shapes(),
        "A study of the classical estimators": writer.classical(),
        "Bayes estimates": writer.bayes(),
        "The data": writer.data(),
    }


def subtitle(run: Run) -> str:
    """Return a sentence that says which family and which data the document is about."""
    family, data = run["family"], run["data"]
    fixed = listing(f"{with_symbols(name)} = {value:g}" for name, value in family.fixed.items())
    censored = data.n - data.kinds["exact"]
    return (
        f"The family has the parameter{'s' * (len(family.parameters) > 1)} "
        f"{listing(map(with_symbols, family.parameters))}"
        f"{f', with {fixed} held fixed' * bool(family.fixed)}. "
        f"The data have {data.n:,} observations{f', of which {censored:,} are censored' * bool(censored)}."
    )


def omissions(run: Run) -> dict[str, str]:
    """Return why each part of the document is missing, by the part's title."""
    return {TITLES_OF_STEPS[name]: why for name, why in run.missing.items() if name in TITLES_OF_STEPS}
