"""`Study`, the result of `jaxlife.simulate`, and `load_study`, which reads one back from a file.

A study holds a JSON header that describes it, and the outcome of every replicate. Its tables are computed from those
when they are asked for. It keeps no samples, but can draw any of them again from the seed.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxlife.bayes.losses.basic import SQUARED_ERROR, Loss
from jaxlife.bayes.losses.derived import loss_named
from jaxlife.core.latex.layout import TableLayout
from jaxlife.core.model import sampler_of
from jaxlife.core.parametric import Parametric, model_of, parametric
from jaxlife.core.protocol.sampling import SAME_SHARE, Experiment
from jaxlife.core.reasons import Reason, reason_labels, reason_of
from jaxlife.core.reporting import Tabular, table
from jaxlife.core.status import STATUSES, check_choice, check_count, listing, warn
from jaxlife.core.table import Table, as_shown, share_used
from jaxlife.lifetimes.sampling.basic_schemes import Complete, as_schemes
from jaxlife.numerics.arrays import in_float64, take
from jaxlife.simulation import storage
from jaxlife.simulation.outcomes import Outcomes
from jaxlife.simulation.results.latex import journal_table
from jaxlife.simulation.results.measures import (
    FAILURES,
    FURTHER_MEASURES,
    MEASURES,
    Replicates,
    checked_measures,
    columns_with,
)
from jaxlife.simulation.results.ranks import overall, partial_ranks
from jaxlife.simulation.results.trouble import trouble_in

# The column of a parameter that has one of these names gets the prefix "truth_".
_OWN_COLUMNS = (*columns_with(()), "cell", "replicate", "estimate", "low", "high", "status")
_LONGEST_CELL_NAME = 24  # in characters, as the heading of a column
_REASON_COLUMNS = ("status", "reason", "failed", "flagged", "explanation")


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
    """The result of `simulate`: the outcome of every replicate, and the tables that are made from them.

    A cell of the study is one combination of true values, sample size and scheme. Cells are numbered from 0.

    Example:
        >>> import jaxlife as jl
        >>> estimators = {"MLE": jl.Classical()}
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
        >>> study.table()["coverage"].round(2).tolist()
        [0.94, 0.94]
    """

    _losses: Mapping[str, Loss] | None = (
        None  # by their names; a study that was read from a file has only the names
    )

    def __init__(
        self,
        header: dict[str, Any],
        outcomes: Outcomes,
        sources: Sequence[Experiment | None],
        losses: Mapping[str, Loss] | None = None,
    ) -> None:
        self._header, self._outcomes, self._sources, self._losses = header, outcomes, sources, losses

    @property
    def replicates(self) -> int:
        """The number of replicates in each cell."""
        return self._outcomes.estimate.shape[1]

    @property
    def levels(self) -> dict[str, float]:
        """The nominal level of each estimator's intervals."""
        return dict(self._header["levels"])

    def _settings(self, cell: int, taken: Sequence[str] = ()) -> dict[str, Any]:
        """Return the columns that identify a cell: its truth, its sample sizes and its scheme.

        `taken` has the names of any further columns of the table, which a parameter's column must not have.
        """
        own = self._header["cells"][cell]
        truth = {
            f"truth_{name}" if name in (*_OWN_COLUMNS, *taken) else name: value
            for name, value in own["truth"].items()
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

    def _loss(self, name: str) -> Loss | None:
        return SQUARED_ERROR if name == "none" else (self._losses or {}).get(name) or loss_named(name)

    def _rows(self, cell: int | None = None, taken: Sequence[str] = ()) -> Iterator[Replicates]:
        """Yield the replicates of each row of the table, for one cell or for all. `taken` is as for `_settings`."""
        header, outcomes, is_left_out = self._header, self._outcomes, self._outcomes.is_left_out
        for c in range(len(self._sources)) if cell is None else [cell]:
            for s, (estimator, loss) in enumerate(header["series"]):
                for t, target in enumerate(header["targets"]):
                    if is_left_out[c, t, s]:
                        continue
                    labels = self._settings(c, taken) | {
                        "estimator": estimator,
                        "loss": loss,
                        "target": target,
                    }
                    own, true = take(outcomes, (c, slice(None), t, s)), header["cells"][c]["true"][t]
                    mle = outcomes.estimate[c, :, t, header["mle"]] if "mle" in header else None
                    yield Replicates(c, labels, true, own, self._loss(loss), mle)

    def table(self, measures: str | Iterable[str] = ()) -> Table:
        """Return the measures of performance, with one row for each cell, estimator, loss and target.

        Args:
            measures: Further measures to add. With e the estimate less the truth, "rmse" is the root of the mean of
                e^2, and "mae" the mean of abs(e). "relative_bias" and "relative_error" are the bias and the MAE over
                the absolute truth. "risk" is the mean of the row's own loss, or of e^2 for a classical estimator.

        Returns:
            A table that always has `bias`, `mse`, `coverage` and `length` (the mean length of the intervals). Each
            measure has its Monte Carlo standard error in a column that ends in `_mcse`. `used` replicates gave an
            estimate and `failed` ones did not; the columns that are named after statuses say why. `flagged` counts the
            used ones that their method calls unreliable. They stay in, because leaving out an estimator's worst
            results would flatter it.

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical()}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
            >>> study.table(["rmse"])[["n", "bias", "rmse"]].round(2).to_dict("records")
            [{'n': 20, 'bias': 0.12, 'rmse': 0.51}, {'n': 50, 'bias': 0.05, 'rmse': 0.3}]
        """
        further = [measure for measure in checked_measures(measures) if measure in FURTHER_MEASURES]
        columns = columns_with(further)
        rows = [row.labels | row.figures(further) for row in self._rows(taken=columns)]
        order = [name for name in rows[0] if name not in columns] + list(columns)
        title = f"{self._header['family']}: {self.replicates} replicates in each cell"
        worst, notes = min(rows, key=lambda row: row["used"]), []
        if worst["failed"]:
            notes.append(
                "Where replicates failed, every figure is conditional on an estimate existing, and does not "
                "describe the estimator over all samples. In the worst row, only "
                f"{share_used(worst['used'], worst['failed'])} of the replicates gave an estimate."
            )
        frame = table(
            [{name: row[name] for name in order} for row in rows],
            title=title,
            notes=[*notes, *self._notes, self._unknown_risks(further)],
        )
        frame.attrs["is_conditional"] = bool(notes)
        return frame

    def _unknown_risks(self, measures: Sequence[str]) -> str:
        """Warn if the risk is among the measures and cannot be computed under some loss. Return that note, or ""."""
        unknown = [
            row.labels["loss"]
            for row in (self._rows() if "risk" in measures else ())
            if np.isnan(row.terms("risk")).all() and not np.isnan(row.outcomes.estimate).all()
        ]
        if not unknown:
            return ""
        note = (
            f"There is no risk under {listing(dict.fromkeys(unknown))}. A balanced loss needs the MLE among the "
            "study's estimators. A loss of your own needs the method evaluate(estimate, truth), and is not kept in a "
            "saved study."
        )
        warn(note)
        return note

    def ranks(
        self, measures: str | Iterable[str] = ("bias", "mse"), *, where: Mapping[str, Any] | None = None
    ) -> Table:
        """Rank the estimators as papers do, from 1 for the best, and return a table with a row for each.

        In each cell, the estimators are ranked on the size of each measure for each target. The rank of the sum of
        those ranks is the cell's partial rank. Ties get their mean rank, and an estimator that lacks a figure comes
        last on it. The size of a coverage is its distance from the nominal level.

        Args:
            measures: Any of the measures of `table`.
            where: Ranks only the rows of `table` whose columns have these values, as in {"target": "shape"}.

        Returns:
            A table with `estimator`, a column of partial ranks for each cell, their `sum`, and the overall `rank` of
            that. `sum_mcse` and `rank_mcse` are their Monte Carlo standard errors, from resampling the replicates. If
            an estimator has several losses, each has its own row, and the column `loss` is added.

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical(), "MPS": jl.Classical("mps")}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[10, 20], estimators=estimators)
            >>> study.ranks()[["estimator", "sum", "rank"]].values.tolist()
            [['MLE', 4.0, 2.0], ['MPS', 2.0, 1.0]]
        """
        if not (measures := checked_measures(measures)):
            raise ValueError('Give at least one measure to rank by, such as "mse".')
        frame, every = selected(self.table(), where), list(self._rows())
        rows = [every[i] for i in frame.index]
        series = list(dict.fromkeys(zip(frame["estimator"], frame["loss"], strict=True)))
        partial = {
            cell: partial_ranks([row for row in rows if row.cell == cell], series, measures, self.levels)
            for cell in dict.fromkeys(row.cell for row in rows)
        }
        columns: dict[str, Any] = {"estimator": [name for name, _ in series]}
        if len(set(columns["estimator"])) < len(series):
            columns["loss"] = [loss for _, loss in series]
        names, legend = self._cell_names(list(partial))
        columns |= {name: ranks[0] for name, ranks in zip(names, partial.values(), strict=True)}
        notes = [
            "1 is best. Each of the first columns ranks the estimators within one setting of the study. The "
            "overall rank is the rank of the sum of those columns.",
            *legend,
            "Some replicates failed, so the estimators are not all judged on the same samples."
            * bool(frame["failed"].any()),
            self._unknown_risks(measures),
        ]
        title = f"{self._header['family']}: ranks by {listing(measures)}"
        return table(columns | overall(list(partial.values())), title=title, notes=notes)

    def _cell_names(self, cells: Sequence[int]) -> tuple[list[str], list[str]]:
        """Return a short name for each cell, such as "n = 20". If those would be long, number them and add a legend."""
        settings = [self._settings(cell) for cell in cells]
        varying = [name for name in settings[0] if len({each.get(name) for each in settings}) > 1] or ["n"]
        names = [", ".join(f"{name} = {each.get(name)}" for name in varying) for each in settings]
        if len(set(names)) == len(names) and max(map(len, names)) <= _LONGEST_CELL_NAME:
            return names, []
        return [f"cell {cell}" for cell in cells], [
            " ".join(f"Cell {cell}: {name}." for cell, name in zip(cells, names, strict=True))
        ]

    @property
    def _notes(self) -> list[str]:
        """The notes on any starts that the user gave, and on estimates that have no interval."""
        is_used, is_bounded = ~np.isnan(self._outcomes.estimate), ~np.isnan(self._outcomes.low)
        lacking = np.sum(is_used & ~is_bounded, axis=1) * is_bounded.any(axis=1)
        note = (
            f"Up to {lacking.max()} estimates in a row have no interval, since a Wald interval does not exist "
            "at an end of the support or of a parameter's range. The coverage and the length leave those out."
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

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical()}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
            >>> study.reasons().empty
            True
        """
        rows = []
        for _, labels, _, outcomes, *_ in self._rows():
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
            cell: The number of a cell. By default the table has all cells.
            reasons: Whether to add the column `reason`, with the cause of each status.

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical()}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
            >>> study.estimates(0)["estimate"][:3].round(2).tolist()
            [2.54, 2.3, 2.0]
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

        parts = [
            pd.DataFrame({"cell": row.cell, **row.labels, **columns(row.outcomes)})
            for row in self._rows(None if cell is None else self._checked_cell(cell))
        ]
        return table(pd.concat(parts, ignore_index=True))

    def _checked_cell(self, cell: int) -> int:
        if check_count("cell", cell, 0) >= len(self._sources):
            raise ValueError(f"There is no cell {cell}: the study has cells 0 to {len(self._sources) - 1}.")
        return int(cell)

    @in_float64
    def data(self, replicate: int, cell: int = 0) -> Any:
        """Return the sample of one replicate, in a form that `jaxlife.fit` and `jaxlife.posterior` accept.

        Samples are not stored, so it is drawn again from the study's seed.

        Args:
            replicate: The number of the replicate, from 0.
            cell: The number of the cell.

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical()}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
            >>> round(jl.fit(jl.families.exponential, study.data(0)).params["rate"], 2)
            2.54
        """
        source = self._sources[self._checked_cell(cell)]
        if check_count("replicate", replicate, 0) >= self.replicates:
            raise ValueError(f"There is no replicate {replicate}: the study has 0 to {self.replicates - 1}.")
        if source is None:
            scheme = self._header["cells"][cell]["scheme"]
            raise ValueError(
                "A saved study holds no code, so its samples cannot be drawn again unless you pass load_study "
                f"the family {self._header['family']} and the scheme {scheme}."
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
        """Return the table in LaTeX as a journal lays it out, and write it to `path` if one is given.

        It needs the package booktabs. Like `Table.to_latex`, it is made to fit the page.

        Args:
            path: A file to which the text is also written.
            digits: The number of decimal places.
            measures: "mean" and any of the measures of `table`. One such as "bias_mcse" shows a Monte Carlo error.
            across: What heads the groups of columns: "target" or "estimator".
            where: Keeps the rows whose columns have these values, as in {"target": ["p"], "n": 50}.
            options: `width` as for `Table.to_latex`; and `caption`, `label`, `position`, `longtable`, `column_format`
                and `encoding`, as in pandas.

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical()}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
            >>> text = study.to_latex(measures=["bias", "mse"], caption="The MLE of an exponential rate")
        """
        check_choice("value of across", across, ("target", "estimator"))
        errors = [f"{measure}_mcse" for measure in (*MEASURES, *FURTHER_MEASURES)]
        measures = checked_measures(measures, ["mean", *errors])
        further = [each for each in FURTHER_MEASURES if {each, f"{each}_mcse"} & set(measures)]
        frame = selected(self.table(further), where)
        notes = [f"{self.replicates} replicates in each cell.", *self._notes]
        if frame["flagged"].any():
            notes.append(
                f"Replicates that are flagged as unreliable are included: at most {frame['flagged'].max()} in any row."
            )
        layout, settings = TableLayout(**options), list(self._settings(0, columns_with(further)))
        return layout.written(journal_table(frame, settings, across, measures, digits, notes, layout), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study to one file, which `jaxlife.load_study` reads back.

        Args:
            path: The file to write.

        Example:
            >>> import jaxlife as jl
            >>> estimators = {"MLE": jl.Classical()}
            >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=[20, 50], estimators=estimators)
            >>> study.save("exponential.study")  # doctest: +SKIP
        """
        storage.write_outcomes(Path(path), "study", self._header, self._outcomes)


@in_float64
def load_study(
    path: str | os.PathLike[str],
    *,
    family: Parametric | None = None,
    scheme: Any = (),
    covariates: Any = None,
) -> Study:
    """Return the `Study` in a file that `Study.save` wrote.

    The file holds no code, and the tables need none. The keywords are needed only for `Study.data`, which draws the
    samples again.

    Args:
        path: The file.
        family: The family or the model of the study.
        scheme: Its scheme or list of schemes, unless the samples were complete.
        covariates: For a regression: the covariates that `simulate` was given.

    Example:
        >>> import jaxlife as jl
        >>> study = jl.load_study("exponential.study", family=jl.families.exponential)  # doctest: +SKIP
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
