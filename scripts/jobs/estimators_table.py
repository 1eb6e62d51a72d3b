"""Six estimators at four sample sizes, with 1,000 replicates. The argument names one of `families`."""

import sys

import families

import jaxlife as jl

family, truth = getattr(families, sys.argv[1])()
estimators = {name: jl.Classical(name, interval=None) for name in ("mle", "mps", "ls", "wls", "cvm", "ad")}
study = jl.simulate(family, truth=truth, n=[20, 50, 100, 200], estimators=estimators, replicates=1000)
print(study.table().to_string())
