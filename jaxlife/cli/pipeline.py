"""Carry out `jaxlife fit`, from its parsed options to an `Analysis`.

The steps are to find the families, read the file, build each family's model, fit and rank the models, and compute the
posterior of each that has all its priors. The options are checked before any fitting starts, so that a mistake in one
is reported at once.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

from jaxlife.classical.comparison import rank
from jaxlife.cli import specs
from jaxlife.cli.analysis import Analysis
from jaxlife.cli.arguments import FORMATS
from jaxlife.cli.priors import plans_for
from jaxlife.cli.structure import Structure, structure_of
from jaxlife.core.sides import two_sided_level
from jaxlife.core.targets import as_targets
from jaxlife.lifetimes.data import RowError, has_split_rows
from jaxlife.lifetimes.family import Family
from jaxlife.reader.read_data import Reading, located, read


def _analysed(
    structure: Structure, families: list[Family], reading: Reading, name: str, say: Callable[[str], None]
) -> Analysis:
    """Check the remaining options against the data that were read, and then run the fits and the posteriors."""
    options, data = structure.options, structure.arranged(reading.data)
    targets = structure.targets(data)
    models = specs.with_fixed(families, options.fix, lambda family: structure.model(family, data))
    labels = specs.names_of(families, models)
    plans, unserved = plans_for(
        dict(zip(labels, models, strict=True)), families, data, options.prior, options.bayes
    )
    if conditions := structure.conditions(data):
        # This is called only for its errors, so that a bad --at is refused before the fitting.
        as_targets(models[0].model_for(data), targets)

    analysis = Analysis(
        name,
        reading,
        [],
        targets,
        options.level,
        {},
        [],
        structure.groups(data),
        conditions,
        structure.headline_places(data),
        options.side,
    )
    survivors = {label: own for label, own in structure.survivors(data).items() if len(own["ages"])}
    if options.forecast and not survivors:
        raise ValueError("--forecast is for the units that have not failed, and the file has none.")
    if options.forecast and has_split_rows(reading.data):
        raise ValueError(
            "--forecast needs one row for each survivor, and these rows look like periods of the same units."
        )
    if not options.json:  # the JSON has this account, and standard error is kept for warnings and errors
        say(f"{analysis.name}: " + "\n".join(analysis.how_read) + "\n")
    analysis.candidates = rank(dict(zip(labels, models, strict=True)), data)
    if not analysis.fits:
        error: Any = analysis.candidates[0].error
        raise error if isinstance(error, RowError) else ValueError(str(error))
    analysis.warnings += [
        f"{candidate.name}: {candidate.message}" for candidate in analysis.candidates if candidate.message
    ]
    analysis.warnings += unserved
    for label, fit in analysis.fits:
        if plan := plans.get(label):
            from jaxlife.bayes.posterior import posterior

            analysis.posteriors[label] = posterior(
                fit.family, data, plan.priors, method=plan.method, seed=options.seed
            )
    if options.forecast and analysis.usable:
        for label, units in survivors.items():
            found = analysis.usable[0][1].forecast(
                periods=options.forecast, level=options.level, side=options.side, seed=options.seed, **units
            )
            group = ({"sample": label} if label else {}) | {"survivors": int(units["count"].sum())}
            analysis.forecast += [group | row for row in found.to_dict("records")]
    elif options.forecast:
        analysis.warnings.append("There is no forecast, since no family has a regular fit.")
    return analysis


def analyse(
    options: argparse.Namespace, roles: Iterable[str], name: str, say: Callable[[str], None]
) -> Analysis:
    """Read the file that the options name, fit each family to it, and return the analysis.

    `roles` lists the options that name a column. `name` is the file's name as it may be shown. `say` prints the account
    of how the file was read, before the fitting starts. An error about a row of the data is raised with the row's line
    in the file.
    """
    two_sided_level(options.level, options.side)
    if not all(0 < period < math.inf for period in options.forecast):
        raise ValueError("--forecast takes a positive length of time.")
    structure = structure_of(options)
    families = specs.find_families(options.family or specs.COMMON)
    specs.assignments("--shared", [f"{parameter}=" for parameter in options.shared], families)
    reading = read(
        sys.stdin.buffer if options.file == "-" else options.file,
        {role: getattr(options, role) for role in roles},
        covariates=structure.covariates,
        factors=structure.factors,
        **{option: getattr(options, option) for option in FORMATS},
    )
    try:
        return _analysed(structure, structure.suited(families), reading, name, say)
    except RowError as error:
        raise located(error, reading.places, reading.unit) from None
