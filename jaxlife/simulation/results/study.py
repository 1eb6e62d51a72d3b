"""`Study`, the result of `jaxlife.simulate`, and `load_study`, which reads one back from a file.

A study holds a JSON header that describes it, and the outcome of every replicate. Its tables are computed from those
when they are asked for. It keeps no samples, but can draw any of them again from the seed.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxlife.core.latex import TableLayout
from jaxlife.core.model import sampler_of
from jaxlife.core.parametric import Parametric, model_of, parametric
from jaxlife.core.protocol.sampling import SAME_SHARE, Experiment
from jaxlife.core.reasons import Reason, reason_labels, reason_of, status_codes
from jaxlife.core.reporting import Tabular, table
from jaxlife.core.status import STATUSES, check_choice, check_count, listing, sentences
from jaxlife.core.table import Table, as_shown, share_used
from jaxlife.lifetimes.sampling.basic_schemes import Complete, as_schemes
from jaxlife.numerics.arrays import HostArray, in_float64, take
from jaxlife.simulation import storage
from jaxlife.simulation.outcomes import Outcomes
from jaxlife.simulation.results.latex import HEADINGS, journal_table
from jaxlife.simulation.results.measures import COLUMNS, FAILURES, MEASURES, summarise

# The column of a parameter that has one of these names gets the prefix "truth_".
_OWN_COLUMNS = (*COLUMNS, "cell", "replicate", "estimate", "low", "high", "status")
_REASON_COLUMNS = ("status", "reason", "failed", "flagged", "explanation")


def _commonest(reasons: HostArray) -> str:
    """Return the sentence of the commonest of these reasons, unless a file from an earlier release left it out."""
    reason = reason_of(int(np.bincount(reasons).argmax()))
    if reason.label == "unrecorded":
        return ""
    return f"Of the causes that reasons() lists, the commonest is {reason.label!r}. {reason.sentence}"


def trouble_in(header: dict[str, Any], outcomes: Outcomes) -> list[str]:
    """Return one note on the replicates that failed and one on those that were flagged. Either may be empty."""
    failed, flagged = [], []
    is_lost, is_doubtful = np.isnan(outcomes.estimate), outcomes.reason != Reason.NONE
    if not is_doubtful.any():
        return ["", ""]
    for s, (name, loss) in enumerate(header["series"]):
        status, total = status_codes(outcomes.reason[..., s]), is_lost[..., 0, s].size
        label = name if loss in ("none", "squared error") else f"{name} under {loss}"
        for kind in FAILURES:
            if np.any(lost := is_lost[..., s] & (status == STATUSES.index(kind))):
                targets = listing(np.array(header["targets"])[lost.any(axis=(0, 1))])
                failed.append(f"{label}: {lost.any(axis=2).sum()} of {total} {kind} for {targets}")
        if doubtful := np.any(~is_lost[..., s] & is_doubtful[..., s], axis=2).sum():
            flagged.append(f"{label}: {doubtful} of {total}")

    def note(opening: str, counts: list[str], which: HostArray) -> str:
        if not counts:
            return ""
        return sentences(opening, _commonest(outcomes.reason[which & is_doubtful]), f"{'; '.join(counts)}.")

    return [
        note("Replicates without an estimate, which the summaries leave out.", failed, is_lost),
        note("Replicates flagged as unreliable, which the summaries keep.", flagged, ~is_lost),
    ]


def selected(frame: Table, where: Mapping[str, Any] | None) -> Table:
    """Return the rows of a study's table whose columns have these values. Raise a `ValueError` if there are none."""
    for name, wanted in (where or {}).items():
        check_choice("column", name, frame.columns)
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        frame = frame[frame[name].isin([getattr(value, "label", value) for value in values])]
    if frame.empty:
        raise ValueError(f"No row of the table has {where}.")
    return frame


