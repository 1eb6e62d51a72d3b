"""Matplotlib figures of data, families, fits, posteriors and simulation studies.

Each function draws on the axes `ax`, or on a new figure if none is given, and returns the axes. `pairs` and
`diagnostics` return the figure. Curves differ by their dashes as well as by colour, so the figures print well in grey.

The modules `data`, `families`, `fits`, `paper`, `models`, `posteriors` and `studies` each hold the figures of one
subject. They share the colours and helpers in `style`. `window` puts truncated data on the scale of a fit, and `strata`
splits a model's data into groups that have one distribution each.
"""

from jaxlife.plots.data import box, histogram, nonparametric, ttt
from jaxlife.plots.families import shapes
from jaxlife.plots.fits import contours, fitted, pp, profile, qq
from jaxlife.plots.models import cox_snell, incidence, life_stress
from jaxlife.plots.paper import probability_paper
from jaxlife.plots.posteriors import (
    autocorrelation,
    density_strip,
    diagnostics,
    gelman_rubin,
    marginal,
    pairs,
    predictive_order_statistics,
    predictive_qq,
    running_mean,
    trace,
)
from jaxlife.plots.studies import coverage, mse

__all__ = [
    "autocorrelation",
    "box",
    "contours",
    "coverage",
    "cox_snell",
    "density_strip",
    "diagnostics",
    "fitted",
    "gelman_rubin",
    "histogram",
    "incidence",
    "life_stress",
    "marginal",
    "mse",
    "nonparametric",
    "pairs",
    "pp",
    "predictive_order_statistics",
    "predictive_qq",
    "probability_paper",
    "profile",
    "qq",
    "running_mean",
    "shapes",
    "trace",
    "ttt",
]
