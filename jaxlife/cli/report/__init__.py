"""The report that `--report` writes: one self-contained HTML page with the answer first, and then the evidence.

`verdict` decides what the answer is, and `page` lays it out. `evidence` makes the tables below it, and `figures` the
plots. The HTML and the rounding come from `jaxlife.reports`.
"""
