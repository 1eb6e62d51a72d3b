"""A model's log-likelihood as a function for the user's own JAX code, such as an optimiser or a NumPyro model.

The data are checked once, when the function is made. It always takes the exact path.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.core.parametric import Parametric, model_of
from jaxlife.core.status import FamilyError, listing, unknown
from jaxlife.numerics.arrays import Array, Params, is_traced


def log_likelihood(family: Parametric, data: Any) -> Callable[[Params], Array]:
    """Return the log-likelihood as a JAX function that takes a dict of the free parameters.

    Use it with `jax.grad`, `jax.hessian` or `numpyro.factor`. It computes in single precision unless you have enabled
    `jax_enable_x64`. For a family, each parameter may be one number, or an array with a value for each row of the data.

    Args:
        family: A `Family` or a model.
        data: A `Data`, or a sequence of exact times.

    Example:
        >>> import jaxlife as jl
        >>> float(jl.log_likelihood(jl.families.exponential, [1.0, 3.0])({"rate": 1.0}))
        -4.0
    """
    model = model_of(family, data)
    total, fixed = model.traceable(model.checked(data)), model.declared.fixed

    def function(params: Params) -> Array:
        for name, value in params.items():
            repeats_fixed = name in fixed and not is_traced(value) and np.all(value == fixed[name])
            if name not in model.parameters and not repeats_fixed:
                raise FamilyError(unknown(f"free parameter of {model.name}", name, model.parameters))
        if missing := [name for name in model.parameters if name not in params]:
            raise FamilyError(f"{model.name} needs a value for {listing(missing)}.")
        return total({**fixed, **params})

    return function
