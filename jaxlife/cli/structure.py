"""Build the model that the command line fits for each family.

The options choose one of four structures: a single sample, a regression (`--formula`, `--aft` or `--ph`), several
samples (`--by`), or competing risks (`--cause`). Each is a `Structure`, which also says which further columns to read
and which quantities to estimate, so that `pipeline` can treat all four alike.
"""

import argparse
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxlife.core.parametric import Parametric
from jaxlife.core.status import DataError, FamilyError, listing, unknown
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE, label_of
from jaxlife.lifetimes.data import Data, refuse, times_of
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.model.starts import scaling_of
from jaxlife.lifetimes.targets import Mean, Quantile, Survival, describe_condition
from jaxlife.models.multi.competing_risks import CompetingRisks
from jaxlife.models.multi.samples import Samples
from jaxlife.models.multi.targets import Incidence
from jaxlife.models.regression.declared import Regression
from jaxlife.models.regression.effects import EFFECTS
from jaxlife.models.regression.quoting import Quoted, quoted
from jaxlife.numerics.arrays import Index
from jaxlife.reader.cells.roles import WantedColumns

_MOST_GROUPS = 20  # samples or causes; a column with more labels is likely to hold serial numbers
_MOST_HEADLINES = 6  # more rows of lives would push the plot off the first screen of a report
_USUAL_SHARES = (0.1, 0.5)  # the quantiles that are estimated for --at if no target is asked for


@dataclass
class Structure:
    """How each family becomes a model of the data. This base class fits the family itself to one sample.

    Except in `arranged`, the argument `data` is what `arranged` returned.
    """

    options: argparse.Namespace

    @property
    def covariates(self) -> WantedColumns:
        """The columns to read as covariates, or a function that chooses them from the file's headers."""
        return ()

    @property
    def factors(self) -> WantedColumns:
        """The columns to read as labels even if they look like numbers, in the same form as `covariates`."""
        return ()

    def suited(self, families: list[Family]) -> list[Family]:
        """Return those of the families that should be fitted. It is called after the file has been read."""
        return families

    def arranged(self, data: Data) -> Any:
        """Convert the data that were read into the form that the models take."""
        return data

    def model(self, family: Family, data: Any) -> Parametric:
        """Return the model to fit for this family."""
        return family

    def places(self, data: Any) -> list[dict[str, Any]]:
        """Return the `at=` or `of=` keywords of each distribution in the model whose targets are to be estimated."""
        return [{}]

    def headline_places(self, data: Any) -> dict[str, dict[str, Any]]:
        """Return the keywords of each distribution whose B10 and mean life head the report, by its label."""
        return {place.get("of", ""): place for place in self.places(data)}

    def targets(self, data: Any) -> list[Quantity]:
        """Return the quantities that `--survival`, `--quantile` and `--mean` ask for, of each of the `places`."""
        options = self.options
        return [
            target
            for place in self.places(data)
            for target in (
                *(Survival(t, **place) for t in options.survival),
                *(Quantile(p, **place) for p in options.quantile),
                *[Mean(**place)] * options.mean,
            )
        ]

    def conditions(self, data: Any) -> list[dict[str, Any]]:
        """Return the conditions given with `--at`, each as a dictionary of the covariates' values."""
        return []

    def groups(self, data: Any) -> list[dict[str, Any]]:
        """Return a row of counts for each condition, sample or cause, or an empty list if there are none to show."""
        return []

    def survivors(self, data: Any) -> dict[str, dict[str, Any]]:
        """Return the arguments of `Fit.forecast` for the units that still work, by the label of their sample."""
        return {"": _working(data)}


def _working(data: Data) -> dict[str, Any]:
    """Return the ages, the counts and any covariates of the units that have not failed."""
    rows = (data.upper == np.inf) & (data.count > 0)
    covariates = None if data.covariates is None else data.covariates[rows]
    return {"ages": data.lower[rows], "count": data.count[rows], "covariates": covariates}


