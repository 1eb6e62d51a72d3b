"""Say in the user's terms why JAX cannot trace their function.

The usual causes are a Python `if`, a boolean index, or a call of NumPy on a traced value. JAX's own messages speak of
tracers, so each is replaced by one that names the function and says what to write instead.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxlife.core.status import FamilyError

_POWER = "uses ^, which in Python is not a power. Write ** instead, as in t**2."
# Words by which other errors are known, with what to say of each.
_ADVICE = {
    "A target combines with": (
        "uses a target such as Mean(), which is not a number. An Expectation takes targets only as its ends, "
        "lower= and upper=; its docstring shows how those give a mean deviation."
    ),
    "xor does not accept": _POWER,
    "for ^:": _POWER,
    "pure_callback has no derivative": (
        "calls a pure_callback whose derivative JAX does not know. Give the callback a rule with jax.custom_jvp. The "
        "search needs second derivatives, so any callback within that rule needs a rule of its own too."
    ),
}


@contextmanager
def explained(where: str, inputs: str) -> Iterator[None]:
    """Turn any exception from tracing a user's function in this context into a `FamilyError` with advice.

    Both arguments go into the message. `where` names the function, as in "The pdf of 'mine'", and `inputs` names what
    is traced in it, as in "t or a parameter".
    """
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
        advice = next((advice for sign, advice in _ADVICE.items() if sign in str(error)), None)
        raise FamilyError(f"{where} {advice or f'failed with {type(error).__name__}: {error}'}") from error
