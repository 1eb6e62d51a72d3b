"""Say in the user's terms why JAX cannot trace their function."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxlife.core.status import FamilyError


@contextmanager
def explained(where: str, inputs: str) -> Iterator[None]:
    """`where` names the function, and `inputs` what is traced in it."""
    errors = jax.errors
    try:
        yield
    except errors.TracerBoolConversionError as error:
        raise FamilyError(
            f"{where} uses a Python `if` (or max, min, and, or) on {inputs}, which JAX cannot trace. "
            "Use jnp.where(condition, a, b) instead."
        ) from error
    except errors.NonConcreteBooleanIndexError as error:
        raise FamilyError(
            f"{where} selects entries by a condition, as in x[x > 0], which JAX cannot trace. "
            "Use jnp.where(condition, x, 0) instead."
        ) from error
    except (errors.TracerArrayConversionError, errors.ConcretizationTypeError) as error:
        raise FamilyError(
            f"{where} calls numpy, scipy or math on {inputs}, which JAX cannot trace. Use jax.numpy and jax.scipy "
            "instead, as in jnp.exp and jnp.log."
        ) from error
    except Exception as error:
        raise FamilyError(f"{where} failed with {type(error).__name__}: {error}") from error
