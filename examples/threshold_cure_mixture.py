"""Is there a life before which no unit fails? Do some units never fail? Are there two populations?"""

from output_folder import panels, save_figure, save_table

import jaxlife as jl
from jaxlife import plots
from jaxlife.families import weibull

questions = {
    "threshold": (jl.generators.shifted(weibull), jl.datasets.ball_bearings()),
    "cure": (jl.generators.cure(weibull), jl.datasets.bone_marrow()),
    "mixture": (jl.generators.mixture(weibull, weibull), jl.datasets.aarset()),
}
ax = panels(2, 3)
for column, (name, (family, data)) in enumerate(questions.items()):
    fit, plain = jl.fit(family, data), jl.fit(weibull, data)
    # The estimate of a threshold is far from normal, so Wald's interval would mislead.
    save_table(name, fit.summary(method="profile" if name == "threshold" else "transformed"))
    save_table(f"{name}_comparison", jl.compare([weibull, family], data))
    plots.fitted([fit, plain], "sf", ax=ax[column]).set_title(name.capitalize())
    plots.probability_paper(fit, ax=ax[3 + column])
save_figure("threshold_cure_mixture")
