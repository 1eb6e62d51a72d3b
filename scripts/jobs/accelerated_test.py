"""An Arrhenius model under two families, each with a profile interval for B10 at the temperature of use."""

import jaxlife as jl

motors, b10 = jl.datasets.motor_insulation(), jl.Quantile(0.1, at={"celsius": 130})
for family in (jl.families.weibull, jl.families.lognormal):
    fit = jl.fit(jl.Regression(family, aft="arrhenius(celsius)"), motors)
    print(fit.summary(), fit.interval(b10, method="profile"))
