"""Turn the text of `--prior` into NumPyro distributions, and decide which models get a posterior.

A prior is written as in NumPyro, such as "shape=Gamma(2, 1)", but the text is parsed and never evaluated. Several
families are usually fitted at once, so a posterior is computed for each model that has a prior for every free
parameter, and the others are named in a warning.
"""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxlife import families
from jaxlife.cli import grammar
from jaxlife.cli.specs import COMMON, assignments
from jaxlife.core.parametric import Parametric
from jaxlife.core.status import FamilyError, listing
from jaxlife.models.regression.declared import Regression

_DEEPEST = 3  # the most distributions that may be nested inside a prior
_MOST_NAMED = 4  # the most families that a message suggests


class BayesRequest(NamedTuple):
    """The checked priors, by parameter, and the method for one model's posterior."""

    priors: dict[str, Any]
    method: str


def _makers() -> dict[str, Any]:
    """Return the constructors of NumPyro's distributions, by their names in lower case.

    Most are classes, but the truncated distributions come from functions.
    """
    import numpyro.distributions as dist

    members = {name: getattr(dist, name) for name in dist.__all__}
    return {
        name.lower(): member
        for name, member in members.items()
        if name.startswith("Truncated")
        or (isinstance(member, type) and issubclass(member, dist.Distribution))
    }


def parse_prior(spec: str, depth: int = 0) -> Any:
    """Return the NumPyro distribution of a text such as "Gamma(2, 1)" or "TruncatedNormal(2, 1, low=0)".

    The name may be in any letter case, and an argument may itself be a distribution. `depth` counts the distributions
    around `spec`. Raise a `ValueError` if the text is not a valid prior.
    """
    call = grammar.CALL.fullmatch(spec.strip())
    maker = _makers().get(call[1].lower().replace("_", "")) if call else None
    if call is None or maker is None or (parts := grammar.split(call[2])) is None or depth > _DEEPEST:
        raise ValueError(
            "A prior is a NumPyro distribution, such as Gamma(2, 1), Uniform(0, 10) or TruncatedNormal(2, 1, low=0), "
            f"not {spec!r}."
        )
    names = [name for name in inspect.signature(maker).parameters if name != "validate_args"]
    try:
        arguments: dict[str, Any] = {}
        for place, part in enumerate(filter(str.strip, parts)):
            pair = grammar.KEYWORD.fullmatch(part)
            name, text = (pair[1].lower(), pair[2]) if pair else (dict(enumerate(names)).get(place, ""), part)
            if name not in names or name in arguments:
                raise ValueError(f"it takes {listing(names)}, each at most once.")
            arguments[name] = parse_prior(text, depth + 1) if "(" in text else float(text)
        if arguments.get("low", -float("inf")) >= arguments.get("high", float("inf")):
            raise ValueError("low must be below high.")
        if call[1].lower().startswith("truncated"):  # NumPyro wants an open end left out
            arguments = {
                name: value for name, value in arguments.items() if value not in (float("inf"), -float("inf"))
            }
        return maker(**arguments, validate_args=True)
    except (TypeError, ValueError, AttributeError, AssertionError) as error:
        raise ValueError(f"The prior {spec!r} is not valid: {error}") from None


def _own(model: Parametric, priors: Mapping[str, Any]) -> dict[str, Any]:
    """Return the prior of each of the model's parameters that has one.

    A prior for a family's parameter serves each sample or cause that has none of its own. It cannot serve a
    regression's coefficient, which is on another scale.
    """

    def serving(name: str) -> list[Any]:
        general = name if isinstance(model, Regression) else name.rpartition(":")[2]
        return [priors[key] for key in (name, general) if key in priors]

    return {name: found[0] for name in model.parameters if (found := serving(name))}


def _check_family(specs: Sequence[str], chosen: Sequence[Parametric]) -> None:
    """Raise a `FamilyError` if the priors suit no chosen family, but name exactly another built-in's parameters."""
    given = list(dict.fromkeys(spec.partition("=")[0].strip() for spec in specs))
    others = [name for name in families.__all__ if set(getattr(families, name).parameters) == set(given)]
    if others and not any(set(given) <= set(family.parameters) for family in chosen):
        others = sorted(others, key=lambda name: (*COMMON, name).index(name))[:_MOST_NAMED]
        own = "; ".join(f"{family.name} has {listing(family.parameters)}" for family in chosen)
        raise FamilyError(
            f"The priors are for {listing(given)}, which belong to another family, such as {' or '.join(others)}, "
            f"but {own}. Give priors for those, or choose --family {others[0]}."
        )


def _plan(model: Parametric, data: Any, priors: dict[str, Any], method: str | None) -> BayesRequest:
    """Return the request for one model's posterior, after checking that the priors and the method suit the model."""
    from jaxlife.bayes.methods import method_with
    from jaxlife.bayes.pipeline import posterior_for
    from jaxlife.bayes.quadrature.grid import serves

    method = (method or ("quadrature" if serves(len(model.parameters)) else "nuts")).lower().replace("-", "_")
    posterior_for(method_with(method, {}), model.model_for(data), priors)
    return BayesRequest(priors, method)


def plans_for(
    models: Mapping[str, Parametric],
    chosen: Sequence[Parametric],
    data: Any,
    specs: Sequence[str],
    method: str | None,
) -> tuple[dict[str, BayesRequest], list[str]]:
    """Return the `BayesRequest` of each model that has all its priors, by label, and a list with any warning.

    `chosen` holds the families from which the `models` were built, `specs` the texts of `--prior`, and `method` the
    value of `--bayes`. The warning names the models that lack priors. If all do, a `FamilyError` is raised.
    """
    if not (specs or method):
        return {}, []
    try:
        texts = assignments("--prior", specs, [*models.values(), *chosen])
        priors = {name: parse_prior(text) for name, text in texts.items()}
        own = {label: _own(model, priors) for label, model in models.items()}
        lacking = {
            label: [name for name in models[label].parameters if name not in own[label]] for label in models
        }
        # If no model has all its priors, all are planned, so that `_plan` raises the error that names those missing.
        served = [label for label in models if not lacking[label]] or list(models)
        plans = {label: _plan(models[label], data, own[label], method) for label in served}
    except FamilyError:
        _check_family(specs, chosen)
        raise
    others = [f"{label} ({listing(lacking[label])})" for label in models if label not in plans]
    warning = (
        f"The priors are for {listing(plans)}. There is no posterior for {listing(others)}, since no priors "
        "were given."
    )
    return plans, [warning] * bool(others)
