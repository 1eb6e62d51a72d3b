"""Sample a distribution that has no closed-form quantile from a table of its inverse.

Root finding for every lifetime would take a hundred times as long as the fit that follows it. A study draws many
samples at the same parameter values, so the roots are found once, at Chebyshev nodes in equal panels of log H. Each
draw then evaluates one polynomial. The table is tested in the middle of each panel, and is not used if it fails.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.evaluate import evaluate_on_host, never_failing_at
from jaxlife.lifetimes.law.law import Law
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.transforms import Interval

_LOWEST, _HIGHEST = -30.0, 3.4  # log cumulative hazards: 1e-13 of the probability lies beyond each
# The highest level for a defective law. It leaves out 6e-12 of the failures, whose times would be lost in the rounding
# of log H near its plateau.
_HIGHEST_DEFECTIVE = 3.25
_PANELS, _DEGREE = 320, 5  # each panel is about 0.1 wide; a higher degree would cost every draw
# The panels are solved in this many groups, so that the slow roots of the lowest do not hold up the others.
_PARTS = 20
_TOLERANCE = 1e-10  # in probability
_END_OF_LAST_PANEL = 1 - 1e-12  # 1 itself would index a panel beyond it


class InverseTable(NamedTuple):
    """A piecewise polynomial that gives unconstrained time as a function of the log cumulative hazard."""

    # Shape (degree + 1, panels), with the highest power first. Several tables may be joined along the second axis.
    coefficients: Array
    # S(inf) of each table, shape (1, tables), if it may be above 0. The polynomials then describe the distribution of
    # the units that do fail.
    never: Array | None = None

    def time_at(self, law: Law, levels: Array, which: Array | int = 0) -> Array:
        """Return the times at which log H reaches `levels`, and inf for units that never fail.

        If several tables are joined, `which` is the index of the one to use.
        """
        if self.never is not None:
            share = -jnp.expm1(-jnp.exp(levels)) / (1 - jnp.asarray(self.never)[0, which])
            times = InverseTable(self.coefficients).time_at(
                law, jnp.log(-jnp.log1p(-jnp.minimum(share, 1.0))), which
            )
            return jnp.where(share < 1, times, jnp.inf)
        position = jnp.clip((levels - _LOWEST) / (_HIGHEST - _LOWEST), 0, _END_OF_LAST_PANEL) * _PANELS
        panel = position.astype(jnp.int32)
        x = jnp.zeros_like(position)
        for row in self.coefficients:
            x = x * (position - panel) + row[panel + which * _PANELS]
        return Interval.of(law.support).natural(x)


def inverse_table(law: Law, params: Params) -> InverseTable | None:
    """Return the table of the law's inverse at these parameter values.

    Return None if the law has a closed-form inverse, or if the table misses its tolerance between its nodes.
    """
    if not law.finds_roots:
        return None
    nodes = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2  # Chebyshev's, on (0, 1)
    # The last row is the middle of each panel, where the polynomial is tested.
    levels = _LOWEST + (_HIGHEST - _LOWEST) * (np.append(nodes, 0.5)[:, None] + np.arange(_PANELS)) / _PANELS
    never = never_failing_at(law, params)
    own = (
        np.log(-np.log1p(np.expm1(-np.exp(np.minimum(levels, _HIGHEST_DEFECTIVE))) * (1 - never)))
        if never > 0
        else levels
    )
    parts = [evaluate_on_host(law, "time_at", part, params) for part in np.split(own, _PARTS, axis=1)]
    x = Interval.of(law.support).unconstrained(np.concatenate(parts, axis=1))
    if not np.isfinite(x).all():
        return None
    coefficients = np.linalg.solve(np.vander(nodes), x[:-1])
    probability = -np.diff(np.exp(-np.exp(levels[[0, _DEGREE]])), axis=0)[0]
    error = np.abs(np.polyval(coefficients, 0.5) - x[-1]) * probability
    if never > 0 or law.ends is not None:  # next to a plateau or a threshold, the times are mostly rounding
        error = np.where(probability < _TOLERANCE, 0.0, error)
    if not np.all(error <= _TOLERANCE * np.abs(x[_DEGREE] - x[0])):
        return None
    return InverseTable(coefficients, never.reshape(1, 1) if never > 0 else None)
