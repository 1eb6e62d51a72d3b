"""An engineer's question: 12 of 70 generator fans have failed. How many fail within an 8,000-hour warranty?"""

from pathlib import Path

from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import families, plots

data = jl.read_data(Path(__file__).with_name("generator_fans.csv"))
print(data)
save_table("comparison", jl.compare([families.exponential, families.weibull, families.lognormal], data))

fit = jl.fit(families.weibull, data)
# With so few failures, profile intervals are safer than Wald's.
save_table("weibull", fit.summary(["shape", jl.Survival(8000), jl.Quantile(0.1)], method="profile"))
save_table("goodness_of_fit", fit.gof())

ax = panels(2, 2)
plots.nonparametric(data, ax=ax[0])
plots.probability_paper(fit, ax=ax[1])
plots.fitted([fit, jl.fit(families.lognormal, data)], "hazard", ax=ax[2])
plots.profile(fit, "shape", ax=ax[3])
save_figure("fans")
