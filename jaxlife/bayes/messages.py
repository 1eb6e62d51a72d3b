"""Put into words what a method has not seen of a posterior, with a remedy.

The findings come from the `Survey` of `bayes/reliability`, which here always holds a single posterior. An edge is one
end of a parameter's range: edge 2 i is the lower end of parameter i, and edge 2 i + 1 its upper end.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import SQUARED_ERROR, BasicLoss
from jaxlife.bayes.method import Method
from jaxlife.bayes.quadrature import grid
from jaxlife.bayes.quadrature.plateau_map import fold_of
from jaxlife.bayes.reliability.missed_mass import Effect, Survey
from jaxlife.bayes.reliability.modes import share_of
from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import listing
from jaxlife.core.targets import Quantity, as_targets
from jaxlife.maximum.messages import describe_point, towards
from jaxlife.numerics.arrays import HostArray

_NEARLY_ALL = 0.99  # a share of the posterior above this is worded "nearly all"
_MOMENTS = {2: "standard deviation", 3: "skewness"}
# An effect of this many sds is reported as an infinite expectation: it is finite only because the floats ran out.
_OUTWEIGHS = 1e6


class Trouble(NamedTuple):
    """What is wrong with one reported number. An empty message means that nothing is."""

    message: str = ""
    # Whether the cause is so far out in a tail that the rest of the posterior gives a stable number. A table of many
    # numbers then shows the message as a note, and does not warn.
    is_remote: bool = False


def _towards(survey: Survey, edge: int) -> str:
    return towards(survey.posterior, edge // 2, is_upward=edge % 2 == 1)


def _name(survey: Survey, edge: int) -> str:
    return survey.posterior.model.parameters[edge // 2]


def second_mode(survey: Survey) -> str:
    """Return the start of a sentence that says where the second mode is and what share of the mass it has."""
    where = describe_point(survey.posterior, survey.second.point[0])
    share = share_of(survey.second, survey.mode).item()
    return f"There is a second mode, with about {share:.2g} of the mass, at {where}"


def _remedy(survey: Survey, edge: int, method: Method | None) -> str:
    """Advise another method or another prior, for a part of the posterior that was missed towards this edge."""
    name, has_grid = _name(survey, edge), grid.serves(survey.problems.dimension)
    if not survey.edges.is_plateau[0, edge] and method is not None and method.is_expansion:
        return "Use method='quadrature' or 'nuts'."
    firmer = f"a prior for {name} with less mass there, such as a Gamma of shape 2 or a LogNormal."
    if not has_grid or method is None or method.has_tolerance:
        return f"Use {firmer}"
    is_folded = np.isfinite(fold_of(survey).depth[0, edge])
    return f"Use method='quadrature'{', which integrates it' if is_folded else ''}, or {firmer}"


def _far_mass(survey: Survey, odds: Effect, method: Method | None) -> str:
    """Say how much of the posterior lies beyond the method's reach, and towards which edge."""
    edge = odds.edge.item()
    share = 1 / (1 + 1 / odds.size.item())
    cause = (
        ", where the likelihood levels off and the prior decides" if survey.edges.is_plateau[0, edge] else ""
    )
    amount = "Nearly all" if share > _NEARLY_ALL else f"About {100 * share:.2g}%"
    return (
        f"{amount} of the posterior lies far from its mode, towards {_towards(survey, edge)}{cause}. "
        f"These numbers leave that part out. {_remedy(survey, edge, method)}"
    )


def far_effect(survey: Survey, effect: Effect, limit: float, subject: str, method: Method | None) -> Trouble:
    """Say why a number cannot be trusted, if the effect of an unseen tail on it is over the limit.

    `subject` names the number, as in "The mean of scale". `method` decides which remedy is offered, and is None if no
    other method should be recommended.
    """
    size, edge, is_remote = (part.item() for part in effect)
    if not size > limit:
        return Trouble()
    where = _towards(survey, edge)
    if size < _OUTWEIGHS:
        remedy = _remedy(survey, edge, method)
        return Trouble(
            f"{subject} is unreliable: it depends on a tail of the posterior that the computation leaves out, "
            f"towards {where}. {remedy}",
            is_remote,
        )
    bulk = (
        " The number given leaves out that tail, which has almost no posterior probability."
        if is_remote
        else ""
    )
    return Trouble(
        f"{subject} rests on an expectation that may be infinite: the integrand grows without bound as {where}.{bulk} "
        f"Report the median or an interval, or use a prior for {_name(survey, edge)} that excludes such values.",
        is_remote,
    )


def of_estimate(
    survey: Survey,
    target: Quantity,
    loss: BasicLoss,
    found: Answers,
    method: Method | None,
    subject: str = "",
) -> Trouble:
    """Return the trouble, if any, that the unseen tails cause for the estimate of a target under a basic loss.

    `found` holds the method's answers for this target and this loss alone. `subject` replaces the default name of the
    number in the message.
    """
    values = survey.values(target, (loss,))
    shift = survey.shift(values, loss, found.estimate[:, 0, 0], found.sd[:, 0], found.span)
    return far_effect(
        survey, shift, survey.limits.shift, subject or f"The estimate of {target.label} under {loss}", method
    )


def of_moment(survey: Survey, target: Quantity, power: int, mean: Answers, method: Method | None) -> Trouble:
    """Return the trouble, if any, that the unseen tails cause for a target's sd (`power` 2) or skewness (3).

    `mean` holds the method's answers for this target alone, under squared error.
    """
    values = survey.values(target, ())
    spread = survey.spread(values, mean.estimate[:, 0, 0], mean.sd[:, 0], mean.span, power)
    subject = f"The {_MOMENTS[power]} of {target.label}"
    return far_effect(survey, spread, survey.limits.spread, subject, method)


def unseen_mass(survey: Survey, reason: Reason, span: HostArray, method: Method) -> str:
    """Word a reason from `Survey.reason_beyond`, which spoils every number of one posterior."""
    if reason == Reason.MISSED_MASS:
        return _far_mass(survey, survey.odds(span), method)
    improper = np.flatnonzero(survey.edges.is_improper[0]).tolist()
    names = listing(dict.fromkeys(_name(survey, edge) for edge in improper))
    return (
        f"The posterior is improper: its integral diverges as {_towards(survey, improper[0])}, so these "
        f"numbers describe only a local peak. Use a proper prior for {names}."
    )


def unseen(survey: Survey, reasons: HostArray, means: Answers, method: Method) -> str:
    """Word the first of the reasons that `Survey.reasons` gave for the means of one posterior's parameters."""
    first = int(np.argmax(reasons != Reason.NONE))
    match reason := reason_of(reasons[first]):
        case Reason.NONE:
            return ""
        case Reason.SECOND_MODE if survey.second.is_within(means.span).item():
            return (
                f"{second_mode(survey)}, and these numbers describe that mode alone. Use method='quadrature'."
            )
        case Reason.SECOND_MODE:
            return f"{second_mode(survey)}, {method.on_second_mode}"
        case Reason.HEAVY_TAIL:
            own = means._replace(estimate=means.estimate[:, first, None], sd=means.sd[:, first, None])
            return of_estimate(
                survey, as_targets(survey.posterior.model)[first], SQUARED_ERROR, own, method
            ).message
    return unseen_mass(survey, reason, means.span, method)
