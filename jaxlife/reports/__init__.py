"""Documents that present an analysis: all the results for a paper, and what the command line's report shares with them.

`paper` writes the folder of `jaxlife.paper`. `markup` writes self-contained HTML, `digits` rounds numbers for reading,
and `misfit` reduces the tests of a fit to one p-value.
"""
