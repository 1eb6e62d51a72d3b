"""`Model`, the object that a user makes from a log-likelihood of any data.

It checks the arguments and keeps the user's functions in a `Definition`. The methods of inference work on the
`PlainModel` that `as_model` makes from it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxlife.core.parametric import Parametric
from jaxlife.core.pickles import Origin
from jaxlife.core.protocol.parameters import declared_bounds, named_arguments, some_values
from jaxlife.core.status import FamilyError, listing
from jaxlife.models.loglik.model import PlainModel
from jaxlife.models.loglik.user_functions import Definition
from jaxlife.numerics.transforms import Bounds


@jax.tree_util.register_pytree_node_class
class Model(Parametric):
    """A model made from any log-likelihood, for `fit`, `compare`, `posterior`, `log_likelihood` and `simulate`.

    Its data are an array, or any pytree of arrays; a DataFrame is a dict of its columns. It needs no start and
    no rescaling. Targets are its parameters and functions of them.

    Args:
        name: The name under which results show the model.
        loglik: `f(data, a, b, ...)`, written with `jax.numpy`; its signature names the parameters. It returns a term
            for each observation, or their sum.
        sample: `f(key, n, a, b, ...)`, written with `jax.random`: a data set of size n. The bootstrap, predictive
            checks and studies need it.
        constraints: A NumPyro constraint or a (low, high) pair for each parameter that is not simply positive.
        start: Starting values to try beside the automatic ones: a dict, or a JAX function of the data that returns one.

    Example:
        >>> import jax.scipy.stats, jaxlife as jl
        >>> def loglik(data, rate):
        ...     return jax.scipy.stats.poisson.logpmf(data["faults"], rate * data["hours"])
        >>> fit = jl.fit(jl.Model("poisson", loglik=loglik), {"faults": [3, 5], "hours": [1500, 2500]})
        >>> round(fit.params["rate"], 8)
        0.002
    """

    def __init__(
        self,
        name: str,
        *,
        loglik: Callable[..., Any],
        sample: Callable[..., Any] | None = None,
        constraints: Mapping[str, Any] | None = None,
        start: Mapping[str, float] | Callable[[Any], Mapping[str, Any]] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise FamilyError('A model starts with its name, as in Model("mine", loglik=loglik).')
        parameters = named_arguments(loglik, "loglik", name, "data")
        if sample is not None and set(drawn := named_arguments(sample, "sample", name, "key, n")) != set(
            parameters
        ):
            raise FamilyError(
                f"The functions of {name!r} name different parameters: loglik has {listing(parameters)}, but "
                f"sample has {listing(drawn)} after its key and n."
            )
        if not (start is None or isinstance(start, Mapping) or callable(start)):
            raise FamilyError(
                f"The start of {name!r} must be a dict, or a function of the data, not {start!r}."
            )
        bounds = declared_bounds(name, parameters, constraints, start)
        assumed = frozenset(parameters) - set(constraints or ())
        rule = (lambda _: start) if isinstance(start, Mapping) else start
        self._definition, self._fixed = (
            Definition(name, parameters, bounds, loglik, sample, rule, assumed),
            {},
        )
        self.origin = Origin(
            "Model", (name,), {"loglik": loglik, "sample": sample, "constraints": constraints, "start": start}
        )
        if isinstance(start, Mapping):
            some_values(self, start)

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def all_bounds(self) -> dict[str, Bounds]:
        return dict(zip(self._definition.parameters, self._definition.bounds, strict=True))

    def fix(self, /, **values: float) -> "Model":
        """Return a copy of the model in which some parameters are held at known values.

        Args:
            values: The known value of each of those parameters, by name.

        Example:
            >>> import jaxlife as jl
            >>> model = jl.Model("line", loglik=lambda data, a, b: -((data["y"] - a - b * data["x"]) ** 2) / 2)
            >>> model.fix(a=1).parameters
            ('b',)
        """
        model = self.tree_unflatten(self._definition, (self._fixed | some_values(self, values),))
        model.origin = self.origin
        return model

    def as_model(self) -> PlainModel:
        if self._definition.watch.has_changed():
            self._definition = self._definition.renewed()
        return PlainModel.of(self, self._definition)

    def tree_flatten(self) -> tuple[tuple[dict[str, float]], Definition]:
        return (self._fixed,), self._definition

    @classmethod
    def tree_unflatten(cls, definition: Definition, children: tuple[dict[str, float]]) -> "Model":
        model = object.__new__(cls)
        vars(model).update(_definition=definition, _fixed=children[0])
        return model
