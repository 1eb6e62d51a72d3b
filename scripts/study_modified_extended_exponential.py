"""The study of the MExED that its paper (2015) mentions and does not print.

The design is ours: (alpha, lam, beta) = (0.5, 0.05, 0.01), gamma priors of shape 2 with their means at
the truth, and 1,000 replicates. In small samples the MLE often does not exist; those are counted.
"""

from command_line import parse, posterior_estimator, run
from numpyro.distributions import Gamma

import jaxlife as jl

PRIORS = {"alpha": Gamma(2, 4), "lam": Gamma(2, 40), "beta": Gamma(2, 200)}

options = parse(__doc__, "study_modified_extended_exponential", replicates=1000, default_method="mh")
study = run(
    options,
    jl.families.modified_extended_exponential,
    truth={"alpha": 0.5, "lam": 0.05, "beta": 0.01},
    n=[50, 100, 200, 400],
    estimators={
        "MLE": jl.Classical(),
        "Lindley": jl.Bayes(PRIORS, "lindley"),
        "MH" if options.method == "mh" else "Exact": posterior_estimator(options, PRIORS, tolerance=1e-3),
    },
)
study.to_latex(options.out / "table_1.tex", measures=["bias", "mse"])
study.to_latex(options.out / "table_2.tex", measures=["length", "coverage"])
