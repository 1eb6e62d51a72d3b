"""The study of Ahmed (2014): F = 1 - exp(-t^alpha / lam) under interval censoring.

The paper gives no inspection times and no priors. Here units are inspected at 0.5, 1, ..., 3, with
lam ~ Gamma(2, rate 1) and alpha ~ Gamma(3, rate 2).
"""

from command_line import parse, posterior_estimator, run
from numpyro.distributions import Gamma

import jaxlife as jl

PRIORS = {"lam": Gamma(2, 1), "alpha": Gamma(3, 2)}

options = parse(__doc__, "study_interval_weibull", replicates=10_000, default_method="mh")
study = run(
    options,
    jl.families.weibull_power,
    truth=[{"lam": 2, "alpha": alpha} for alpha in (0.5, 1, 1.5, 2)],
    n=[25, 50, 100],
    scheme=jl.schemes.Inspection([0.5, 1, 1.5, 2, 2.5, 3]),
    estimators={
        "MLE": jl.Classical(),
        "Lindley": jl.Bayes(PRIORS, "lindley"),
        "MH" if options.method == "mh" else "Exact": posterior_estimator(options, PRIORS),
    },
)
for number, target in enumerate(("lam", "alpha"), 1):
    study.to_latex(
        options.out / f"table_{number}.tex",
        measures=["mean", "mse"],
        across="estimator",
        where={"target": target},
    )
