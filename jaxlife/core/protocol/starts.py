"""Where the search for a maximum of a model's likelihood may start.

A model offers many candidates. The multistart in `maximum/starts` ranks them by the objective, climbs from the best
few, and scatters further starts around those.
"""

import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows, M, ModelPart
from jaxlife.numerics.arrays import HostArray, Params, batch_size

_CANDIDATES = 256
# The standard deviations of the default candidates in unconstrained coordinates, which are used in turn.
_SPREADS = (0.5, 2.0, 5.0, 15.0)


class Starts(ModelPart[M]):
    """A model's starting values.

    The default candidates ignore the data, and suit a likelihood with one peak. A model whose likelihood has
    several peaks, or whose real parameters may be very large, should make its candidates from the data.
    """

    def candidates(self, rows: AnyRows, chosen: HostArray | None) -> HostArray:
        """Return natural values to start from, in an array of shape (samples, 4 or more, dimension).

        `chosen` has the positions of the candidates that served other samples of a study. A model with a long
        list may return only those.
        """
        scatter = np.random.default_rng(0).normal(size=(_CANDIDATES, len(self.model.parameters)))
        points = scatter * np.resize(_SPREADS, _CANDIDATES)[:, None]
        natural = self.model.box.natural(points if chosen is None else points[chosen])
        return np.tile(natural, (batch_size(rows), 1, 1))

    def adapted_model(self, rows: AnyRows, start: Params | None = None) -> M:
        """Return the model with its coordinates and candidates scaled to these samples, or to the user's start."""
        return self.model

    @property
    def search_dimension(self) -> int:
        """The number of directions in which the likelihood may have remote peaks. It decides the number of starts."""
        return len(self.model.parameters)

    @property
    def distinct_kinds(self) -> int:
        """The number of candidates that differ in kind, so that each deserves a climb of its own."""
        return 1

    @property
    def has_users_start(self) -> bool:
        """Whether the user declared a start with the model."""
        return False

    def users_start(self, rows: AnyRows) -> Params:
        """Return the values that the user declared, for some or all of the parameters. This is a kernel."""
        return {}

    def scatter(self, centres: HostArray) -> HostArray:
        """Return how far apart, in each coordinate, to try further starts around these unconstrained points."""
        return np.ones_like(centres)

    def realigned(self, rows: AnyRows, centres: HostArray, tries: HostArray) -> HostArray:
        """Return points that were scattered around the `centres`, moved to suit the unit of the data again."""
        return tries
