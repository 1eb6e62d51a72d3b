"""Tables 1 to 8 of Rastogi and Oguntunde (2018), under seven losses.

The MLEs of a and lam apart do not exist, and are counted as failed: their product is reported.
Quadrature runs to a tolerance of 0.005; its error estimate is cautious, and the actual error far smaller.
"""

from command_line import parse, posterior_estimator, run
from numpyro.distributions import Gamma

import jaxlife as jl

LOSSES = [jl.SquaredError(), *map(jl.Linex, (-0.1, 0.5, 1)), *map(jl.Entropy, (-0.5, 0.5, 1))]
PARAMETERS = ["a", "b", "lam", jl.Target(lambda p: p["a"] * p["lam"], name="a*lam", bounds=(0, float("inf")))]
PARTS = {
    "first": (
        {"a": 0.2, "b": 0.4, "lam": 0.5},
        {"a": Gamma(1, 5), "b": Gamma(2, 5), "lam": Gamma(4, 8)},
        {2: jl.Survival(0.2), 3: jl.Survival(1), 4: jl.Hazard(0.5), 5: jl.Hazard(1)},
    ),
    "second": (
        {"a": 1.5, "b": 1.5, "lam": 1.5},
        {"a": Gamma(6, 4), "b": Gamma(6, 4), "lam": Gamma(6, 4)},
        {7: jl.Survival(1.5), 8: jl.Hazard(1.5)},
    ),
}

options = parse(
    __doc__, "study_kumaraswamy_inverse_exponential", replicates=10_000, default_method="quadrature"
)
for part, (truth, priors, tables) in PARTS.items():
    bayes = posterior_estimator(options, priors, tolerance=5e-3, losses=LOSSES, interval=None)
    study = run(
        options,
        jl.families.kumaraswamy_inverse_exponential,
        part=part,
        truth=truth,
        n=[20, 40, 60, 80, 100],
        estimators={"MLE": jl.Classical(interval=None), "Bayes": bayes},
        targets=[*PARAMETERS, *tables.values()],
    )
    for number, targets in {min(tables) - 1: PARAMETERS, **tables}.items():
        study.to_latex(
            options.out / f"table_{number}.tex", digits=5, measures=["mean", "mse"], where={"target": targets}
        )
