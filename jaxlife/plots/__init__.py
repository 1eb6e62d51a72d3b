"""Matplotlib figures that also read in greyscale. Each takes `ax=` and returns it; `pairs` returns the figure."""

from jaxlife.plots.data import box, histogram, nonparametric, ttt
from jaxlife.plots.families import shapes
from jaxlife.plots.fits import contours, fitted, pp, profile, qq
from jaxlife.plots.models import cox_snell, incidence, life_stress
from jaxlife.plots.paper import probability_paper
from jaxlife.plots.posteriors import (
    autocorrelation,
    density_strip,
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
