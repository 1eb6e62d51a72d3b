"""The No-U-Turn sampler of Hoffman and Gelman (2014) as a Bayes method.

`bayes/mcmc/nuts.py` runs NumPyro's implementation, in coordinates that are whitened at the posterior mode.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxlife.bayes.mcmc import nuts
from jaxlife.bayes.mcmc.chains import Advance, ChainStarts, chain_layout
from jaxlife.bayes.methods.sampler import ChainMethod
from jaxlife.maximum.problems import Problems


@dataclass(frozen=True)
class Nuts(ChainMethod):
    """NUTS. The warm-up tunes its step size towards the acceptance probability `target_accept`."""

    target_accept: float = 0.85

    name = "nuts"
    title = "NUTS"
    needs_smoothness = True
    segment = 100
    can_diverge = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")

    def begin(self, problems: Problems, lanes: ChainStarts) -> tuple[Any, Advance]:
        layout, count, sweeps = chain_layout(problems, self), len(lanes.sample), np.arange(self.segment)
        setting = nuts.Setting(lanes.mode, lanes.root, np.full(count, float(self.target_accept)))
        z = np.linalg.solve(lanes.root, (lanes.start - lanes.mode)[..., None])[..., 0]

        def advance(state: Any, done: int) -> tuple[Any, Any]:
            counters = np.tile(nuts.counters(done + sweeps, self.warmup), (count, 1, 1))
            return problems.run(nuts.advance, lanes.sample, setting, state, counters, layout=layout)

        return problems.run(nuts.first_state, lanes.sample, setting, z, lanes.key, layout=layout), advance
