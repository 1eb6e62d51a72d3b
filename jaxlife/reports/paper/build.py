"""`jaxlife.paper`: check the arguments, run the steps in order, and write the folder."""

import inspect
import io
import os
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxlife.bayes.methods import method_with
from jaxlife.bayes.pipeline import posterior_for
from jaxlife.bayes.priors.joint import JointPrior
from jaxlife.core.parametric import check_order, estimable
from jaxlife.core.protocol.parameters import all_values
from jaxlife.core.reasons import Reason
from jaxlife.core.reporting import table
from jaxlife.core.status import Status, check_count, check_replicates, listing, warn
from jaxlife.core.table import Table
from jaxlife.lifetimes.data import as_data, is_complete
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.sampling.basic_schemes import Complete, as_schemes
from jaxlife.reports import misfit
from jaxlife.reports.paper import as_html, as_latex, contents, defaults, referee, script, steps
from jaxlife.reports.paper.folder import Folder
from jaxlife.reports.paper.run import Run
from jaxlife.reports.paper.shapes import telling_values

_FIGURES = ("densities", "hazards", "ttt", "pp", "fitted_density", "fitted_survival", "chains")
_DOCUMENTS = ("results.tex", "results.html", "referee.csv", "reproduce.py", script.INPUTS)


@dataclass(frozen=True, repr=False)
class Paper:
    """What `paper` wrote. It prints as the answers of the first page."""

    folder: Path
    answers: Table  # with the columns `question`, `answer` and `evidence`
    missing: dict[str, str]  # why each part that could not be made is missing

    def __repr__(self) -> str:
        answers = [
            f"{question} {answer}\n" + textwrap.indent(textwrap.fill(evidence, 96), "    ")
            for question, answer, evidence in self.answers.itertuples(index=False)
        ]
        missing = [
            textwrap.fill(f"{part} could not be made. {why}", 100) for part, why in self.missing.items()
        ]
        return "\n".join(
            [*answers, "", *missing, f"The results are in {self.folder}. Open results.html first."]
        )


class Choices(NamedTuple):
    """The user's settings, as `paper` takes them. None stands for a default."""

    rivals: Any
    truth: Any
    n: Any
    scheme: Any
    priors: Any
    replicates: int
    seed: int


def _file_names(family: Family) -> list[str]:
    """Return the name of every file that a paper on this family may write."""
    tables = [
        name
        for name, step in vars(steps).items()
        if inspect.isfunction(step) and step.__annotations__["return"] is Table
    ]
    figures = [*_FIGURES, *(f"profiles_{number}" for number in range(1, len(family.parameters) + 1))]
    return [*_DOCUMENTS, *(f"{name}.csv" for name in tables), *(f"{name}.pdf" for name in figures)]


def _checked_design(
    family: Family, data: Any, truth: Any, n: Any, scheme: Any
) -> tuple[Any, list[int], list[Any]]:
    """Return the study's truth, if one was given, and its sample sizes and schemes. Raise an error for a bad one."""
    schemes = list(as_schemes(scheme if scheme is not None else data.scheme or Complete()))
    if not schemes:
        raise ValueError("scheme is empty: give one scheme or a list of them.")
    sizes = (
        defaults.sample_sizes(family, schemes, data)
        if n is None
        else list(n)
        if isinstance(n, Iterable)
        else [n]
    )
    if not (sizes := [check_count("n", size) for size in sizes]):
        raise ValueError("n is empty: give one sample size or a list of them.")
    for each in schemes:
        for size in sizes:
            each.check_design(size, family.support)
    if truth is not None:
        listed = list(truth) if isinstance(truth, Sequence) else [truth]
        if not listed or not all(isinstance(values, Mapping) for values in listed):
            raise TypeError(
                f"truth must be a dict of values for {listing(family.parameters)}, or a list of them."
            )
        listed = [
            {name: float(value) for name, value in all_values(family, values).items()} for values in listed
        ]
        truth = listed if len(listed) > 1 else listed[0]
    return truth, sizes, schemes