class _ByCovariates(Structure):
    """A regression, from `--formula`, `--aft` and `--ph`."""

    # Each formula by its parameter or effect, with None for the family's scale. Both of these attributes are set by
    # `_named_in_formulas`, which the reader calls once it knows the headers.
    _formulas: dict[str | None, str]
    _quoted: list[Quoted]

    def _named_in_formulas(self, headers: list[str]) -> list[str]:
        """Parse the formulas against the file's headers, store them, and return the columns that they name."""
        self._formulas = {slot: text for slot in EFFECTS if (text := getattr(self.options, slot)) is not None}
        for spec in self.options.formula:
            named = re.fullmatch(r"\s*(\w+)\s*[=~](?!=)(.*)", spec, re.DOTALL)
            is_header = any(
                re.search("[=~]", header) and spec.strip().startswith(header) for header in headers
            )
            slot, text = (None, spec) if is_header or named is None else (named[1], named[2])
            if slot in self._formulas:
                raise ValueError(
                    f"There are two formulas for {slot or 'the scale'}. Join their terms with +."
                )
            self._formulas[slot] = text
        self._quoted = [quoted(text, headers) for text in self._formulas.values()]
        if not (names := [name for formula in self._quoted for name in formula.columns]):
            raise ValueError(f"The formulas name none of the columns {listing(headers)}.")
        return names

    def _only_in_factors(self, headers: list[str]) -> list[str]:
        """Return the columns that the formulas use only as factors."""
        otherwise = {name for each in self._quoted for name in each.columns if name not in each.factors}
        return [name for each in self._quoted for name in each.factors if name not in otherwise]

    @property
    def factors(self) -> WantedColumns:
        return self._only_in_factors

    @property
    def covariates(self) -> WantedColumns:
        return self._named_in_formulas

    def suited(self, families: list[Family]) -> list[Family]:
        """Return all the families that the user chose, or those defaults that have every parameter with a formula."""
        if self.options.family:
            return families
        wanted = {slot for slot in self._formulas if slot and slot not in EFFECTS}
        if not (having := [family for family in families if wanted <= set(family.parameters)]):
            raise FamilyError(f"None of the default families has {listing(sorted(wanted))}. Give --family.")
        return having

    def model(self, family: Family, data: Data) -> Parametric:
        named = {slot: text for slot, text in self._formulas.items() if slot is not None}
        if (unnamed := self._formulas.get(None)) is not None:
            scales = list(scaling_of(family.law, is_exact=False))
            if len(scales) != 1 or scales[0] in named:
                raise FamilyError(
                    f"Which parameter of {family.name} has the formula {unnamed!r}? Write NAME=FORMULA, with "
                    f"one of {listing(family.parameters)}, or use --aft."
                )
            named[scales[0]] = unnamed
        return Regression(family, **named).model_for(data).declared

    def conditions(self, data: Data) -> list[dict[str, Any]]:
        """Return the conditions given with `--at`. A covariate that is named again starts the next condition."""
        assert data.covariates is not None
        frame, found = data.covariates, list[dict[str, Any]]()
        names = "|".join(map(re.escape, sorted(frame.columns, key=len, reverse=True)))
        for spec in self.options.at:
            first, *pairs = re.split(rf"(?:^|[,;])\s*`?({names})`?\s*=", spec)
            if first or not pairs:
                given = spec.partition("=")[0].strip()
                raise ValueError(f"--at takes NAME=VALUE pairs. {unknown('covariate', given, frame.columns)}")
            for name, text in zip(pairs[::2], map(str.strip, pairs[1::2]), strict=True):
                is_number = frame[name].dtype.kind == "f"
                if is_number and (stranger := re.search(r"[,;]([^=]+)=", text)):
                    raise ValueError(f"In --at: {unknown('covariate', stranger[1].strip(), frame.columns)}")
                if not found or name in found[-1]:
                    found.append({})
                found[-1][name] = _number(name, text) if is_number else text
        return found

    def groups(self, data: Data) -> list[dict[str, Any]]:
        assert data.covariates is not None
        cells = data.covariates.groupby(list(data.covariates), observed=True)
        if cells.ngroups > _MOST_GROUPS:
            return []
        return [
            {"condition": describe_condition(dict(zip(data.covariates, key, strict=True)))}
            | _counts(data, rows.index.to_numpy())
            for key, rows in cells
        ]

    def places(self, data: Data) -> list[dict[str, Any]]:
        return [{"at": condition} for condition in self.conditions(data)]

    def headline_places(self, data: Data) -> dict[str, dict[str, Any]]:
        """Return the conditions given with `--at` or, if there are none, those in the data if they are few."""
        assert data.covariates is not None
        tested = data.covariates.drop_duplicates()
        tested = tested.sort_values(list(tested)).to_dict("records") if len(tested) <= _MOST_HEADLINES else []
        return {describe_condition(at): {"at": at} for at in self.conditions(data) or tested}

    def targets(self, data: Data) -> list[Quantity]:
        options = self.options
        if not (options.survival or options.quantile or options.mean):
            return [Quantile(p, **place) for place in self.places(data) for p in _USUAL_SHARES]
        if not options.at:
            assert data.covariates is not None
            example = ",".join(f"{name}=..." for name in data.covariates)
            raise ValueError(
                f"--survival, --quantile and --mean depend on the covariates. Add --at '{example}'."
            )
        return super().targets(data)


