"""Say how many of a study's replicates failed or were flagged, and why, for its warning and its notes."""

from typing import Any

import numpy as np

from jaxlife.core.reasons import Reason, reason_of, status_codes
from jaxlife.core.status import STATUSES, listing, sentences
from jaxlife.numerics.arrays import HostArray
from jaxlife.simulation.outcomes import Outcomes
from jaxlife.simulation.results.measures import FAILURES


def _commonest(reasons: HostArray) -> str:
    """Return the sentence of the commonest of these reasons, unless a file from an earlier release left it out."""
    reason = reason_of(int(np.bincount(reasons).argmax()))
    if reason.label == "unrecorded":
        return ""
    return f"Of the causes that reasons() lists, the commonest is {reason.label!r}. {reason.sentence}"


def trouble_in(header: dict[str, Any], outcomes: Outcomes) -> list[str]:
    """Return one note on the replicates that failed and one on those that were flagged. Either may be empty."""
    failed, flagged = [], []
    is_lost, is_doubtful = np.isnan(outcomes.estimate), outcomes.reason != Reason.NONE
    is_lost, is_doubtful = (each & ~outcomes.is_left_out[:, None] for each in (is_lost, is_doubtful))
    if not is_doubtful.any():
        return ["", ""]
    for s, (name, loss) in enumerate(header["series"]):
        status, total = status_codes(outcomes.reason[..., s]), is_lost[..., 0, s].size
        label = name if loss in ("none", "squared error") else f"{name} under {loss}"
        for kind in FAILURES:
            if np.any(lost := is_lost[..., s] & (status == STATUSES.index(kind))):
                targets = listing(np.array(header["targets"])[lost.any(axis=(0, 1))])
                failed.append(f"{label}: {lost.any(axis=2).sum()} of {total} {kind} for {targets}")
        if doubtful := np.any(~is_lost[..., s] & is_doubtful[..., s], axis=2).sum():
            is_affected = np.any(~is_lost[..., s] & is_doubtful[..., s], axis=(0, 1))
            flagged.append(
                f"{label}: {doubtful} of {total} for {listing(np.array(header['targets'])[is_affected])}"
            )

    def note(opening: str, counts: list[str], which: HostArray) -> str:
        if not counts:
            return ""
        return sentences(opening, f"{'; '.join(counts)}.", _commonest(outcomes.reason[which & is_doubtful]))

    return [
        note("Some replicates gave no estimate, and the tables leave them out.", failed, is_lost),
        note(
            "Some replicates are flagged as unreliable. The tables include them, so check those rows before "
            "you report them.",
            flagged,
            ~is_lost,
        ),
    ]
