"""Tables 1 to 6 of Kumawat and Nagar (2025): 36 cells of the Modified-Weibull.

P1 is Gamma(1e-4, 1e-4) for both parameters, and P2 the paper's prior with its mean at the truth.
"""

from command_line import parse, posterior_estimator, run
from numpyro.distributions import Gamma

import jaxlife as jl

KNOWN = [(0.5, 1), (0.5, 2), (2, 2)]
INFORMATIVE = {
    (0.6, 1.0): {"p": Gamma(3, 5), "sigma": Gamma(1, 1)},
    (1.5, 1.5): {"p": Gamma(3, 2), "sigma": Gamma(3, 2)},
    (2.0, 2.0): {"p": Gamma(2, 1), "sigma": Gamma(2, 1)},
}
PRIORS = {
    "P1": {"p": Gamma(1e-4, 1e-4), "sigma": Gamma(1e-4, 1e-4)},
    "P2": lambda truth: INFORMATIVE[truth["p"], truth["sigma"]],
}

options = parse(__doc__, "study_modified_weibull", replicates=1000, default_method="mh")
label = "MH" if options.method == "mh" else "Exact"
exact = {f"{label} {name}": posterior_estimator(options, priors) for name, priors in PRIORS.items()}
approximate = {f"TK {name}": jl.Bayes(priors, "tierney_kadane") for name, priors in PRIORS.items()}
study = run(
    options,
    jl.families.modified_weibull,
    truth=[{"alpha": a, "beta": b, "p": p, "sigma": sigma} for a, b in KNOWN for p, sigma in INFORMATIVE],
    known=["alpha", "beta"],
    n=[25, 50, 75, 100],
    estimators={"MLE": jl.Classical(interval="wald"), **approximate, **exact},
)
for i, (alpha, beta) in enumerate(KNOWN):
    where = {"alpha": alpha, "beta": beta}
    study.to_latex(options.out / f"table_{2 * i + 1}.tex", measures=["mse"], across="estimator", where=where)
    where["estimator"] = ["MLE", *exact]
    study.to_latex(options.out / f"table_{2 * i + 2}.tex", measures=["length", "coverage"], where=where)
