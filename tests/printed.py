"""Generated families as their papers print them, in a form that both JAX and mpmath can evaluate.

Each function takes a library `m` first. A base returns its density g and cdf G at x, and a generator turns those into
the new density and cdf. No formula avoids a cancellation that the papers do not.
"""

import functools
from types import SimpleNamespace

import jax.numpy as jnp
import mpmath
from jax.scipy import special

import jaxlife as jl

JAX = SimpleNamespace(
    **{name: getattr(jnp, name) for name in ("exp", "log", "sin", "cos", "tan", "atan", "sqrt", "pi", "e")},
    gamma=lambda a: jnp.exp(special.gammaln(a)),
    gammainc=special.gammainc,
    betainc=special.betainc,
    ndtr=special.ndtr,
    erf=special.erf,
)
MPMATH = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in vars(JAX) if name not in ("gammainc", "betainc", "ndtr")},
    gammainc=lambda a, x: mpmath.gammainc(a, 0, x, regularized=True),
    betainc=lambda a, b, x: mpmath.betainc(a, b, 0, x, regularized=True),
    ndtr=mpmath.ncdf,
)

BASES = {
    "weibull": lambda m, x, c, lam: (
        c * lam**c * x ** (c - 1) * m.exp(-((lam * x) ** c)),
        1 - m.exp(-((lam * x) ** c)),
    ),
    "frechet": lambda m, x, c, lam: (
        c * lam**c * x ** (-c - 1) * m.exp(-((lam / x) ** c)),
        m.exp(-((lam / x) ** c)),
    ),
    "lomax": lambda m, x, c, lam: (c * lam**c / (lam + x) ** (c + 1), 1 - (lam / (lam + x)) ** c),
    "loglogistic": lambda m, x, c, lam: (
        c / lam * (x / lam) ** (c - 1) / (1 + (x / lam) ** c) ** 2,
        (x / lam) ** c / (1 + (x / lam) ** c),
    ),
    "power_lindley": lambda m, x, c, lam: (
        c * lam**2 / (1 + lam) * (1 + x**c) * x ** (c - 1) * m.exp(-lam * x**c),
        1 - (1 + lam + lam * x**c) / (1 + lam) * m.exp(-lam * x**c),
    ),
    "gompertz": lambda m, x, c, lam: (
        lam * m.exp(c * x) * m.exp(-lam / c * (m.exp(c * x) - 1)),
        1 - m.exp(-lam / c * (m.exp(c * x) - 1)),
    ),
    "half_logistic": lambda m, x, c, lam: (
        2 * c * lam * x ** (c - 1) * m.exp(-lam * x**c) / (1 + m.exp(-lam * x**c)) ** 2,
        (1 - m.exp(-lam * x**c)) / (1 + m.exp(-lam * x**c)),
    ),
    "lognormal": lambda m, x, c, lam: (
        c / (x * m.sqrt(2 * m.pi)) * m.exp(-((c * m.log(lam * x)) ** 2) / 2),
        m.ndtr(c * m.log(lam * x)),
    ),
    "lognormal_by_erf": lambda m, x, c, lam: (
        c / (x * m.sqrt(2 * m.pi)) * m.exp(-((c * m.log(lam * x)) ** 2) / 2),
        0.5 + 0.5 * m.erf(c * m.log(lam * x) / m.sqrt(2)),
    ),
    "gamma": lambda m, x, c, lam: (
        lam**c * x ** (c - 1) * m.exp(-lam * x) / m.gamma(c),
        m.gammainc(c, lam * x),
    ),
}

