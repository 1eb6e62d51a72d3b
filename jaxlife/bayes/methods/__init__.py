"""The Bayes methods, one to a file, and the table that finds each by its name.

`expansion` holds what Lindley's and Tierney and Kadane's methods share, and `sampler` what the two samplers share.
The mathematics of each is in `bayes/asymptotic`, `bayes/quadrature` or `bayes/mcmc`.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from jaxlife.bayes.method import Method
from jaxlife.bayes.methods.lindley import Lindley
from jaxlife.bayes.methods.metropolis import Metropolis
from jaxlife.bayes.methods.nuts import Nuts
from jaxlife.bayes.methods.quadrature import Quadrature
from jaxlife.bayes.methods.sampler import ChainMethod
from jaxlife.bayes.methods.tierney_kadane import TierneyKadane
from jaxlife.core.status import check_choice, listing

METHODS: list[type[Method]] = [Nuts, Metropolis, Quadrature, Lindley, TierneyKadane]


def _options_of(method: type) -> list[str]:
    return [field.name for field in fields(method)]


def _named(name: str) -> type[Method]:
    by_name = {method.name: method for method in METHODS}
    check_choice("method", name, by_name)
    return by_name[name]


def used_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a user's options that this method uses. Raise a `TypeError` for one that it does not know.

    Every method accepts the options of a chain, so that one call can loop over the methods.
    """
    own = _options_of(_named(name))
    for option in options:
        if option not in (*own, *_options_of(ChainMethod)):
            raise TypeError(f"Method {name!r} has no option {option!r}; its options are {listing(own)}.")
    return {option: value for option, value in options.items() if option in own and value is not None}


def method_with(name: str, options: Mapping[str, Any], *, in_study: bool = False) -> Method:
    """Return the method of this name with a user's options, which are checked."""
    method = _named(name)
    return method(**(method.study_defaults if in_study else {}) | used_options(name, options))