def _of_data(run: Run) -> None:
    run.do(steps.description, steps.ttt, steps.fit, steps.estimates, steps.comparison)
    if misfit.is_worth_testing(run["data"]):
        run.do(steps.goodness_of_fit)
    else:
        run.missing["goodness_of_fit"] = "With so many data it would take long. Call fit.gof() to have it."
    run.choose("drawn", defaults.drawn_rivals)
    run.do(steps.fitted_density, steps.fitted_survival, steps.pp, steps.profiles)


def _of_shapes(run: Run) -> None:
    run.choose("curves", lambda run: telling_values(run["family"]))
    run.choose("shapes", lambda run: run["curves"].values)
    run.choose("span", lambda run: run["curves"].span)
    run.do(steps.densities, steps.hazards, steps.properties)


def _of_posterior(run: Run) -> None:
    if run.get("priors") is None:
        run.choose("priors", defaults.priors)
    for sampler in defaults.SAMPLERS:
        run.values["sampler"] = sampler
        run.warnings.pop("posterior", None)
        run.do(steps.posterior)
        if getattr(run.get("posterior"), "reason", None) != Reason.POOR_MIXING.label:
            break
    if run.get("truth") is None:
        with run.making("truth"):
            run.values["truth"], run.values["source_of_truth"] = defaults.truth(run)
    run.choose("losses", defaults.losses)
    run.do(steps.bayes_estimates, steps.posterior_summary, steps.diagnostics, steps.chains)


def _of_classical_study(run: Run) -> None:
    run.choose(
        "design", lambda run: {"truth": run["truth"], "targets": defaults.targets(run), **run["sampling"]}
    )
    run.do(steps.classical, steps.study, steps.ranks, steps.study_failures)


def _of_bayes_study(run: Run) -> None:
    run.do(steps.bayes, steps.bayes_study, steps.bayes_study_failures)


_STAGES = {
    "Fitting the family and its rivals to the data": _of_data,
    "Finding the shapes and the properties": _of_shapes,
    "Sampling the posterior": _of_posterior,
    "Running the study of the classical estimators": _of_classical_study,
    "Running the study of the Bayes estimators": _of_bayes_study,
}


def _figure_files(run: Run) -> dict[str, bytes]:
    """Return each figure as a PDF. One that cannot be drawn counts as missing, like any other step."""
    files = {}
    for name in [name for name in run.steps if run.figures_of(name)]:
        with run.making(name):
            for file, figure in run.figures_of(name).items():
                figure.savefig(pdf := io.BytesIO(), format="pdf", dpi=200, metadata={"CreationDate": None})
                files[f"{file}.pdf"] = pdf.getvalue()
    return files


def _files(run: Run) -> tuple[dict[str, bytes], Table]:
    """Return the content of each file by its name, and the table of the referee's questions."""
    files = _figure_files(run)
    with run.making("script"):
        files |= script.files_of(run)
    answers = referee.answers(run)
    rows = [
        {"question": question, "answer": answer.verdict, "evidence": answer.evidence}
        for question, answer in answers.items()
    ]
    answered = table(rows, title="What a referee will ask")
    opening = [
        contents.Remark(contents.subtitle(run)),
        *(contents.Remark(text, True) for text in run["doubts"]),
    ]
    if parts := [part[0].lower() + part[1:] for part in contents.omissions(run)]:
        opening.append(
            contents.Remark(
                f"These parts could not be made, and their sections say why: {listing(parts)}.", True
            )
        )
    document = f"Results for {run['family'].name}", opening, answers, contents.sections(run)
    texts = {f"{name}.csv": each.to_csv() for name, each in (run.tables | {"referee": answered}).items()}
    texts |= {"results.tex": as_latex.document(*document), "results.html": as_html.document(*document)}
    return files | {name: text.encode(errors="replace") for name, text in texts.items()}, answered