GENERATORS = {
    "odd_lomax": lambda m, g, G, a, b: (
        a * b**a * g / (1 - G) ** 2 * (b + G / (1 - G)) ** (-a - 1),
        1 - b**a * (b + G / (1 - G)) ** -a,
    ),
    "odd_loglogistic": lambda m, g, G, a, b: (
        a * g * G ** (a - 1) * (1 - G) ** (a - 1) / (G**a + (1 - G) ** a) ** 2,
        G**a / (G**a + (1 - G) ** a),
    ),
    "odd_burr": lambda m, g, G, a, b: (
        a * b * g * G ** (a - 1) * (1 - G) ** (a * b - 1) / (G**a + (1 - G) ** a) ** (b + 1),
        1 - (1 - G**a / (G**a + (1 - G) ** a)) ** b,
    ),
    "odd_frechet": lambda m, g, G, a, b: (
        a * g * (1 - G) ** (a - 1) / G ** (a + 1) * m.exp(-(((1 - G) / G) ** a)),
        m.exp(-(((1 - G) / G) ** a)),
    ),
    "weibull_g": lambda m, g, G, a, b: (
        a * b * g * G ** (b - 1) / (1 - G) ** (b + 1) * m.exp(-a * (G / (1 - G)) ** b),
        1 - m.exp(-a * (G / (1 - G)) ** b),
    ),
    "weibull_x": lambda m, g, G, a, b: (
        a / b * g / (1 - G) * (-m.log(1 - G) / b) ** (a - 1) * m.exp(-((-m.log(1 - G) / b) ** a)),
        1 - m.exp(-((-m.log(1 - G) / b) ** a)),
    ),
    "lomax_x": lambda m, g, G, a, b: (
        a * b**a * g / ((1 - G) * (b - m.log(1 - G)) ** (a + 1)),
        1 - (b / (b - m.log(1 - G))) ** a,
    ),
    "gamma_g": lambda m, g, G, a, b: (
        g * (-m.log(1 - G)) ** (a - 1) / m.gamma(a),
        m.gammainc(a, -m.log(1 - G)),
    ),
    "beta_g": lambda m, g, G, a, b: (
        m.gamma(a + b) / (m.gamma(a) * m.gamma(b)) * g * G ** (a - 1) * (1 - G) ** (b - 1),
        m.betainc(a, b, G),
    ),
    "kumaraswamy": lambda m, g, G, a, b: (
        a * b * g * G ** (a - 1) * (1 - G**a) ** (b - 1),
        1 - (1 - G**a) ** b,
    ),
    "topp_leone": lambda m, g, G, a, b: (
        2 * a * g * (1 - G) * G ** (a - 1) * (2 - G) ** (a - 1),
        G**a * (2 - G) ** a,
    ),
    "kumaraswamy_topp_leone": lambda m, g, G, a, b: (
        2 * a * b * g * (1 - G) * (1 - (1 - G) ** 2) ** (a - 1) * (1 - (1 - (1 - G) ** 2) ** a) ** (b - 1),
        1 - (1 - (1 - (1 - G) ** 2) ** a) ** b,
    ),
    "type_2_topp_leone": lambda m, g, G, a, b: (2 * a * g * G * (1 - G**2) ** (a - 1), 1 - (1 - G**2) ** a),
    "alpha_power": lambda m, g, G, a, b: (m.log(a) / (a - 1) * g * a**G, (a**G - 1) / (a - 1)),
    "lehmann_alpha_power": lambda m, g, G, a, b: (
        b * m.log(a) / (a - 1) * g * a**G * (1 - (a**G - 1) / (a - 1)) ** (b - 1),
        1 - (1 - (a**G - 1) / (a - 1)) ** b,
    ),
    "sine": lambda m, g, G, a, b: (m.pi / 2 * g * m.cos(m.pi / 2 * G), m.sin(m.pi / 2 * G)),
    "lehmann_sine": lambda m, g, G, a, b: (
        b
        * m.pi
        / 2
        * g
        * m.cos(m.pi / 2 * G**a)
        * a
        * G ** (a - 1)
        * (1 - m.sin(m.pi / 2 * G**a)) ** (b - 1),
        1 - (1 - m.sin(m.pi / 2 * G**a)) ** b,
    ),
    "cosine": lambda m, g, G, a, b: (m.pi / 2 * g * m.sin(m.pi * G / 2), 1 - m.cos(m.pi * G / 2)),
    "lehmann_tangent": lambda m, g, G, a, b: (
        b * m.pi / 4 * g / m.cos(m.pi / 4 * G) ** 2 * (1 - m.tan(m.pi / 4 * G)) ** (b - 1),
        1 - (1 - m.tan(m.pi / 4 * G)) ** b,
    ),
    "lehmann_arctangent": lambda m, g, G, a, b: (
        b * 4 / m.pi * g / (1 + G**2) * (1 - 4 / m.pi * m.atan(G)) ** (b - 1),
        1 - (1 - 4 / m.pi * m.atan(G)) ** b,
    ),
    "lehmann_marshall_olkin": lambda m, g, G, a, b: (
        a * b * g / (1 - (1 - a) * (1 - G)) ** 2 * (1 - G / (1 - (1 - a) * (1 - G))) ** (b - 1),
        1 - (1 - G / (a + (1 - a) * G)) ** b,
    ),
    "lehmann_dus": lambda m, g, G, a, b: (
        b * g * m.exp(G) / (m.e - 1) * (1 - (m.exp(G) - 1) / (m.e - 1)) ** (b - 1),
        1 - (1 - (m.exp(G) - 1) / (m.e - 1)) ** b,
    ),
    "lehmann_transmuted": lambda m, g, G, a, b: (
        b * g * (1.5 - G) * (1 - 1.5 * G + 0.5 * G**2) ** (b - 1),
        1 - (1 - (1.5 * G - 0.5 * G**2)) ** b,
    ),
    "poisson_g": lambda m, g, G, a, b: (
        a * g * m.exp(-a * G) / (1 - m.exp(-a)),
        (1 - m.exp(-a * G)) / (1 - m.exp(-a)),
    ),
}


def formulas(generator, base, m, x, a, b, c, lam):
    """The density and the cdf."""
    return GENERATORS[generator](m, *BASES[base](m, x, c, lam), a, b)


@functools.cache
def family(generator, base, kinds=("pdf", "cdf")):
    """The family with the parameters a, b, c and lam, from these formulas. Some generators do not use a or b."""
    typed = {
        "pdf": lambda x, a, b, c, lam: formulas(generator, base, JAX, x, a, b, c, lam)[0],
        "cdf": lambda x, a, b, c, lam: formulas(generator, base, JAX, x, a, b, c, lam)[1],
    }
    return jl.Family(f"{generator}_{base}", **{kind: typed[kind] for kind in kinds})


def exact_logs(generator, base, x, digits=1200, **params):
    """log f, log F and log S, from the same formulas in mpmath."""
    with mpmath.workdps(digits):
        values = {name: mpmath.mpf(float(value)) for name, value in params.items()}
        pdf, cdf = formulas(generator, base, MPMATH, mpmath.mpf(float(x)), **values)
        return [float(mpmath.log(value)) for value in (pdf, cdf, 1 - cdf)]
