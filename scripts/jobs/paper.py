"""All the results for a paper, with 1,000 replicates. The argument names one of `families`."""

import sys

import families

import jaxlife as jl

family, _ = getattr(families, sys.argv[1])()
print(jl.paper(family, jl.datasets.carbon_fibres(), sys.argv[1]))