def paper(
    family: Family,
    data: Any,
    folder: str | os.PathLike[str],
    *,
    rivals: Sequence[Family] | Mapping[str, Family] | None = None,
    truth: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    n: int | Sequence[int] | None = None,
    scheme: Any = None,
    priors: Any = None,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Paper:
    """Make the standard tables and figures for a paper on a new family, and write them to a folder.

    They are the family's shapes and properties, a study of six classical estimators, Bayes estimates under three
    losses, and the fit to the data beside the usual rivals. The first page answers what a referee will ask, such as
    whether the maximum of the likelihood exists and whether a simpler family fits as well.

    The folder gets `results.html`, `results.tex`, a CSV file for each table, a PDF for each figure, and `reproduce.py`,
    which you can edit and run. A part that cannot be made is reported, and the others are still written.

    Args:
        family: The new `Family`.
        data: A `Data`, which may be censored, or a sequence of exact times.
        folder: It is made if need be. If it has a file of one of these names that jaxlife did not write, or that has
            changed since, a `FileExistsError` is raised before any work.
        rivals: The families to compare it with, as a list or a dict that names them. By default they are the
            exponential, Weibull, gamma, lognormal, log-logistic and exponentiated exponential.
        truth: The true values in the study, as a dict or a list of dicts. By default they are the estimates from the
            data, rounded.
        n: The sample sizes of the study. By default they are 25, 50, 100 and 200, or the size that a scheme implies.
        scheme: The censoring in the study, as one scheme or a list. By default it is the scheme that the data remember,
            or else none. The data themselves are used as they are.
        priors: As for `posterior`. By default they are weak and proper, and the results list them.
        replicates: The number of samples for each truth, sample size and scheme.
        seed: For the studies, the chains and the bootstrap.
        progress: Whether to print a line on standard error as each stage begins.

    Returns:
        An object that prints the answers of the first page. It has them as the table `answers`, the `folder`, and a
        dict `missing` with the reason for each part that could not be made.

    Example:
        >>> import jaxlife as jl
        >>> jl.paper(jl.families.chen, jl.datasets.aarset(), "chen_paper")  # doctest: +SKIP
    """
    return written_paper(
        family, data, folder, Choices(rivals, truth, n, scheme, priors, replicates, seed), progress
    )


def written_paper(
    family: Family,
    data: Any,
    folder: str | os.PathLike[str],
    choices: Choices,
    progress: bool,
    doubts: Sequence[str] = (),
) -> Paper:
    """Do what `paper` does. `doubts` are the reader's warnings about a data file, which go on the first page."""
    rivals, truth, n, scheme, priors, replicates, seed = choices
    check_order(data)
    if not isinstance(family, Family):
        raise TypeError(
            f"A paper is about one Family, such as jaxlife.Family('mine', pdf=pdf, cdf=cdf), not {family!r:.60}."
        )
    data, model = as_data(data), estimable(family)
    truth, sizes, schemes = _checked_design(family, data, truth, n, scheme)
    if priors is not None:
        chosen = priors.for_data(model, data) if isinstance(priors, JointPrior) else priors
        posterior_for(method_with("mh", {}), model, chosen)  # called only for its errors
    sampling = {
        "n": sizes,
        "scheme": schemes,
        "replicates": check_replicates(replicates),
        "seed": check_count("seed", seed, 0),
    }
    run = Run(
        family=family,
        data=data,
        rivals=defaults.named_rivals(family, rivals, data),
        **{name: value for name, value in {"truth": truth, "priors": priors}.items() if value is not None},
        seed=sampling["seed"],
        sampling=sampling,
        methods=defaults.methods(schemes),
        in_study=defaults.in_study(family),
        is_unlike_data=scheme is None and data.scheme is None and not is_complete(data),
        doubts=doubts,
    )
    place = Folder(folder, _file_names(family))

    def announce(number: int, text: str) -> None:
        if progress:
            print(f"[{number}/{len(_STAGES) + 1}] {text}", file=sys.stderr, flush=True)

    for number, (text, stage) in enumerate(_STAGES.items(), 1):
        announce(number, text)
        stage(run)
    announce(len(_STAGES) + 1, "Writing the tables and figures")
    files, answers = _files(run)
    place.write(files)
    if (fit := run.get("fit")) is not None and fit.status != Status.OK:
        warn(f"{family.name}: {fit.message}")
    if missing := contents.omissions(run):
        cause = next(iter(missing.values()))
        warn(f"Some parts of the paper could not be made: {'; '.join(missing)}. The first cause: {cause}")
    return Paper(place.path, answers, missing)
