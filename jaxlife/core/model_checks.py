"""What a model knows of the ways in which its own formulas or data can mislead."""

from typing import Any, NamedTuple

from jaxlife.numerics.arrays import Array, Params


class Flaw(NamedTuple):
    """`time` is where the formulas first go wrong."""

    description: str
    time: float = 0.0


class Checks:
    """By itself it knows of none. `params` holds all the parameters, and `rows` one prepared sample."""

    has_flaws = False  # whether some values in the parameters' ranges may give no valid model

    def may_be_flawed(self, params: Params, rows: Any) -> Array | bool:
        """A kernel that clears most values, so that few need `flaw_at`."""
        return False

    def flaw_at(self, params: Params, rows: Any) -> Flaw | None:
        return None

    def spoils(self, flaw: Flaw, data: Any) -> bool:
        """Whether the flaw reaches the log-likelihood of these data."""
        return True

    def false_rise(self, params: Params, data: Any, loglik: float) -> str | None:
        """Why the likelihood means nothing where a search without a maximum ended, if it does not."""
        return None

    def numerical_doubt(self, params: Params, data: Any = None) -> str | None:
        """What is wrong with an approximation inside the model; with `data`, only if their likelihood needs it."""
        return None

    def warn_at(self, params: Params) -> None:
        """Before targets are computed or samples are drawn at these values."""

    def trap_for_priors(self, data: Any) -> str:
        """Why a prior that looks vague may not be, for these data."""
        return ""

    def remark(self, params: Params, data: Any) -> str:
        """A sentence that the model's own nature calls for, where a search ended."""
        return ""

    def cause_in(self, data: Any) -> str:
        """A sentence on why these data have no maximum, if that is plain."""
        return ""
