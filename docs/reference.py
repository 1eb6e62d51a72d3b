"""The pages of the API reference: every exported name, and those members of its classes that users may rely on."""

import inspect
import textwrap

import jaxlife as jl

PREDICTIONS = "predictions forecast prediction_interval"
MODEL, TABLES = "parameters bounds fix", "to_frame to_csv to_latex"
MEMBERS = {
    "Data": "exact right_censored progressive from_scheme n kinds",
    "Distribution": "params pdf logpdf cdf logcdf sf logsf hazard cumhazard quantile mean_residual_life "
    "failure_rate_average mean var moment median mode sample to_numpyro",
    "Fit": "model params se cov maxima n_parameters aic aicc bic hqic distribution distribution_at distribution_of "
    f"residuals estimate standard_error interval resamples profile gof band summary {PREDICTIONS} {TABLES}",
    "Posterior": "model estimate estimates risk sd interval density draws draws_of mcse diagnostics summary band "
    f"predict order_statistics plugin_quantiles predictive_check dic waic log_marginal_likelihood "
    f"{PREDICTIONS} to_arviz {TABLES}",
    "Study": f"cells table ranks estimates reasons data save {TABLES}",
    "Table": "to_csv to_latex",
    "Parameter": "log exp named",
    "Loss": "estimate risk evaluate",
    "Scheme": "censor sample apply",
    "Staged": "stop withdrawals withdraws_until most_failures",
    **dict.fromkeys(["Family", "Model", "Regression", "Samples", "CompetingRisks"], MODEL),
}
RESULTS = {"Distribution", "Fit", "Posterior", "Study", "Status", "Table"}  # which users never construct
# A name goes on the first page that lists the start of its module's name.
PAGES = {
    "data": ("Data", ["lifetimes.data", "reader", "classical.nonparametric"]),
    "targets": (
        "Targets",
        [
            "core.targets",
            "lifetimes.average",
            "lifetimes.expectations",
            "lifetimes.targets",
            "lifetimes.shape_targets",
            "models.multi.targets",
        ],
    ),
    "models": ("Families and models", ["lifetimes", "families", "models", "core.log_likelihood"]),
    "classical": ("Classical inference", ["classical"]),
    "bayes": ("Bayesian inference", ["bayes"]),
    "simulation": ("Studies, plans and whole papers", ["simulation", "planning", "reports"]),
    "results": ("Statuses, errors and tables", ["core"]),
}


def entry(path, member):
    if isinstance(member, jl.Family):
        formula, _, rest = inspect.cleandoc(member.__doc__).partition("\n")
        text = f"``{formula}``\n\nParameters: {', '.join(member.parameters)}.\n{rest.lstrip()}"
        return f".. py:data:: {path}\n\n{textwrap.indent(text, '   ')}\n"
    if not inspect.isclass(member):
        return f".. autofunction:: {path}\n"
    kinds = {
        name: "method" if inspect.isfunction(getattr(member, name)) else "attribute"
        for name in MEMBERS.get(member.__name__, "").split()
    }
    kinds |= {name: "property" for name in kinds if isinstance(getattr(member, name), property)}
    return f".. autoclass:: {path}{'()' * (member.__name__ in RESULTS)}\n" + "".join(
        f"\n   .. auto{kind}:: {name}\n" for name, kind in kinds.items()
    )


def page(title, members):
    return f"{title}\n{'=' * len(title)}\n\n" + "\n".join(
        entry(path, member) for path, member in members.items()
    )


def pages():
    exported = {name: getattr(jl, name) for name in jl.__all__}
    placed = {name: {} for name in PAGES}
    for name, member in sorted(exported.items(), key=lambda item: item[0][0].isupper()):  # functions first
        if not inspect.ismodule(member):
            home = member.__module__.removeprefix("jaxlife.")
            first = next(key for key, (_, starts) in PAGES.items() if home.startswith(tuple(starts)))
            placed[first][f"jaxlife.{name}"] = member
    found = {key: page(PAGES[key][0], members) for key, members in placed.items()}
    for name, module in exported.items():
        if inspect.ismodule(module):
            found[name] = page(
                f"jaxlife.{name}",
                {f"jaxlife.{name}.{each}": getattr(module, each) for each in module.__all__},
            )
    return found