def _counts(data: Data, rows: Index = slice(None)) -> dict[str, Any]:
    return {
        "units": int(data.count[rows].sum()),
        "failed": int(data.count[rows] @ (data.upper[rows] < np.inf)),
    }


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"In --at: {name} must be a number, not {text!r}.") from None


def _check_groups(labels: list[str], what: str, option: str) -> list[str]:
    if not 1 < len(labels) <= _MOST_GROUPS:
        raise DataError(f"{option} needs 2 to {_MOST_GROUPS} {what}, and its column has {len(labels)}.")
    return labels


def _shared(options: argparse.Namespace, family: Family) -> list[str]:
    return [name for name in options.shared if name in family.parameters]


class _BySample(Structure):
    """A sample for each value in the column `--by`, all of one family."""

    @property
    def factors(self) -> WantedColumns:
        return [self.options.by]

    def arranged(self, data: Data) -> dict[str, Data]:
        assert data.covariates is not None
        ((name, column),) = data.covariates.items()
        labels = column.astype(object).map(label_of).to_numpy()
        refuse(labels == "", lambda _: f"{name!r} is missing, so the unit belongs to no sample.")
        ordered = [label_of(value) for value in column[data.count > 0].sort_values().unique()]
        return {label: times_of(data, labels == label) for label in _check_groups(ordered, "samples", "--by")}

    def model(self, family: Family, data: dict[str, Data]) -> Parametric:
        return Samples(dict.fromkeys(data, family), shared=_shared(self.options, family))

    def places(self, data: dict[str, Data]) -> list[dict[str, Any]]:
        return [{"of": label} for label in data]

    def groups(self, data: dict[str, Data]) -> list[dict[str, Any]]:
        return [{"sample": label} | _counts(own) for label, own in data.items()]

    def survivors(self, data: dict[str, Data]) -> dict[str, dict[str, Any]]:
        return {label: _working(own) | {"of": label} for label, own in data.items()}


class _ByCause(Structure):
    """Competing risks, with the causes in the column `--cause` and one family for all of them."""

    def _causes(self, data: Data) -> list[str]:
        assert data.cause is not None
        return _check_groups(sorted(set(data.cause) - {NO_CAUSE, MASKED}), "causes", "--cause")

    def model(self, family: Family, data: Data) -> Parametric:
        return CompetingRisks(dict.fromkeys(self._causes(data), family), shared=_shared(self.options, family))

    def places(self, data: Data) -> list[dict[str, Any]]:
        return [{}, *({"of": label} for label in self._causes(data))]

    def headline_places(self, data: Data) -> dict[str, dict[str, Any]]:
        return {"Any cause": {}} | {f"{label} alone": {"of": label} for label in self._causes(data)}

    def targets(self, data: Data) -> list[Quantity]:
        shares = [Incidence(t, of=label) for t in self.options.survival for label in self._causes(data)]
        return [*super().targets(data), *shares]

    def groups(self, data: Data) -> list[dict[str, Any]]:
        labels = self._causes(data) + [MASKED] * bool(np.any(data.cause == MASKED))
        return [{"cause": label, "failed": int(data.count @ (data.cause == label))} for label in labels]


def structure_of(options: argparse.Namespace) -> Structure:
    """Return the structure that the options ask for. Raise a `ValueError` if they conflict."""
    has_formula = options.formula or options.aft is not None or options.ph is not None
    asked = {
        _ByCovariates: has_formula,
        _BySample: options.by is not None,
        _ByCause: options.cause is not None,
    }
    if len(kinds := [kind for kind, is_asked in asked.items() if is_asked]) > 1:
        raise ValueError(
            "Use only one of a formula, --by and --cause. In a formula, a column of text is a factor."
        )
    if options.at and not has_formula:
        raise ValueError("--at needs a regression: give --formula, --aft or --ph.")
    if options.shared and (has_formula or not kinds):
        raise ValueError("--shared needs --by or --cause.")
    return (kinds[0] if kinds else Structure)(options)
