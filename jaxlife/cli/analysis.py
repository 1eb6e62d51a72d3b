"""The result of `jaxlife fit` on one file: the data as they were read, the fits and any posteriors.

`pipeline.analyse` fills in an `Analysis`, and all three forms of output are made from it, so that they agree. `text`
gives the tables for a terminal, `record` gives the JSON, and the `report` package writes the HTML page.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jaxlife.classical.comparison import Candidate
from jaxlife.classical.result import Fit
from jaxlife.core.status import Status
from jaxlife.core.targets import Quantity, as_targets
from jaxlife.reader.read_data import Reading

if TYPE_CHECKING:
    from jaxlife.bayes.result import Posterior


def _json_ready(value: Any) -> Any:
    """Return a copy of nested dictionaries and lists with None in place of NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _json_ready(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(part) for part in value]
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value


@dataclass
class Analysis:
    """Everything that one run of `jaxlife fit` has found."""

    name: str  # of the data file, made safe to print
    reading: Reading
    candidates: list[Candidate]  # each family's fit, or the reason why it has none; best first
    targets: list[Quantity]  # the quantities to estimate besides the parameters
    level: float  # of all intervals
    posteriors: dict[str, "Posterior"]  # by the candidate's name
    warnings: list[str]
    groups: list[dict[str, Any]]  # the counts in each condition, sample or cause
    conditions: list[dict[str, Any]]  # for a regression, the values of the covariates given with --at
    # The distributions whose lives head the report. Each label maps to the `at=` or `of=` keywords that select one.
    places: dict[str, dict[str, Any]]
    side: str = "both"  # of all intervals
    forecast: list[dict[str, Any]] = field(
        default_factory=list
    )  # a row for each period, from the best family

    @property
    def usable(self) -> list[tuple[str, Fit]]:
        """The name and the fit of each family that may give the answer, best first.

        An unidentified fit may. Its parameters are arbitrary along a ridge of the likelihood, but a life that is
        constant along the ridge still has an estimate and an interval.
        """
        return [(name, fit) for name, fit in self.fits if fit.status in (Status.OK, Status.UNIDENTIFIED)]

    @property
    def kind_of_interval(self) -> str:
        """Words such as "95% interval" or "90% lower bound"."""
        return f"{100 * self.level:g}% " + ("interval" if self.side == "both" else f"{self.side} bound")

    @property
    def fits(self) -> list[tuple[str, Fit]]:
        """The name and the fit of each candidate that could be fitted, best first."""
        return [(candidate.name, candidate.fit) for candidate in self.candidates if candidate.fit is not None]

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of rows and of units of each kind.

        "failed" counts every unit that is known to have failed, and "failures" only those with an exact time.
        """
        data, kinds = self.reading.data, self.reading.data.kinds
        counts = {
            "rows": len(data),
            "n": data.n,
            "failed": data.n - kinds["right"],
            "failures": kinds["exact"],
            "censored": data.n - kinds["exact"],
        }
        counts |= {f"{kind}_censored": kinds[kind] for kind in ("right", "left", "interval")}
        return counts | {
            "truncated": int(data.count[data.entry > 0].sum()),
            "right_truncated": int(data.count[data.horizon < math.inf].sum()),
        }

    @property
    def how_read(self) -> list[str]:
        """A sentence that counts the units, followed by the reader's notes on how it understood the file."""
        counts = self.counts
        summary = f"{counts['rows']} rows, {counts['n']} units: {counts['failed']} failures"
        if counts["failed"] > counts["failures"]:
            kinds = {
                "exact": counts["failures"],
                "left-censored": counts["left_censored"],
                "interval-censored": counts["interval_censored"],
            }
            summary += f" ({', '.join(f'{n} {kind}' for kind, n in kinds.items() if n)})"
        summary += f", {counts['right_censored']} censored on the right"
        if counts["truncated"]:
            summary += f", {counts['truncated']} left-truncated"
        if counts["right_truncated"]:
            summary += f", {counts['right_truncated']} right-truncated"
        return [summary + ".", *self.reading.notes]

    def targets_of(self, result: "Fit | Posterior") -> tuple[Quantity, ...]:
        """Return the quantities to report for a fit or a posterior: its parameters, and then the user's targets."""
        model = result.solution.model if isinstance(result, Fit) else result.engine.model
        return as_targets(model, [*model.parameters, *self.targets])

    def estimates(self, fit: Fit) -> dict[str, dict[str, float]]:
        """Return the estimate, standard error and interval of each quantity, keyed by its label and then by column.

        A model with coefficients also gets the columns z and p. The result is not a DataFrame, because pandas takes
        longer to import than a fit takes to run.
        """
        targets = self.targets_of(fit)
        columns = fit.solution.with_tests(targets, fit.solution.columns(targets, self.level, self.side))
        return {
            target.label: {name: float(values[i]) for name, values in columns.items()}
            for i, target in enumerate(targets)
        }

    def summary_of(self, posterior: "Posterior") -> Any:
        """Return the table of a posterior. An expansion has no bounds, so it is the same for every side."""
        side = self.side if posterior.engine.has_distribution else "both"
        return posterior.summary(self.targets_of(posterior), level=self.level, side=side)

    def _fit_record(self, candidate: Candidate) -> dict[str, Any]:
        record: dict[str, Any] = {
            "family": candidate.name,
            "status": str(candidate.status),
            "message": candidate.message,
        }
        if (fit := candidate.fit) is None:
            return record | {"params": {}, "se": {}, "loglik": None}
        criteria = {name: getattr(fit, name) for name in ("loglik", "aic", "aicc", "bic", "hqic")}
        record |= {
            "params": fit.params,
            "se": fit.se,
            "fixed": fit.family.fixed,
            **criteria,
            "estimates": self.estimates(fit),
        }
        if (posterior := self.posteriors.get(candidate.name)) is not None:
            summary = self.summary_of(posterior)
            record["posterior"] = {
                "method": posterior.method,
                "status": str(posterior.status),
                "message": posterior.message,
                "estimates": summary.to_dict("index"),
                "notes": summary.attrs["notes"],
            }
        return record

    def record(self) -> dict[str, Any]:
        """Return the analysis as the dictionary that `--json` prints."""
        data = {"file": self.name, **self.counts, "notes": self.reading.notes}
        data |= {"groups": self.groups} if self.groups else {}
        fits = [self._fit_record(candidate) for candidate in self.candidates]
        forecast = {"forecast": self.forecast} if self.forecast else {}
        return _json_ready(
            {
                "data": data,
                "level": self.level,
                "side": self.side,
                "fits": fits,
                **forecast,
                "warnings": self.warnings,
            }
        )

    def text(self) -> str:
        """Return the tables for a terminal: the counts by group, the ranking, and the estimates of each family."""
        blocks = []
        if self.groups:
            blocks.append(_aligned([list(self.groups[0]), *(list(row.values()) for row in self.groups)]))
        if len(self.candidates) > 1:
            rows = [
                [
                    c.name,
                    *([c.fit.n_parameters, -c.fit.loglik, c.fit.aic, c.fit.bic] if c.fit else [math.nan] * 4),
                    c.status,
                ]
                for c in self.candidates
            ]
            blocks.append(
                "Best first, by AIC\n" + _aligned([["family", "k", "-log L", "AIC", "BIC", "status"], *rows])
            )
        percent = f"{100 * self.level:g}%"
        ends = {"lower": [self.kind_of_interval, "high"], "upper": ["low", self.kind_of_interval]}.get(
            self.side, [f"{percent} low", f"{percent} high"]
        )
        for name, fit in self.fits:
            rows = [[label, *row.values()] for label, row in self.estimates(fit).items()]
            tests = ["z", "p"] * bool(fit.model.tested_against_zero)
            title = f"{fit.family!r}: {fit.status}, log-likelihood {fit.loglik:.4f}\n"
            blocks.append(title + _aligned([["", "estimate", "se", *ends, *tests], *rows]))
            if (posterior := self.posteriors.get(name)) is not None:
                blocks.append(repr(self.summary_of(posterior)))
        if self.forecast:
            rows = [list(row.values()) for row in self.forecast]
            title = f"Further failures among the survivors, by the {self.usable[0][0]}\n"
            blocks.append(title + _aligned([[*list(self.forecast[0])[:-2], *ends], *rows]))
        return "\n\n".join(blocks)


def _aligned(rows: list[list[Any]]) -> str:
    """Return the rows as text in columns, with the first column aligned to the left and the others to the right."""
    cells = [
        [("-" if math.isnan(v) else f"{v:.6g}") if isinstance(v, float) else str(v) for v in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  "
        + "  ".join(
            cell.rjust(width) if i else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
