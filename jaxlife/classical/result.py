"""The result of a classical fit, as the user sees it.

`Fit` checks the user's arguments, takes the numbers from its `Solution` and from the modules for intervals and tests,
and warns where a target or an interval that was asked for does not exist.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.classical.estimators.criteria import TITLES
from jaxlife.classical.goodness.p_values import goodness_of_fit
from jaxlife.classical.intervals import delta
from jaxlife.classical.intervals.bootstrap import BOOTSTRAPS, Bootstrap, bootstrap
from jaxlife.classical.intervals.default_interval import is_profiled, transformed_interval
from jaxlife.classical.intervals.profile import Profile
from jaxlife.classical.intervals.sandwich import Sandwich
from jaxlife.classical.maxima import columns_of, distinct_maxima
from jaxlife.classical.solution import Solution
from jaxlife.core.model import sampler_of
from jaxlife.core.pickles import Origin, Stored
from jaxlife.core.reasons import Reason
from jaxlife.core.reporting import Tabular, heading, table
from jaxlife.core.sides import describe_ends, on_side, two_sided_level
from jaxlife.core.status import (
    BOUNDARY,
    OK,
    UNIDENTIFIED,
    Status,
    check_choice,
    check_count,
    check_level,
    check_replicates,
    listing,
    warn,
)
from jaxlife.core.targets import Parameter, Quantity, TargetLike, as_target, as_targets, for_rows, labels_of
from jaxlife.lifetimes.data import Data, is_weighted
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.forecast import Fleet, Plausible, forecast_table, new_life
from jaxlife.lifetimes.frames import frame_of
from jaxlife.lifetimes.model.lifetime_model import member_of, origin_of, with_lifetimes
from jaxlife.lifetimes.targets import CURVES, Quantile, as_condition, curve
from jaxlife.maximum.optimum import UNBOUNDED
from jaxlife.numerics.arrays import HostArray, in_float64

if TYPE_CHECKING:
    from jaxlife.core.table import Table

INTERVALS = ("transformed", "wald", "profile", *BOOTSTRAPS)
_ON_RATIOS = (
    "A ratio is the exponential of a coefficient. It is a hazard ratio for a term under ph=, and a time ratio under "
    "aft=. For a term of a parameter's own formula it need not be either."
)
_NAMES = {"wald": "Wald", "bootstrap_normal": "normal bootstrap", "bootstrap_t": "bootstrap-t", "bca": "BCa"}
_OPEN_END = 20  # how far a profile is shown, in its own units, on a side where its interval has no end


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular, Stored):
    """The result of `fit`: the estimates, and methods for intervals, predictions and tests. It cannot be changed.

    Read `status` first. Unless it is "ok", `message` says what happened and what can still be trusted. `loglik` is the
    log-likelihood at the estimate, and `family`, `data` and `method` are what was given to `fit`.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> fit.status, round(fit.loglik, 2), round(fit.params["shape"], 3), round(fit.se["shape"], 3)
        ('ok', -113.69, 2.102, 0.329)
    """

    family: Any  # the `Family` or the model
    data: Any  # a `Data`, or a model's arrays
    method: str
    status: Status
    reason: str  # the cause of the status, such as "finite_limit"; "none" if the status is "ok"
    message: str
    loglik: float
    solution: Solution  # for the package's own figures and reports
    sandwich: Sandwich | None = None  # None if the standard errors come from the information alone
    _start: Mapping[str, float] | None = None
    _bootstraps: dict[tuple[Any, ...], Bootstrap] = field(default_factory=dict)

    @property
    def model(self) -> Any:
        """Another name for `family`."""
        return self.family

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        """What a pickle holds: the arguments of `fit`, and what it found."""
        options = {
            "method": self.method,
            "start": None if self._start is None else dict(self._start),
            "search": "local" if self.solution.is_local else "global",
            "robust": self.sandwich is not None,
            "cluster": None if self.sandwich is None else self.sandwich.cluster,
        }
        found = {"status": str(self.status), "loglik": self.loglik, "params": self.params, "se": self.se}
        return Origin("a fit", (self.family, self.data, options, found))

    @property
    def params(self) -> dict[str, float]:
        """The estimates of the free parameters."""
        return dict(zip(self.family.parameters, self.solution.parameters.value[0].tolist(), strict=True))

    @property
    def se(self) -> dict[str, float]:
        """The standard errors of the free parameters, with NaN for a parameter that has none."""
        return dict(zip(self.family.parameters, self.solution.parameters.se[0].tolist(), strict=True))

    @property
    @in_float64
    def cov(self) -> HostArray:
        """The covariance matrix of the estimates, in the order of `family.parameters`."""
        jacobian = self.solution.model.box.jacobian(self.solution.point)
        has_none = np.isnan(self.solution.parameters.se[0])
        covariance = jacobian @ self.solution.optimum.covariance[0] @ jacobian.T
        return np.where(has_none | has_none[:, None], np.nan, covariance)

    @in_float64
    def _distribution(self, what: str, at: Any = None, of: Any = None) -> Distribution:
        model, selection = member_of(self.solution.model, what, at, of)
        params = self.family.fixed | self.params
        distribution = model.distribution(selection, params, self.solution.is_ok)
        distribution.origin = origin_of(self.family, params, None if at is None else as_condition(at), of)
        return distribution

    @property
    def distribution(self) -> Distribution:
        """The distribution at the estimate. For competing risks it is that of the first failure."""
        return self._distribution("Fit.distribution")

    def distribution_at(self, covariates: Any, *, of: str | None = None) -> Distribution:
        """Return a regression's fitted distribution for a unit with given covariates.

        Args:
            covariates: A dict with the value of each covariate.
            of: For competing risks: a cause, as if it acted alone. By default the distribution is that of the first
                failure.

        Example:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.families.lognormal, mu="arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motor_insulation())
            >>> round(fit.distribution_at({"celsius": 130}).median())
            47135
        """
        distribution = self._distribution("Fit.distribution_at", at=covariates, of=of)
        if self.status == Status.UNIDENTIFIED:
            self._checked(self._target(Quantile(0.5, at=covariates, of=of)))
        return distribution

    def distribution_of(self, name: str) -> Distribution:
        """Return the fitted distribution of one of several samples, or of one cause as if it acted alone.

        Args:
            name: The name of the sample or the cause.

        Example:
            >>> import jaxlife as jl
            >>> pair = jl.Samples({"old": jl.families.exponential, "new": jl.families.exponential})
            >>> round(jl.fit(pair, {"old": [1, 3], "new": [2, 4, 12]}).distribution_of("new").mean(), 3)
            6.0
        """
        return self._distribution("Fit.distribution_of", of=name)

    @in_float64
    def residuals(self) -> Data:
        """Return the Cox-Snell residuals: the data with each time replaced by its unit's fitted cumulative hazard.

        If the model holds, they are a sample of the exponential with rate 1, censored and truncated as the data are.
        The result is a `Data`, whose `lower` and `upper` hold the values.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.residuals().lower[:3].round(3).tolist()
            [0.041, 0.112, 0.148]
        """
        model = with_lifetimes(self.solution.model, "A residual")
        return model.residuals(self.family.fixed | self.params, self.data)

    @property
    @in_float64
    def maxima(self) -> "Table":
        """A table of each distinct maximum that the search found, the best first, with the parameters and `loglik`.

        A limit at a boundary is no maximum, and has no row. For a method other than the MLE, the rows are the maxima of
        its `criterion`.
        """
        solution = self.solution
        found = distinct_maxima(solution.problems, solution.optimum, solution.peaks)
        columns = columns_of(solution.problems, found, self.method == "mle")
        return table(
            columns, title=f"Maxima of {self.family!r}, best first", notes=[self._search_note, self.message]
        )

    @property
    def _search_note(self) -> str:
        return (
            "The search climbed from one start alone, so a higher maximum may exist." * self.solution.is_local
        )

    @property
    def n_parameters(self) -> int:
        """The number of identified parameters, which the information criteria count."""
        return int(self.solution.optimum.free.sum())

    def _criterion(self, penalty: float) -> float:
        if is_weighted(self.data):
            warn(
                "AIC and the other information criteria are not valid under sampling weights, and so are NaN."
            )
            return math.nan
        return penalty * self.n_parameters - 2 * self.loglik if math.isfinite(self.loglik) else math.nan

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 k - 2 log L, where k is `n_parameters`."""
        return self._criterion(2)

    @property
    def _n(self) -> float:
        return self.solution.model.units_in(self.data) or math.nan

    @property
    def aicc(self) -> float:
        """The AIC corrected for small samples, AIC + 2 k (k + 1) / (n - k - 1), with n as for `bic`."""
        spare = self._n - self.n_parameters - 1
        return self._criterion(math.inf if spare <= 0 else 2 * self._n / spare)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k log n - 2 log L, where n is the number of units, failed or not."""
        return self._criterion(math.log(self._n))

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's information criterion, 2 k log(log n) - 2 log L, with n as for `bic`."""
        return self._criterion(2 * math.log(math.log(self._n)) if self._n > 1 else math.nan)

    def _target(self, target: TargetLike) -> Quantity:
        return as_target(self.solution.model, target)

    def _checked(self, target: Quantity) -> delta.Estimates:
        """Return the estimates of one target, with a warning if it is not identified or not finite."""
        found = self.solution.estimates((target,))
        if self.solution.optimum.reason[0] == Reason.ONE_POPULATION:
            warn(
                f"{target.label} cannot be estimated, since the data show only one of the mixture's "
                "components. Fit a single family."
            )
        elif found.reason[0, 0] == Reason.RIDGE:
            warn(f"{target.label} is not identified: it changes along the ridge of equally good fits.")
        elif found.reason[0, 0] == Reason.TARGET_NOT_FINITE:
            warn(f"{target.label} or its standard error is not finite at the estimate; it may not exist.")
        return found

    def estimate(self, target: TargetLike) -> float:
        """Return the estimate of a target, which is its value at the estimated parameters.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> round(fit.estimate("shape"), 2), round(fit.estimate(jl.Quantile(0.1)), 1)
            (2.1, 28.1)
        """
        return float(self._checked(self._target(target)).value[0, 0])

    def standard_error(self, target: TargetLike) -> float:
        """Return a target's standard error by the delta method, or NaN if it has none.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> round(fit.standard_error(jl.Quantile(0.1)), 1)
            6.3
        """
        quantity = self._target(target)
        self._warn_if_on_edge(quantity, found := self._checked(quantity))
        return float(found.se[0, 0])

    def _warn_if_on_edge(self, target: Quantity, found: delta.Estimates) -> None:
        if found.is_nonregular[0, 0]:
            place = "a closed end" if found.is_at_end[0, 0] else "an edge"
            methods = "'profile' or 'bootstrap'" if self.method == "mle" else "'bootstrap'"
            warn(
                f"{target.label} rests on {place}, so it has no standard error. For an interval use method={methods}."
            )

    @in_float64
    def interval(
        self,
        target: TargetLike,
        *,
        level: float = 0.95,
        method: str = "transformed",
        replicates: int = 1000,
        seed: int = 0,
        scheme: Any = None,
        side: str = "both",
    ) -> tuple[float, float]:
        """Return a confidence interval (low, high) for a target. Where none exists, both ends are NaN, with a warning.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            level: The confidence level.
            method: How to compute it. "wald" is the estimate plus or minus z standard errors. "transformed" is the same
                on the log or logit scale, except that the parameters of a family with a threshold get profile
                intervals. "profile" inverts the likelihood-ratio test, and is the only method that holds at a boundary.
                Four methods use the parametric bootstrap: "bootstrap" takes its percentiles, "bootstrap_t" studentises,
                "bca" is bias-corrected and accelerated, and "bootstrap_normal" is the estimate less the bootstrap's
                bias, plus or minus z of its standard deviations.
            replicates, seed: The number of bootstrap samples, and the seed of their random numbers.
            scheme: The life test under which the bootstrap draws its samples. By default it is the scheme that the data
                remember, or else the censoring that their rows suggest.
            side: "lower" or "upper" for a one-sided bound. The other end is then that of the target's range.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> [round(end, 1) for end in fit.interval(jl.Quantile(0.1))]
            [18.1, 43.6]
            >>> [round(end, 1) for end in fit.interval(jl.Quantile(0.1), side="lower")]
            [19.4, inf]
        """
        check_choice("interval method", method, INTERVALS)
        both, quantity = two_sided_level(level, side), self._target(target)
        found = self._checked(quantity)
        status = found.status[0, 0]
        # On the edge of the support an estimate errs to one side, so its profile interval has only one tail.
        level = level if method == "profile" and found.edges[0, 0] > 0 else both
        if method == "profile" and (
            status == OK or (status == BOUNDARY and self.solution.optimum.trend[0] != UNBOUNDED)
        ):
            low, high = self._profile(quantity).interval(level, np.zeros(1, int))[0]
            if np.isnan({"lower": low, "upper": high}.get(side, [low, high])).any():
                warn(
                    f"The profile likelihood of {quantity.label} could not be computed as far as an end of its "
                    "interval, so that end is unknown (NaN). The numbers there are too large or too small for "
                    "floating point. The end may be found if the times are given in a unit in which they are "
                    "near 1."
                )
        elif status != OK:
            if status == self.solution.optimum.status[0] != UNIDENTIFIED:
                hint = " Try method='profile'." if status == BOUNDARY and math.isfinite(self.loglik) else ""
                warn(
                    f"A fit with status {self.status!r} has no {method} interval for {quantity.label}.{hint}"
                )
            low = high = math.nan
        elif method in BOOTSTRAPS:
            refits = self._bootstrap(method, replicates, seed, scheme)
            low, high = refits.interval(method, (quantity,), level, self.solution.optimum, found).ravel()
            if np.isnan(low):
                self._warn_if_on_edge(quantity, found)
        else:
            self._warn_if_on_edge(quantity, found)
            solved = self.solution.problems, self.solution.optimum, (quantity,)
            ends = (
                delta.wald_interval(found, level)
                if method == "wald"
                else transformed_interval(*solved, found, level)
            )
            low, high = np.ravel(ends)
        low, high = on_side(low, high, side, quantity.range_in(self.solution.model))
        return float(low), float(high)

    def _needs_true_likelihood(self, what: str) -> None:
        if self.sandwich is not None:
            self.sandwich.check(what)

    def _profile(self, target: Quantity) -> Profile:
        self._needs_true_likelihood("The profile likelihood")
        if self.method != "mle":
            raise ValueError(
                f"A profile likelihood needs method='mle', not {self.method!r}. Use the bootstrap."
            )
        is_extreme = self.status == Status.BOUNDARY and bool(self.solution.model.checks.cause_in(self.data))
        return self.solution.profile(target)._replace(has_extreme_data=is_extreme)

    @in_float64
    def profile(self, target: TargetLike, *, level: float = 0.99, points: int = 41) -> "Table":
        """Return a table of a target's profile log-likelihood.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            level: The table spans the profile interval at this confidence level.
            points: The number of rows.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.profile("shape", points=3).round(1).to_dict("list")
            {'value': [1.3, 2.0, 3.0], 'loglik': [-117.0, -113.7, -116.9]}
        """
        check_level(level)
        quantity = self._target(target)
        profile = self._profile(quantity)
        ends = profile.scale.unconstrained(profile.interval(level, np.zeros(1, int))[0])
        inner = ends[np.isfinite(ends)][0] if np.isfinite(ends).any() else profile.centre[0]
        low, high = np.where(
            np.isfinite(ends), ends, inner + np.array([-_OPEN_END, _OPEN_END]) * profile.unit[0]
        )
        values, logliks = profile.curve(low, high, check_count("points", points, 2))
        return table(
            {"value": values, "loglik": logliks}, title=f"Profile log-likelihood of {quantity.label}"
        )

    def _data_under(self, scheme: Any) -> Any:
        return self.data if scheme is None else sampler_of(self.solution.model).under(scheme, self.data)

    def _bootstrap(self, method: str, replicates: int, seed: int, scheme: Any) -> Bootstrap:
        self._needs_true_likelihood("The parametric bootstrap")
        settings = check_replicates(replicates), check_count("seed", seed, 0), method == "bca"
        if (key := (*settings, repr(scheme))) not in self._bootstraps:
            objective, data = self.solution.problems.objective, self._data_under(scheme)
            self._bootstraps[key] = bootstrap(
                objective, self.solution.point, data, *settings, self.solution.pilot
            )
        self._bootstraps[key].warn_of_losses(method)
        return self._bootstraps[key]

    @in_float64
    def resamples(
        self, target: TargetLike, *, replicates: int = 1000, seed: int = 0, scheme: Any = None
    ) -> HostArray:
        """Return the estimates of a target on the samples of the parametric bootstrap, as an array.

        These are the values behind the bootstrap intervals of `interval`, which has the same arguments. Their mean less
        the estimate is the bootstrap's bias, and their sd is its standard error. A sample that has no estimate is left
        out, for every target alike. If the fit itself gives no estimate of the target, all values are NaN.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            replicates, seed, scheme: As for `interval`.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> round(float(fit.resamples("shape").std()), 1)
            0.4
        """
        quantity = self._target(target)
        if (status := self._checked(quantity).status[0, 0]) != OK:
            if status == self.solution.optimum.status[0] != UNIDENTIFIED:
                warn(f"A fit with status {self.status!r} has no estimate of {quantity.label} to bootstrap.")
            return np.full(check_replicates(replicates), np.nan)
        refits = self._bootstrap("bootstrap", replicates, seed, scheme)
        return refits.estimates((quantity,)).value[refits.usable, 0]

    @in_float64
    def gof(self, *, replicates: int = 1000, seed: int = 0, scheme: Any = None) -> "Table":
        """Return a table of goodness-of-fit tests.

        Complete or right-censored data get the Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises tests. For
        other data, the observed and the expected numbers of failures are compared within intervals of time.

        Args:
            replicates: The number of samples that are simulated from the fit and fitted again; 0 skips them. If the
                observed times look rounded, the simulated ones are rounded too.
            seed: The seed of the random numbers.
            scheme: As for `interval`.

        Returns:
            A table with a row for each test. `p_bootstrap` comes from the simulated samples, and so allows for the
            estimation of the parameters. `p_classical` is the textbook p-value that papers print.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.gof(replicates=0)["statistic"].round(3).tolist()
            [0.151, 0.329, 0.058]
        """
        if self.sandwich is not None and self.sandwich != Sandwich(False, None):
            self.sandwich.check("A test of goodness of fit")
        replicates = check_replicates(replicates) if replicates else 0
        return goodness_of_fit(
            replace(self, data=self._data_under(scheme)), replicates, check_count("seed", seed, 0)
        )

    def band(
        self,
        function: str,
        times: ArrayLike,
        *,
        level: float = 0.95,
        at: Any = None,
        of: Any = None,
        side: str = "both",
    ) -> "Table":
        """Return a table of a fitted curve at the given times, with a pointwise transformed interval at each.

        Args:
            function: "sf" for the survival function, "hazard" or "pdf".
            times: The times at which to evaluate the curve.
            level: The confidence level.
            at: For a regression: a dict with the value of each covariate.
            of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.
            side: "lower" or "upper" for a one-sided bound. The other end is then that of the range.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.band("sf", [50]).round(3).to_dict("records")
            [{'time': 50, 'estimate': 0.701, 'low': 0.531, 'high': 0.83}]
        """
        check_choice("function", function, CURVES)
        targets = curve(self.solution.model, function, times, at, of)
        rows = [self.solution.columns((target,), level, side) for target in targets]
        columns = {name: [row[name][0] for row in rows] for name in ("estimate", "low", "high")}
        return table({"time": np.ravel(times), **columns})

    @in_float64
    def predictions(
        self, target: TargetLike, frame: Any, *, level: float = 0.95, side: str = "both"
    ) -> "Table":
        """Return a table with the estimate of a target for each row of a frame, its standard error and its interval.

        The intervals are transformed Wald intervals, and the table has the frame's index.

        Args:
            target: A parameter's name, an object such as `Quantile(0.1)`, or a JAX function of the dict of parameters.
            frame: A DataFrame or a dict of columns. Each row gives the covariates, and any time for which the target
                names a column. Other columns are ignored.
            level: The confidence level.
            side: "lower" or "upper" for a one-sided bound. The other end is then that of the range.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.exponential, [1, 2, 3])
            >>> units = {"age": [0, 5], "end": [2, 6]}
            >>> fit.predictions(jl.Survival("end", given="age"), units)["estimate"].round(3).tolist()
            [0.368, 0.607]
        """
        frame = frame_of(frame, "The frame of predictions")
        label, rows = for_rows(self.solution.model, target, frame)
        columns = self.solution.columns_of_rows(rows, len(frame), level, side)
        if lost := int(np.isnan(columns["se"]).sum()):
            cause = self.message or "It may be infinite there, or no unit may reach that age."
            warn(f"{label} has no standard error in {lost} of the {len(frame)} rows. {cause}")
        notes = [f"{describe_ends(level, side, 'transformed')}.", self.message]
        return table(columns, title=label, notes=notes).set_axis(frame.index)

    def _plausible(self, what: str, replicates: int, seed: int, scheme: Any) -> Plausible:
        """Return the bootstrap refits for a prediction. A fit without a regular estimate warns, and gives none."""
        box = self.solution.problems.objective.box
        estimate = box.natural(self.solution.point)
        if self.status != Status.OK:
            warn(
                f"A fit with status {self.status!r} gives no {what}, so the result is NaN. Use a posterior "
                "with proper priors instead."
            )
            return Plausible(np.empty((0, len(estimate))), estimate)
        self.solution.model.checks.warn_at(self.family.fixed | self.params)
        if (
            self.sandwich is not None
        ):  # refits would not vary as much as the sandwich says that the estimate does
            random, covariance = np.random.default_rng([seed, 1]), self.solution.optimum.covariance[0]
            points = random.multivariate_normal(self.solution.point, covariance, check_replicates(replicates))
            return Plausible(box.natural(points), estimate)
        refits = self._bootstrap("bootstrap", replicates, seed, scheme)
        return Plausible(box.natural(refits.optimum.point[refits.usable]), estimate)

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
        replicates: int = 2000,
        seed: int = 0,
        scheme: Any = None,
    ) -> "Table":
        """Return a table of how many of the units now working will fail within each period from now.

        Failed units are not replaced.

        Args:
            ages: The present age of each working unit, or of each group of `count` units.
            periods: Lengths of time, each counted from now.
            count: The number of units of each age; by default 1.
            covariates: For a regression: a frame with a row for each age, or a dict of values that all units share.
            of: The sample that the units belong to, or a cause as if it acted alone.
            level, side, replicates, seed, scheme: As for `interval`.

        Returns:
            A table with a row for each period. `expected` estimates the mean number of failures. `low` and `high` bound
            the actual number. They come from the parametric bootstrap, and allow both for chance and for the error of
            the estimates.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.forecast([20, 40], [10, 30], count=[100, 50])["expected"].round(1).tolist()
            [12.9, 45.7]
        """
        two_sided_level(level, side)
        fleet = Fleet.of(self.solution.model, ages, periods, count, covariates, of)
        plausible = self._plausible("interval for a forecast", replicates, seed, scheme)
        return forecast_table(fleet, plausible, level, side, seed, [self.message])

    @in_float64
    def prediction_interval(
        self,
        *,
        at: Any = None,
        of: Any = None,
        level: float = 0.95,
        side: str = "both",
        replicates: int = 2000,
        seed: int = 0,
        scheme: Any = None,
    ) -> tuple[float, float]:
        """Return an interval (low, high) for the lifetime of one new unit.

        It is calibrated by the parametric bootstrap, and so allows for the error of the estimates.

        Args:
            at: For a regression: a dict with the value of each covariate.
            of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.
            level, side, replicates, seed, scheme: As for `interval`.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> [round(end) for end in fit.prediction_interval(level=0.9)]
            [18, 146]
        """
        two_sided_level(level, side)
        member_of(self.solution.model, "A prediction interval", at, of)
        plausible = self._plausible("prediction interval", replicates, seed, scheme)
        return new_life(self.solution.model, plausible, level, side, at, of)

    def summary(
        self,
        targets: TargetLike | Sequence[TargetLike] | None = None,
        *,
        level: float = 0.95,
        method: str = "transformed",
        replicates: int = 1000,
        seed: int = 0,
        scheme: Any = None,
        side: str = "both",
        ratios: bool = False,
    ) -> "Table":
        """Return a table of estimates, standard errors and confidence intervals.

        A regression's coefficients also get Wald's z, and its two-sided p-value for the hypothesis that they are 0.

        Args:
            targets: One target or a list. By default they are the parameters.
            level, method, replicates, seed, scheme, side: As for `interval`.
            ratios: Whether to add the exponentials of a regression's coefficients and of their intervals. Those are
                hazard ratios under `ph=`, and time ratios under `aft=`.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.summary(["shape", jl.Mean()])["low"].round(2).to_dict()
            {'shape': 1.55, 'mean': 59.06}
        """
        check_choice("interval method", method, INTERVALS)
        quantities = as_targets(self.solution.model, targets)
        columns: dict[str, Any] = {
            "target": labels_of(quantities),
            **self.solution.columns(quantities, level, side),
        }
        if method != "transformed":
            columns["low"], columns["high"] = zip(
                *(
                    self.interval(
                        q,
                        level=level,
                        method=method,
                        replicates=replicates,
                        seed=seed,
                        scheme=scheme,
                        side=side,
                    )
                    for q in quantities
                ),
                strict=True,
            )
        columns = self.solution.with_tests(quantities, columns)
        if ratios:
            columns |= self._ratios(quantities, columns)
        criteria = f"weighted log-likelihood {self.loglik:.4f}"
        if not is_weighted(self.data):
            criteria = f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        criteria += f"; {describe_ends(level, side, _NAMES.get(method, method))}."
        if self.sandwich is not None:
            criteria += f" {self.sandwich.note}"
        if method == "transformed" and is_profiled(self.solution.problems, self.solution.optimum).item():
            criteria += (
                " The parameters have their profile intervals, since an end of the support is estimated."
            )
        title = heading(self.solution.model, self.data, TITLES[self.method], self.status)
        return table(
            columns,
            index="target",
            title=title,
            notes=[criteria, self._note_on_ratios() if ratios else "", self._search_note, self.message],
        )

    def _note_on_ratios(self) -> str:
        """Return a note on what the ratios mean. It is also a warning if some are not what their names suggest."""
        if not (repeated := self.family.in_several_formulas):
            return _ON_RATIOS
        warn(
            note
            := f"The model has {listing(repeated)} in more than one formula, so those ratios are neither hazard "
            "ratios nor time ratios. For the hazard ratio at a given time, divide one Hazard target by another."
        )
        return note

    def _ratios(self, targets: Sequence[Quantity], columns: dict[str, Any]) -> dict[str, HostArray]:
        """Return the exponentials of the estimates and intervals of the coefficients among the targets."""
        if not (coefficients := self.family.tested_against_zero):
            raise ValueError(
                f"ratios= is for the coefficients of a Regression, and {self.family.name} has none."
            )
        is_slope = [
            isinstance(target, Parameter)
            and target.label in coefficients
            and not target.label.endswith(":Intercept")
            for target in targets
        ]
        names = {"ratio": "estimate", "ratio_low": "low", "ratio_high": "high"}
        return {name: np.exp(np.where(is_slope, columns[source], np.nan)) for name, source in names.items()}

    def _table(self) -> Any:
        return self.summary()