class Study(Tabular):
    """A finished Monte Carlo study: the outcome of every replicate, and the tables that are made from them."""

    def __init__(
        self, header: dict[str, Any], outcomes: Outcomes, sources: Sequence[Experiment | None]
    ) -> None:
        self._header, self._outcomes, self._sources = header, outcomes, sources

    @property
    def replicates(self) -> int:
        """The number of replicates in each cell."""
        return self._outcomes.estimate.shape[1]

    @property
    def levels(self) -> dict[str, float]:
        """The nominal level of each estimator's intervals."""
        return dict(self._header["levels"])

    def _settings(self, cell: int) -> dict[str, Any]:
        """Return the columns that identify a cell: its truth, its sample sizes and its scheme."""
        own = self._header["cells"][cell]
        truth = {
            f"truth_{name}" if name in _OWN_COLUMNS else name: value for name, value in own["truth"].items()
        }
        names = dict.fromkeys(name for each in self._header["cells"] for name in each.get("sizes", ()))
        sizes = {f"n of {name}": own.get("sizes", {}).get(name, own["n"]) for name in names}
        return truth | {"n": own["n"], **sizes, "scheme": own["scheme"]}

    @property
    def cells(self) -> Table:
        """The truth, n and scheme of each cell, by its number."""
        return table(
            [{"cell": cell, **self._settings(cell)} for cell in range(len(self._sources))], index="cell"
        )

    def _each(self, cells: Sequence[int]) -> Any:
        """Yield the cell's number, the labels, the true value and the outcomes for each row of the table."""
        for cell in cells:
            for s, (estimator, loss) in enumerate(self._header["series"]):
                for t, target in enumerate(self._header["targets"]):
                    labels = self._settings(cell) | {"estimator": estimator, "loss": loss, "target": target}
                    yield (
                        cell,
                        labels,
                        self._header["cells"][cell]["true"][t],
                        take(self._outcomes, (cell, slice(None), t, s)),
                    )

    def table(self) -> Table:
        """Return the performance measures, with one row for each cell, estimator, loss and target.

        `used` replicates gave an estimate and `failed` ones did not; the columns named after statuses
        say why. `flagged` counts the used ones that their method calls unreliable. They stay in,
        because leaving out an estimator's worst results would flatter it.
        """
        rows = [
            labels | summarise(outcomes, true)
            for _, labels, true, outcomes in self._each(range(len(self._sources)))
        ]
        order = [name for name in rows[0] if name not in COLUMNS] + list(COLUMNS)
        title = f"{self._header['family']}: {self.replicates} replicates in each cell"
        worst, notes = min(rows, key=lambda row: row["used"]), []
        if worst["failed"]:
            notes.append(
                "Where replicates failed, every figure is conditional on an estimate existing, as one did in as few "
                f"as {share_used(worst['used'], worst['failed'])} of them. It does not describe the estimator over "
                "all samples."
            )
        frame = table(
            [{name: row[name] for name in order} for row in rows], title=title, notes=[*notes, *self._notes]
        )
        frame.attrs["is_conditional"] = bool(notes)
        return frame

    @property
    def _notes(self) -> list[str]:
        """The notes on any starts that the user gave, and on estimates that have no interval."""
        is_used, is_bounded = ~np.isnan(self._outcomes.estimate), ~np.isnan(self._outcomes.low)
        lacking = np.sum(is_used & ~is_bounded, axis=1) * is_bounded.any(axis=1)
        note = (
            f"Up to {lacking.max()} estimates in a row have no interval, as Wald's fails on an edge or a closed end. "
            "The coverage and the length leave those out."
        )
        return [*self._header.get("notes", []), *[note] * bool(lacking.any())]

    def _table(self) -> Table:
        return self.table()

    def _brief(self) -> Table:
        """Return the shorter table that is shown when a study is printed."""
        frame = self.table()
        hidden = [*(f"{measure}_mcse" for measure in MEASURES), *FAILURES, "flagged", "used"]
        hidden += [
            name
            for name in ("scheme", "loss")
            if (frame[name].isin(["Complete()", "none", "squared error"])).all()
        ]
        notes = [
            "table() adds Monte Carlo standard errors.",
            *frame.attrs["notes"],
            *trouble_in(self._header, self._outcomes),
        ]
        return table(as_shown(frame).drop(columns=hidden), title=frame.attrs["title"], notes=notes)

    def __repr__(self) -> str:
        return repr(self._brief())

    def _repr_html_(self) -> str:
        return self._brief()._repr_html_()

    def reasons(self) -> Table:
        """Return a table of why replicates failed or were flagged, with a row for each reason in each row of `table`.

        `failed` replicates have no estimate, and `flagged` ones keep theirs. `explanation` says what the reason means.
        The table is empty if every replicate is "ok".
        """
        rows = []
        for _, labels, _, outcomes in self._each(range(len(self._sources))):
            is_lost = np.isnan(outcomes.estimate)
            for reason in map(reason_of, np.setdiff1d(outcomes.reason, [Reason.NONE])):
                has_it = outcomes.reason == reason
                counts = int(np.sum(has_it & is_lost)), int(np.sum(has_it & ~is_lost))
                rows.append([*labels.values(), str(reason.status), reason.label, *counts, reason.sentence])
        names = [*self._settings(0), "estimator", "loss", "target", *_REASON_COLUMNS]
        # A parameter may have the name of one of this table's own columns.
        names = [f"truth_{name}" if name in names[i + 1 :] else name for i, name in enumerate(names)]
        columns = {name: [row[i] for row in rows] for i, name in enumerate(names)}
        return table(columns, title=f"{self._header['family']}: why replicates failed or were flagged")

    def estimates(self, cell: int | None = None, *, reasons: bool = False) -> Table:
        """Return a table of each replicate's estimate, interval and status, for one cell or for all.

        Args:
            reasons: Whether to add the column `reason`, with the cause of each status.
        """
        import pandas as pd

        statuses = np.array([str(status) for status in STATUSES], object)

        def columns(outcomes: Outcomes) -> dict[str, Any]:
            numbers = {"estimate": outcomes.estimate, "low": outcomes.low, "high": outcomes.high}
            why = {"reason": reason_labels(outcomes.reason)} if reasons else {}
            return {
                "replicate": np.arange(self.replicates),
                **numbers,
                "status": statuses[outcomes.status],
                **why,
            }

        cells = range(len(self._sources)) if cell is None else [self._checked_cell(cell)]
        parts = [
            pd.DataFrame({"cell": number, **labels, **columns(outcomes)})
            for number, labels, _, outcomes in self._each(cells)
        ]
        return table(pd.concat(parts, ignore_index=True))

    def _checked_cell(self, cell: int) -> int:
        if check_count("cell", cell, 0) >= len(self._sources):
            raise ValueError(f"There is no cell {cell}: the study has cells 0 to {len(self._sources) - 1}.")
        return int(cell)

    @in_float64
    def data(self, replicate: int, cell: int = 0) -> Any:
        """Draw the sample of one replicate again, in a form that `jaxlife.fit` and `jaxlife.posterior` accept."""
        source = self._sources[self._checked_cell(cell)]
        if check_count("replicate", replicate, 0) >= self.replicates:
            raise ValueError(f"There is no replicate {replicate}: the study has 0 to {self.replicates - 1}.")
        if source is None:
            scheme = self._header["cells"][cell]["scheme"]
            raise ValueError(
                f"A file holds no code: pass load_study the family {self._header['family']} and the scheme {scheme}."
            )
        rows = take(source.rows(int(replicate), int(replicate) + 1), 0)
        if not np.isclose(
            source.checksum(),
            self._header["cells"][cell]["checksum"],
            rtol=SAME_SHARE,
            atol=0,
            equal_nan=True,
        ):
            raise ValueError(
                "These are not the study's samples: the family, the scheme or JAX's random numbers differ."
            )
        return source.data_of(rows)

    def to_latex(
        self,
        path: Any = None,
        *,
        digits: int = 4,
        measures: Sequence[str] = MEASURES,
        across: str = "target",
        where: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> str:
        """Return the table as a LaTeX `tabular` for the booktabs package, and write it to `path` if one is given.

        Args:
            digits: Decimal places.
            measures: Among "mean", "bias", "mse", "coverage" and "length".
            across: What heads the groups of columns: "target" or "estimator".
            where: Keeps the rows whose columns have these values, as in {"target": ["p"], "n": 50}.
            options: `caption`, `label`, `position`, `longtable`, `column_format` and `encoding`, as in pandas.
        """
        check_choice("value of across", across, ("target", "estimator"))
        measures = [measures] if isinstance(measures, str) else list(measures)
        for measure in measures:
            check_choice("measure", measure, HEADINGS)
        frame = selected(self.table(), where)
        notes = [f"{self.replicates} replicates in each cell.", *self._notes]
        if frame["flagged"].any():
            notes.append(
                f"Up to {frame['flagged'].max()} in a cell are flagged as unreliable, and are included."
            )
        layout, settings = TableLayout(**options), list(self._settings(0))
        return layout.written(journal_table(frame, settings, across, measures, digits, notes, layout), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `jaxlife.load_study` reads back."""
        storage.write_outcomes(Path(path), "study", self._header, self._outcomes)


@in_float64
def load_study(
    path: str | os.PathLike[str],
    *,
    family: Parametric | None = None,
    scheme: Any = (),
    covariates: Any = None,
) -> Study:
    """Read a study from a file that `Study.save` wrote.

    The file holds no code. The tables need none, but to draw samples again `Study.data` needs the `family`, any
    `scheme` other than Complete(), and a regression's `covariates`.
    """
    header, outcomes = storage.read_outcomes(Path(path), "study")
    schemes = {repr(each): each for each in [Complete(), *as_schemes(scheme)]}
    if family is not None:
        family = parametric(family).with_covariates(covariates, header["cells"][0]["n"])
    sources = [
        sampler_of(model_of(family)).experiment(
            header["fixed"] | cell["truth"],
            cell.get("sizes", cell["n"]),
            schemes[cell["scheme"]],
            header["seed"],
        )
        if family is not None and cell["scheme"] in schemes
        else None
        for cell in header["cells"]
    ]
    return Study(header, outcomes, sources)
