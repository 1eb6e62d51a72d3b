"""The built-in families. Each one's docstring gives its formula and its SciPy and R parameters.

In those formulas f is the density, F the cdf, S the survival function and H = -log S the cumulative hazard.

The catalogue is in `standard` and `extended`, and is declared with the decorator in `builtin`. `generators` makes new
families from any others. It rests on `generating`, for changes of time or of the cdf, and on `blending`, for cure
fractions and mixtures.
"""

from jaxlife.families.extended import (
    chen,
    exponentiated_exponential,
    exponentiated_weibull,
    gompertz,
    gompertz_extension,
    gompertz_power,
    inverse_exponential,
    inverse_weibull,
    kumaraswamy_inverse_exponential,
    kumaraswamy_inverse_rayleigh,
    modified_exponential,
    modified_extended_exponential,
    modified_weibull,
    nadarajah_haghighi,
    real_gompertz,
    weibull_power,
)
from jaxlife.families.standard import (
    birnbaum_saunders,
    burr_xii,
    exponential,
    gamma,
    generalised_gamma,
    kumaraswamy,
    lindley,
    loglogistic,
    lognormal,
    lomax,
    prentice,
    rayleigh,
    weibull,
)

__all__ = [
    "birnbaum_saunders",
    "burr_xii",
    "chen",
    "exponential",
    "exponentiated_exponential",
    "exponentiated_weibull",
    "gamma",
    "generalised_gamma",
    "gompertz",
    "gompertz_extension",
    "gompertz_power",
    "inverse_exponential",
    "inverse_weibull",
    "kumaraswamy",
    "kumaraswamy_inverse_exponential",
    "kumaraswamy_inverse_rayleigh",
    "lindley",
    "loglogistic",
    "lognormal",
    "lomax",
    "modified_exponential",
    "modified_extended_exponential",
    "modified_weibull",
    "nadarajah_haghighi",
    "prentice",
    "rayleigh",
    "real_gompertz",
    "weibull",
    "weibull_power",
]
