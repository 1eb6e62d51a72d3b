"""The three kinds of estimator that a study can compare: classical, Bayesian and the user's own.

These classes only check and hold settings. The code in `simulation/batched` applies them to samples.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxlife.bayes.engine import INTERVALS as CREDIBLE_INTERVALS
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Loss, as_loss
from jaxlife.bayes.methods import method_with, used_options
from jaxlife.bayes.priors.joint import JointPrior
from jaxlife.bayes.priors.log_posterior import Priors
from jaxlife.classical.estimators.criteria import TITLES
from jaxlife.classical.fitting import check_search
from jaxlife.classical.result import INTERVALS as CONFIDENCE_INTERVALS
from jaxlife.core.status import check_choice, check_level, check_replicates
from jaxlife.simulation.loss_agenda import Agenda


class Classical:
    """A classical estimator for a Monte Carlo study, which uses one of the methods of `jaxlife.fit`.

    Args:
        method: A method of `jaxlife.fit`, such as "mle" or "mps".
        interval: A method of `Fit.interval`, or None to skip intervals.
        level: The confidence level of the intervals.
        resamples: The number of bootstrap samples for each replicate, if the interval is a bootstrap one.
        search: "global" seeks the highest maximum from many starts. "local" climbs from `start` alone.
        start: A dict of starting values, or "truth" to start at the true values, as most papers do. No analyst of real
            data could do that, so the study's table then says so in a note.

    Example:
        >>> import jaxlife as jl
        >>> estimators = {"MLE": jl.Classical(), "MPS": jl.Classical("mps", interval=None)}
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=20, estimators=estimators)
        >>> study.table()["bias"].round(2).tolist()
        [0.12, -0.04]
    """

    def __init__(
        self,
        method: str = "mle",
        interval: str | None = "transformed",
        *,
        level: float = 0.95,
        resamples: int = 200,
        search: str = "global",
        start: Mapping[str, float] | str | None = None,
    ) -> None:
        check_choice("method", method, TITLES)
        if interval is not None:
            check_choice("interval method", interval, CONFIDENCE_INTERVALS)
        if interval == "profile" and method != "mle":
            raise ValueError(f"A profile likelihood needs method='mle', not {method!r}.")
        check_level(level)
        self.method, self.interval, self.level = method, interval, float(level)
        self.resamples = check_replicates(resamples, "resamples")
        if not (start is None or isinstance(start, Mapping) or (isinstance(start, str) and start == "truth")):
            raise ValueError(f"start must be a dict of values for the parameters, or 'truth', not {start!r}.")
        check_search(search, start is not None)
        self.search, self.start = search, dict(start) if isinstance(start, Mapping) else start

    def __repr__(self) -> str:
        search = "" if self.start is None else f", search={self.search!r}, start={self.start!r}"
        return f"Classical(method={self.method!r}, interval={self.interval!r}{search})"


class Bayes:
    """A Bayes estimator for a Monte Carlo study, which uses one of the methods of `jaxlife.posterior`.

    The posterior of each sample is computed once, and serves all the losses and targets.

    Args:
        priors: As for `jaxlife.posterior`, or a function that takes the dict of true values and returns such priors.
        method: "nuts", "mh", "quadrature", "lindley" or "tierney_kadane".
        losses: One loss or a list. Each gets its own rows in the study's table.
        interval: The kind of credible interval: "hpd", "equal_tailed", or None for none. Lindley's and Tierney and
            Kadane's methods give no intervals.
        level: The probability of the intervals.
        options: As for `jaxlife.posterior`, except that `chains` defaults to 1.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> bayes = jl.Bayes({"rate": Gamma(2, 1)}, "quadrature", [jl.SquaredError(), jl.Linex(1)])
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=20, estimators={"Bayes": bayes})
        >>> study.table()["mse"].round(2).tolist()
        [0.2, 0.16]
    """

    def __init__(
        self,
        priors: Priors | Callable[[dict[str, float]], Priors],
        method: str = "nuts",
        losses: Loss | Sequence[Loss] = (SQUARED_ERROR,),
        interval: str | None = "hpd",
        *,
        level: float = 0.95,
        **options: Any,
    ) -> None:
        self.options, self.record = used_options(method, options), method_with(method, options, in_study=True)
        if not (isinstance(priors, Mapping | JointPrior) or callable(priors)):
            raise TypeError(
                "priors must be a dict of NumPyro distributions, a Prior, or a function of the truth that returns one."
            )
        if interval is not None:
            check_choice("interval method", interval, CREDIBLE_INTERVALS)
        check_level(level)
        self.losses = tuple(map(as_loss, losses if isinstance(losses, Sequence) else [losses]))
        if not self.losses or len(set(map(str, self.losses))) < len(self.losses):
            raise ValueError("losses must have at least one loss, and no loss twice.")
        self.agenda = Agenda.of(self.losses, self.record)
        self.priors, self.method, self.level = priors, method, float(level)
        self.interval = None if self.record.is_expansion else interval

    def __repr__(self) -> str:
        return f"Bayes(method={self.method!r}, losses={list(self.losses)}, interval={self.interval!r})"


class Estimator:
    """An estimator of your own, such as a paper's UMVUE or exact interval, which a study runs on the same samples.

    Args:
        function: Any Python function from one sample's `Data` to a dict. A key is the name of a parameter, or of one of
            the study's targets, such as "S(1)". A value is an estimate, or `(estimate, low, high)` with its interval. A
            target that is not in the dict is computed from the parameters if they all are, and otherwise gets no row in
            the tables. Where it has no estimate, the function returns None or NaN, or raises a ValueError, RuntimeError
            or ArithmeticError.
        level: The nominal level of its intervals, against which their coverage is ranked and drawn.

    Example:
        >>> import jaxlife as jl
        >>> unbiased = jl.Estimator(lambda data: {"rate": (data.n - 1) / data.lower.sum()})
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=10, estimators={"UMVUE": unbiased})
        >>> bool(abs(study.table()["bias"][0]) < 0.05)
        True
    """

    method, interval, level = "own", None, 0.95

    def __init__(self, function: Callable[[Any], Mapping[Any, Any] | None], *, level: float = 0.95) -> None:
        if not callable(function):
            raise TypeError(
                f"Estimator takes a function from a Data to a dict of the parameters, not {function!r}."
            )
        check_level(level)
        self.function, self.level = function, float(level)

    def __repr__(self) -> str:
        return f"Estimator({getattr(self.function, '__name__', type(self.function).__name__)})"


AnyEstimator = Classical | Bayes | Estimator


def loss_labels(estimator: AnyEstimator) -> list[str]:
    """Return the name of each of an estimator's losses for the tables, or just "none" if it is not Bayesian."""
    return [str(loss) for loss in estimator.losses] if isinstance(estimator, Bayes) else ["none"]
