"""A Weibull fit and B10 for each of 200 parts, of 15 to 3,000 units. The argument is jaxlife or lifelines."""

import sys

import numpy as np

if sys.argv[1] == "lifelines":
    from lifelines import WeibullFitter

    def b10(times, failed):
        return WeibullFitter().fit(times, failed).percentile(0.9)

else:
    import jaxlife as jl

    def b10(times, failed):
        return jl.fit(jl.families.weibull, jl.Data.right_censored(times, failed)).interval(jl.Quantile(0.1))


random = np.random.default_rng(0)
for _ in range(200):
    shape, units = random.uniform(0.8, 3), int(np.exp(random.uniform(np.log(15), np.log(3000))))
    lives = 1000 * random.weibull(shape, units)
    ages = random.uniform(300, 3000, units) * random.choice([1, 100])  # half the parts have hardly a survivor
    print(b10(np.minimum(lives, ages), lives <= ages))
