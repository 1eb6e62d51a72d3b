"""`Posterior`, the result of a Bayesian analysis, with its estimates, intervals, predictions and criteria.

Numbers are computed when they are asked for, by the engine of the method that was chosen. This class checks the
arguments, has `TargetChecks` judge each estimate and sd, and lays out the tables.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.bayes.arviz_export import to_arviz
from jaxlife.bayes.engine import INTERVALS, Engine
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Expectations, Loss, Question, as_loss
from jaxlife.bayes.mcmc import convergence
from jaxlife.bayes.messages import Trouble
from jaxlife.bayes.method import Method
from jaxlife.bayes.methods.sampler import ChainEngine, ChainMethod
from jaxlife.bayes.predictive import checks, dic_waic, future_lifetimes
from jaxlife.bayes.predictive.dic_waic import InformationCriterion
from jaxlife.bayes.predictive.rows import POINTS, columns_of_rows
from jaxlife.bayes.target_warnings import TargetChecks, reported
from jaxlife.core.pickles import Origin, Stored
from jaxlife.core.reporting import Tabular, heading, table
from jaxlife.core.sides import describe_ends, on_side, two_sided_level
from jaxlife.core.status import NotAvailableError, Status, check_choice, check_count, warn
from jaxlife.core.table import Table
from jaxlife.core.targets import (
    Quantity,
    TargetLike,
    Targets,
    as_targets,
    for_rows,
    labels_of,
    parameter_positions,
)
from jaxlife.lifetimes.average import warn_at_extremes
from jaxlife.lifetimes.forecast import Fleet, Plausible, forecast_table, new_life
from jaxlife.lifetimes.frames import frame_of
from jaxlife.lifetimes.law.evaluate import LEAST_UNIFORM
from jaxlife.lifetimes.model.lifetime_model import Member, member_of
from jaxlife.lifetimes.targets import CURVES, curve
from jaxlife.numerics.arrays import HostArray, Params, in_float64, take

_SHARES = {"2.5%": 0.025, "25%": 0.25, "median": 0.5, "75%": 0.75, "97.5%": 0.975}
_CRITERION_POINTS = 40_000  # the most points for DIC and WAIC: all the draws of a default MH run


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Tabular, Stored):
    """The result of `posterior`, with methods for Bayes estimates, intervals and predictions. It cannot be changed.

    Read `status` first. It says whether the posterior means of the parameters can be trusted, and `message` says why
    not. Any other target or loss is checked when you ask for it, and gives a warning if it has trouble of its own.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
        >>> posterior.status, round(posterior.estimate("shape"), 2)
        ('ok', 2.02)
    """

    family: Any  # the `Family` or the model
    data: Any  # a `Data`, or a model's arrays
    method: str
    status: Status
    reason: str  # the cause of the status, such as "missed_mass"; "none" if the status is "ok"
    message: str
    engine: Engine  # for the package's own figures and reports
    _method: Method
    # The parameters at the mode, if the status is "ok". A target or a prediction may need a numerical cdf that the
    # likelihood did not, and that is checked here.
    _at_mode: Params | None = None
    _given: tuple[Any, int, Mapping[str, Any]] = (None, 0, {})  # the priors, the seed and the options
    _notes: tuple[str, ...] = ()  # on the priors

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        """What a pickle holds: the arguments of `posterior`, and a sampler's draws with their flags."""
        draws = None
        if isinstance(self.engine, ChainEngine):
            chains = self.engine.chains
            draws = (
                self.engine.problems.objective.box.natural(np.asarray(chains.points[0])),
                np.asarray(chains.flags[0]),
            )
        priors, seed, options = self._given
        return Origin(
            "a posterior", (self.family, self.data, priors, self.method, seed, dict(options), draws)
        )

    @property
    def model(self) -> Any:
        """Another name for `family`."""
        return self.family

    @property
    def _checks(self) -> TargetChecks:
        return TargetChecks(self.engine, self._method, self.status == Status.OK)

    def _check_at_mode(self, targets: Sequence[Quantity] = ()) -> None:
        """Warn if the model's formulas, or these targets, are inaccurate at the posterior mode."""
        if self._at_mode is not None:
            self.engine.model.checks.warn_at(self._at_mode)
            for target in targets:
                target.warn_at(self.engine.model, self._at_mode)

    def _quantities(self, targets: TargetLike | Sequence[TargetLike] | None) -> Targets:
        quantities = as_targets(self.engine.model, targets)
        if parameter_positions(self.engine.model, quantities) is None:
            self._check_at_mode(quantities)
        return quantities

    def _quantity(self, target: TargetLike) -> Quantity:
        return self._quantities([target])[0]

    def _needs_distribution(self, what: str) -> None:
        if not self.engine.has_distribution:
            raise NotAvailableError(
                f"Method {self.method!r} gives estimates and standard deviations only, no {what}. "
                "Use method='quadrature', 'nuts' or 'mh'."
            )

    def _sampler(self, what: str) -> ChainEngine:
        """Return the engine if it has chains. Otherwise raise a `NotAvailableError` that names `what` was wanted."""
        if not isinstance(self.engine, ChainEngine):
            reason = self.message if isinstance(self._method, ChainMethod) else "Use method='nuts' or 'mh'."
            raise NotAvailableError(f"This posterior by {self.method!r} has no {what}. {reason}")
        return self.engine

    def _points(self, what: str, count: int | None = None) -> HostArray:
        self._needs_distribution(what)
        return self.engine.natural_points(count)

    def for_prediction(
        self, count: int | None = None, at: Any = None, of: Any = None
    ) -> tuple[Member, HostArray]:
        """Return the lifetime distribution that `at` and `of` select, and points of the posterior on the natural scale.

        There are at most `count` points. This method is for the package's own figures.
        """
        model, points = (
            member_of(self.engine.model, "A prediction", at, of),
            self._points("predictions", count),
        )
        self._check_at_mode()
        return model, points

    @in_float64
    def estimate(self, target: TargetLike, *, loss: Loss = SQUARED_ERROR) -> float:
        """Return the Bayes estimate of a target under a loss. By default that is the posterior mean.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            loss: The loss whose posterior expectation the estimate minimises.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> round(posterior.estimate(jl.Survival(50), loss=jl.Linex(2)), 2)
            0.68
        """
        return self._by_loss("estimate", target, loss, as_loss(loss).estimate)[0]

    @in_float64
    def risk(self, target: TargetLike, *, loss: Loss = SQUARED_ERROR) -> float:
        """Return the posterior risk, which is the posterior expected loss of the Bayes estimate.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            loss: The loss. Under the default, squared error, the risk is the posterior variance.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> round(posterior.risk("shape"), 2)
            0.1
        """
        return self._by_loss("risk", target, as_loss(loss), lambda g: loss.risk(g, loss.estimate(g)))[0]

    def _by_loss(
        self, what: str, target: TargetLike, loss: Loss, formula: Callable[[Expectations], Any]
    ) -> tuple[float, str]:
        """Evaluate a formula in the target's posterior expectations, and return its value and any warning.

        The warning is of the first expectation that is in doubt, and is also given here.
        """
        quantity, messages = self._quantity(target), []

        def answer(question: Question) -> Any:
            if question.kind in ("quantile", "distance"):
                self._needs_distribution(f"quantiles, which the loss {loss} needs")
            value, trouble = self._checks.answer(
                quantity, question, f"The {what} of {quantity.label} under {loss}"
            )
            messages.append(trouble.message)
            return np.float64(value)

        value = float(formula(Expectations(answer)))
        if what == "risk" and not any(messages):
            messages.append(
                self._checks.of_risk(quantity, formula, value, f"The risk of {quantity.label} under {loss}")
            )
        if message := next(filter(None, messages), ""):
            warn(message)
        return value, message

    @in_float64
    def estimates(self, targets: TargetLike | Sequence[TargetLike] | None, losses: Sequence[Loss]) -> Table:
        """Return a table of the estimate of each target under each loss. Its notes repeat any warnings.

        Args:
            targets: One target or a list, or None for the parameters.
            losses: A list of losses.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.estimates("shape", [jl.SquaredError(), jl.Entropy(1)]).round(2).values.tolist()
            [[2.02, 1.96]]
        """
        quantities = self._quantities(targets)
        found = {
            str(loss): [self._by_loss("estimate", q, loss, as_loss(loss).estimate) for q in quantities]
            for loss in losses
        }
        columns = {name: [value for value, _ in column] for name, column in found.items()}
        doubts = dict.fromkeys(message for column in found.values() for _, message in column)
        return table(
            {"target": labels_of(quantities), **columns},
            index="target",
            title=self._heading,
            notes=[self.message, *doubts],
        )

    @property
    def _heading(self) -> str:
        return heading(self.engine.model, self.data, self._method.heading, self.status)

    @in_float64
    def sd(self, target: TargetLike) -> float:
        """Return the posterior standard deviation of a target.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> round(posterior.sd("shape"), 2)
            0.32
        """
        quantity = self._quantity(target)
        mean, trouble = self._checks.answers(quantity, SQUARED_ERROR)
        if message := self._checks.of_sd(quantity, mean).message or trouble.message:
            warn(message)
        return mean.sd.item()

    @in_float64
    def interval(
        self, target: TargetLike, *, level: float = 0.95, method: str = "hpd", side: str = "both"
    ) -> tuple[float, float]:
        """Return a credible interval (low, high) for a target.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            level: The posterior probability of the interval.
            method: "hpd" for the highest posterior density interval, which is the shortest, or "equal_tailed".
            side: "lower" or "upper" for a one-sided bound, which is a quantile of the posterior whatever the method.
                The other end is then that of the target's range.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> [round(end, 2) for end in posterior.interval("shape")]
            [1.4, 2.66]
        """
        check_choice("interval method", method, INTERVALS)
        self._checks.check_level(two_sided_level(level, side))
        self._needs_distribution("intervals")
        return self._ends(self._quantity(target), level, method, side)

    def _ends(self, target: Quantity, level: float, method: str, side: str) -> tuple[float, float]:
        both = two_sided_level(level, side)
        if method == "hpd" and side == "both":
            low, high = self.engine.shortest(target, level)
        else:
            low, high = self.engine.quantiles(target, [(1 - both) / 2, (1 + both) / 2])
        low, high = on_side(low, high, side, target.range_in(self.engine.model))
        return float(low), float(high)

    @in_float64
    def density(self, target: TargetLike, *, points: int = 400) -> Table:
        """Return a table of a target's marginal posterior density.

        It is exact under quadrature. For a sampler it is a kernel estimate from the draws.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            points: The number of rows.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.density("shape").columns.tolist()
            ['value', 'density']
        """
        self._needs_distribution("densities")
        value, height = self.engine.density(self._quantity(target), check_count("points", points, 2))
        return table({"value": value, "density": height})

    @property
    @in_float64
    def draws(self) -> dict[str, HostArray]:
        """Each parameter's draws, of shape (chains, draws)."""
        values = self._sampler("draws").values(as_targets(self.engine.model))
        return dict(zip(self.family.parameters, values, strict=True))

    @in_float64
    def draws_of(self, target: TargetLike) -> HostArray:
        """Return the draws of any target, as an array of the shape (chains, draws).

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
            >>> posterior.draws_of(jl.Quantile(0.1)).shape
            (4, 10000)
        """
        return self._sampler("draws").values((self._quantity(target),))[0]

    @in_float64
    def mcse(self, target: TargetLike) -> float:
        """Return the Monte Carlo standard error of a target's posterior mean.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
            >>> bool(posterior.mcse("shape") < 0.01)
            True
        """
        values = self.draws_of(target)
        return float(values.std(ddof=1) / np.sqrt(convergence.effective_size(values)))

    @in_float64
    def diagnostics(self) -> Table:
        """Return a table of each parameter's R-hat, effective sample sizes and Monte Carlo standard error.

        They are the rank-normalised ones of Stan and ArviZ: `ess` is for the bulk, and `ess_tail` for the 5% and 95%
        quantiles. The last column has the number of divergences for NUTS, or the acceptance rate for MH.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
            >>> posterior.diagnostics().columns.tolist()
            ['rhat', 'ess', 'ess_tail', 'mcse', 'acceptance']
        """
        sampler = self._sampler("chain diagnostics")
        found, flags = sampler.diagnostics, sampler.chains.flags[0]
        columns = {"parameter": self.family.parameters, "rhat": found.rhat[0], "ess": found.ess[0]}
        columns["ess_tail"] = found.ess_tail[0]
        columns["mcse"] = [self.mcse(name) for name in self.family.parameters]
        columns |= (
            {"divergences": flags.sum()}
            if sampler.method.can_diverge
            else {"acceptance": flags.mean(axis=(0, 1))}
        )
        return table(columns, index="parameter", title="Chain diagnostics")

    @property
    @in_float64
    def log_marginal_likelihood(self) -> float:
        """The log of the integral of likelihood times prior, which only quadrature computes.

        It means something only for proper priors that lie inside the parameters' ranges.
        """
        return self.engine.log_marginal_likelihood()

    def _row(self, target: Quantity, level: float, side: str) -> tuple[dict[str, float], list[Trouble]]:
        """Return one target's row of the summary, and at most one trouble to report about it."""
        found, trouble = self._checks.answers(target, SQUARED_ERROR)
        row = {"mean": found.estimate.item(), "sd": found.sd.item()}
        troubles = [trouble, self._checks.of_sd(target, found)]
        if self.engine.has_distribution:
            weight, values = self.engine.weighted_values(target)
            row["mode"] = self.engine.peak(target)
            row |= zip(_SHARES, self.engine.quantiles(target, list(_SHARES.values())), strict=True)
            row["skewness"] = weight @ ((values - row["mean"]) / row["sd"]) ** 3
            names = ("hpd_low", "hpd_high") if side == "both" else ("low", "high")
            row |= zip(names, self._ends(target, level, "hpd", side), strict=True)
            troubles.append(self._checks.of_skewness(target, found))
        row |= {"mcse": self.mcse(target)} if isinstance(self.engine, ChainEngine) else {}
        # If one moment is in doubt, so are the higher ones.
        return row, sorted((each for each in troubles if each.message), key=lambda each: each.is_remote)[:1]

    @in_float64
    def summary(
        self,
        targets: TargetLike | Sequence[TargetLike] | None = None,
        *,
        level: float = 0.95,
        side: str = "both",
    ) -> Table:
        """Return a table of the posterior mean and standard deviation of each target.

        Quadrature and the samplers also give the mode, quantiles, the skewness and the HPD interval.

        Args:
            targets: One target or a list. By default they are the parameters.
            level: The posterior probability of the interval.
            side: With "lower" or "upper", the columns `low` and `high` hold a one-sided bound in place of the HPD
                interval.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.summary(["shape", jl.Quantile(0.1)])["mean"].round(1).to_dict()
            {'shape': 2.0, 'Q(0.1)': 26.8}
        """
        self._checks.check_level(two_sided_level(level, side))
        if side != "both":
            self._needs_distribution("one-sided bounds")
        quantities = self._quantities(targets)
        found = [self._row(quantity, level, side) for quantity in quantities]
        rows = [
            {"target": label, **row} for label, (row, _) in zip(labels_of(quantities), found, strict=True)
        ]
        ends = (
            f"hpd is the shortest {100 * level:g}% interval"
            if side == "both"
            else describe_ends(level, side, "credible")
        )
        notes = [
            f"{ends}." if self.engine.has_distribution else "",
            *self._notes,
            self.message,
            *reported([trouble for _, troubles in found for trouble in troubles]),
        ]
        return table(rows, index="target", title=self._heading, notes=notes)

    def _table(self) -> Table:
        return self.summary()

    @in_float64
    def band(
        self,
        function: str,
        times: ArrayLike,
        *,
        level: float = 0.95,
        at: Any = None,
        of: Any = None,
        side: str = "both",
    ) -> Table:
        """Return a table of the posterior mean of a curve at the given times, with an equal-tailed interval at each.

        Args:
            function: "sf" for the survival function, "hazard" or "pdf".
            times: The times at which to evaluate the curve.
            level: The posterior probability of the intervals.
            at: For a regression: a dict with the value of each covariate.
            of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.
            side: "lower" or "upper" for a one-sided bound. The other end is then that of the range.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.band("sf", [50]).round(2).to_dict("records")
            [{'time': 50, 'estimate': 0.69, 'low': 0.52, 'high': 0.83}]
        """
        check_choice("function", function, CURVES)
        self._checks.check_level(both := two_sided_level(level, side))
        targets = curve(self.engine.model, function, times, at, of)
        self._needs_distribution("bands")
        self._check_at_mode(targets[:1])
        rows = [self.engine.band_at(target, both) for target in targets]
        estimate, low, high = np.reshape(rows, (-1, 3)).T
        low, high = on_side(low, high, side, CURVES[function](0).range_in(self.engine.model))
        return table({"time": np.ravel(times), "estimate": estimate, "low": low, "high": high})

    @in_float64
    def predictions(
        self, target: TargetLike, frame: Any, *, level: float = 0.95, side: str = "both"
    ) -> Table:
        """Return a table with the posterior mean of a target for each row of a frame, and its equal-tailed interval.

        The column `se` has the posterior standard deviation. The figures come from up to 4,000 points of the posterior.
        Lindley's and Tierney and Kadane's methods give no intervals.

        Args:
            target, frame, level, side: As for `Fit.predictions`.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.predictions(jl.Survival("age"), {"age": [30, 60]})["estimate"].round(2).tolist()
            [0.87, 0.59]
        """
        self._checks.check_level(both := two_sided_level(level, side))
        frame, model = frame_of(frame, "The frame of predictions"), self.engine.model
        label, rows = for_rows(model, target, frame)
        if self._at_mode is not None:
            self._check_at_mode()
            warn_at_extremes(rows, model, self._at_mode)
        columns = columns_of_rows(self.engine, rows, len(frame), both)
        columns["low"], columns["high"] = on_side(columns["low"], columns["high"], side, rows.range_in(model))
        # The means of the rows are alike in kind, so that of the most uncertain row stands for them all in the checks.
        doubtful = np.argmax(np.nan_to_num(columns["se"], nan=np.inf))
        row = take(rows, int(doubtful)).named(f"{label} in row {frame.index[doubtful]}")
        troubles = reported([each for each in [self._checks.answers(row, SQUARED_ERROR)[1]] if each.message])
        ends = f"{describe_ends(level, side, 'credible')}." * self.engine.has_distribution
        return table(columns, title=label, notes=[ends, self.message, *troubles]).set_axis(frame.index)

    def _plausible(self, level: float, side: str) -> Plausible:
        self._checks.check_level(two_sided_level(level, side))
        points = self._points("predictions", POINTS)
        self._check_at_mode()
        return Plausible(points)

    @in_float64
    def forecast(
        self,
        ages: Any,
        periods: Any,
        *,
        count: Any = None,
        covariates: Any = None,
        of: Any = None,
        level: float = 0.95,
        side: str = "both",
        seed: int = 0,
    ) -> Table:
        """Return a table of how many of the units now working will fail within each period from now.

        The mean and the interval are those of the posterior predictive distribution.

        Args:
            ages, periods, count, covariates, of, level, side: As for `Fit.forecast`.
            seed: The seed of the random numbers.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.forecast([20, 40], [10, 30], count=[100, 50])["expected"].round().tolist()
            [14.0, 46.0]
        """
        fleet = Fleet.of(self.engine.model, ages, periods, count, covariates, of)
        return forecast_table(fleet, self._plausible(level, side), level, side, seed, [self.message])

    @in_float64
    def prediction_interval(
        self, *, at: Any = None, of: Any = None, level: float = 0.95, side: str = "both", seed: int = 0
    ) -> tuple[float, float]:
        """Return the equal-tailed predictive interval (low, high) for the lifetime of one new unit.

        Args:
            at, of, level, side: As for `Fit.prediction_interval`.
            seed: It has no effect, since no random numbers are needed.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> [round(end) for end in posterior.prediction_interval(level=0.9)]
            [17, 146]
        """
        return new_life(self.engine.model, self._plausible(level, side), level, side, at, of)

    @in_float64
    def predict(self, n: int, *, seed: int = 0, at: Any = None, of: Any = None) -> HostArray:
        """Return an array of future lifetimes, with a row for each draw of the parameters.

        Args:
            n: The number of lifetimes in each row.
            seed: The seed of the random numbers.
            at: For a regression: a dict with the value of each covariate.
            of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> round(float((posterior.predict(10) > 50).mean()), 1)
            0.7
        """
        model, points = self.for_prediction(at=at, of=of)
        shares = np.random.default_rng(seed).uniform(LEAST_UNIFORM, 1.0, (len(points), check_count("n", n)))
        return future_lifetimes.lifetimes(model, points, shares)

    @in_float64
    def order_statistics(
        self,
        n: int,
        ranks: Sequence[int] | None = None,
        *,
        level: float = 0.95,
        seed: int = 0,
        at: Any = None,
        of: Any = None,
        after: float = 0.0,
    ) -> Table:
        """Return a table that summarises the predictive distribution of the i-th failure among n future units.

        Args:
            n: The number of units.
            ranks: The values of i, counted from 1. By default they are all of them.
            level: The predictive probability of the intervals.
            seed: The seed of the random numbers.
            at: For a regression: a dict with the value of each covariate.
            of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.
            after: An age that the units are known to have reached, like those that a test withdrew at that age. By
                default the units are new.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.order_statistics(10, [1, 10])["mean"].round(-1).tolist()
            [20.0, 140.0]
        """
        chosen = future_lifetimes.checked_ranks(n, ranks)
        if np.ndim(after) or not 0 <= after < np.inf:
            raise ValueError(f"after must be one finite age that is not negative, not {after!r}.")
        model, points = self.for_prediction(at=at, of=of)
        values = future_lifetimes.order_statistics(model, points, n, chosen, seed, (after, np.inf))
        notes = self._rank_notes(model, values, chosen, n, chosen / (n + 1), after)
        units = f"units that have lasted until {after:g}" if after else "future units"
        return _rank_table(chosen, values, level, f"Predictive order statistics of {n} {units}", notes)

    @in_float64
    def plugin_quantiles(
        self,
        n: int,
        ranks: Sequence[int] | None = None,
        *,
        level: float = 0.95,
        at: Any = None,
        of: Any = None,
    ) -> Table:
        """Return a table that summarises the posterior of the quantile at (i - 0.5) / n.

        Some papers call this a prediction of the i-th failure among n. It leaves out the future sample's own variation,
        so its intervals are narrower than those of `order_statistics`.

        Args:
            n, ranks, level, at, of: As for `order_statistics`.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.plugin_quantiles(10, [1, 10])["mean"].round(-1).tolist()
            [20.0, 140.0]
        """
        chosen, (model, points) = future_lifetimes.checked_ranks(n, ranks), self.for_prediction(at=at, of=of)
        values = future_lifetimes.lifetimes(model, points, (chosen - 0.5) / n)
        notes = self._rank_notes(model, values, chosen, None, (chosen - 0.5) / n)
        return _rank_table(chosen, values, level, f"Posterior of the quantile at (i - 0.5) / {n}", notes)

    def _rank_notes(
        self,
        model: Member,
        values: HostArray,
        ranks: HostArray,
        n: int | None,
        shares: HostArray,
        after: float = 0.0,
    ) -> list[str]:
        """Return the notes for a table of predictions: the posterior's message, or any doubts of the means and sds."""
        survey = self.engine.survey
        if survey is None or self.status != Status.OK:
            return [self.message]
        return reported(
            future_lifetimes.moment_troubles(
                model, survey, self.engine.points(), values, ranks, n, shares, after
            )
        )

    @in_float64
    def predictive_check(
        self,
        statistics: Mapping[str, checks.Statistic] | None = None,
        *,
        replicates: int = 1000,
        seed: int = 0,
    ) -> Table:
        """Return a table that compares the data with data sets simulated from the posterior and censored alike.

        A p-value near 0 or 1 shows that the model does not fit.

        Args:
            statistics: A dict of functions that each take a data set and return a number. By default they are summaries
                of its times, or for a `Model` of its arrays.
            replicates: The number of simulated data sets.
            seed: The seed of the random numbers.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> posterior.predictive_check({"longest": lambda data: data.lower.max()}, replicates=200).columns.tolist()
            ['observed', 'replicated', 'p_value']
        """
        if not (statistics is None or isinstance(statistics, Mapping)):
            raise TypeError('statistics must be a dict of named functions, as in {"largest": function}.')
        points = self._points("predictions", check_count("replicates", replicates))
        self._check_at_mode()
        columns = checks.predictive_check(self.engine.model, points, self.data, statistics, seed)
        return table(columns, index="statistic", title="Posterior predictive checks")

    @in_float64
    def dic(self) -> InformationCriterion:
        """Return the deviance information criterion (DIC), where lower is better.

        The deviance is evaluated at the posterior mean of the parameters themselves, and not of their logarithms.

        Returns:
            A record with the criterion's `value` and the number of `effective_parameters`.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> round(posterior.dic().value, 1)
            231.5
        """
        found = dic_waic.dic(self.engine.model, self._points("DIC", _CRITERION_POINTS), self.data)
        if found.effective_parameters < 0:
            warn(
                "The DIC is unreliable: its effective number of parameters is negative, because the posterior "
                "mean fits the data poorly. Use the WAIC."
            )
        return found

    @in_float64
    def waic(self) -> InformationCriterion:
        """Return Watanabe's information criterion (WAIC), where lower is better. Each unit counts as one observation.

        Returns:
            A record with the criterion's `value` and the number of `effective_parameters`.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
            >>> round(posterior.waic().value)
            232
        """
        return dic_waic.waic(self.engine.model, self._points("WAIC", _CRITERION_POINTS), self.data)

    @in_float64
    def to_arviz(self) -> Any:
        """Return the chains and the log-likelihood of each unit, in the form that ArviZ 0.23 or 1.x takes.

        Example:
            >>> import jaxlife as jl
            >>> data = jl.datasets.ball_bearings()
            >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="mh")
            >>> posterior.to_arviz().posterior["shape"].shape
            (4, 10000)
        """
        return to_arviz(self._sampler("chains for ArviZ"), self.data)


def _rank_table(ranks: HostArray, values: HostArray, level: float, title: str, notes: list[str]) -> Table:
    columns = future_lifetimes.rank_columns(ranks, values, level)
    return table(columns, index="rank", title=title, notes=[f"Both intervals hold {100 * level:g}%.", *notes])
