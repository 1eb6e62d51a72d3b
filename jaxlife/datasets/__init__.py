"""Published lifetime data sets, and two simulated ones, for examples and for checks against the literature.

Each function returns a `Data`, or a dict of them for several samples, and its docstring gives the source. The values
are read from the CSV file of the same name in this package.
"""

from importlib import resources
from typing import Any

import numpy as np

from jaxlife.lifetimes.data import Data

__all__ = [
    "aarset",
    "air_conditioning",
    "ball_bearings",
    "bone_marrow",
    "carbon_fibres",
    "carbon_fibres_by_length",
    "gammopathy",
    "generator_fans",
    "glass_fibres",
    "guinea_pigs",
    "interval_weibull",
    "mexed_simulated",
    "motor_insulation",
    "shock_absorber",
    "turbine",
]


def _columns(name: str) -> dict[str, Any]:
    """Return the columns of a data set's CSV file by header, as numbers except for the causes and the samples."""
    text = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    header, *rows = (line.split(",") for line in text.split())
    columns = zip(header, np.array(rows).T, strict=True)
    return {name: cells if name in ("cause", "sample") else cells.astype(float) for name, cells in columns}


def _load(name: str) -> Data:
    """Return a data set whose file has a column of exact times, or columns named like the arguments of `Data`."""
    columns = _columns(name)
    return Data.exact(columns["time"]) if "time" in columns else Data(**columns)


def guinea_pigs() -> Data:
    """Days survived by 72 guinea pigs infected with tubercle bacilli.

    Bjerkedal (1960), American Journal of Hygiene 72, 130-148. Kumawat and Nagar (2025) list only 70
    values; a 60 and a 65 are restored here, the one pair that gives their printed mean and sd.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.guinea_pigs()
        Data(72 units in 72 rows: 72 exact)
    """
    return _load("guinea_pigs")


def carbon_fibres() -> Data:
    """Breaking stress of 100 carbon fibres.

    Nichols and Padgett (2006), Quality and Reliability Engineering International 22, 141-151.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.carbon_fibres()
        Data(100 units in 100 rows: 100 exact)
    """
    return _load("carbon_fibres")


def glass_fibres() -> Data:
    """Strength of 63 glass fibres. Smith and Naylor (1987), Applied Statistics 36, 358-369.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.glass_fibres()
        Data(63 units in 63 rows: 63 exact)
    """
    return _load("glass_fibres")


def air_conditioning() -> Data:
    """30 failure times of an aircraft's air conditioning. Linhart and Zucchini (1986), Model Selection.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.air_conditioning()
        Data(30 units in 30 rows: 30 exact)
    """
    return _load("air_conditioning")


def ball_bearings() -> Data:
    """Millions of revolutions to failure of 23 ball bearings. Lieblein and Zelen (1956).

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.ball_bearings()
        Data(23 units in 22 rows: 23 exact)
    """
    return _load("ball_bearings")


def aarset() -> Data:
    """Lifetimes of 50 devices with a bathtub hazard. Aarset (1987).

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.aarset()
        Data(50 units in 30 rows: 50 exact)
    """
    return _load("aarset")


def generator_fans() -> Data:
    """Hours in service of 70 diesel generator fans, right-censored.

    Nelson (1969), Journal of Quality Technology 1, 27-52; `genfan` in R's survival package.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.generator_fans()
        Data(70 units in 37 rows: 12 exact, 58 right-censored)
    """
    return _load("generator_fans")


def shock_absorber() -> Data:
    """Kilometres to failure of 38 shock absorbers, right-censored. Meeker and Escobar (1998).

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.shock_absorber()
        Data(38 units in 38 rows: 11 exact, 27 right-censored)
    """
    return _load("shock_absorber")


def turbine() -> Data:
    """Turbine wheels, each inspected once for cracks. Nelson (1982); `turbine` in R's survival.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.turbine()
        Data(432 units in 21 rows: 326 right-censored, 106 left-censored)
    """
    return _load("turbine")


def motor_insulation() -> Data:
    """Hours to breakdown of the insulation of 40 motors, tested at four values of the covariate `celsius`.

    `imotor` in R's survival package, which takes it from Meeker and Escobar (1998).

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.motor_insulation()
        Data(40 units in 16 rows: 17 exact, 23 right-censored; covariates celsius)
    """
    columns = _columns("motor_insulation")
    covariates = {"celsius": columns.pop("celsius")}
    return Data(**columns, covariates=covariates)


def carbon_fibres_by_length() -> dict[str, Data]:
    """Strength in GPa of single fibres at two gauge lengths, "mm10" and "mm20". Bader and Priest (1982).

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.carbon_fibres_by_length()["mm10"]
        Data(63 units in 63 rows: 63 exact)
    """
    columns = _columns("carbon_fibres_by_length")
    return {name: Data.exact(columns["time"][columns["sample"] == name]) for name in ("mm10", "mm20")}


def gammopathy() -> Data:
    """Days from a diagnosis of monoclonal gammopathy to "progression" to a cancer, or to "death" without one.

    The 241 patients of Kyle (1993), Mayo Clinic Proceedings 68, 26-36; `mgus` in R's survival package.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.gammopathy()
        Data(241 units in 241 rows: 227 exact, 14 right-censored; causes death and progression)
    """
    return _load("gammopathy")


def bone_marrow() -> Data:
    """Days free of leukaemia after 137 transplants of bone marrow, right-censored, with a long plateau.

    Copelan et al. (1991), in Klein and Moeschberger, Survival Analysis; `bmt` in R's KMsurv package.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.bone_marrow()
        Data(137 units in 130 rows: 83 exact, 54 right-censored)
    """
    return _load("bone_marrow")


def interval_weibull() -> Data:
    """Simulated: 50 units from `weibull_power(lam=2, alpha=1.5)`, inspected at 0.5, 1, ..., 3.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.interval_weibull()
        Data(50 units in 50 rows: 4 right-censored, 10 left-censored, 36 interval-censored)
    """
    return _load("interval_weibull")


def mexed_simulated() -> Data:
    """Simulated: 500 times from `modified_extended_exponential(alpha=0.5, lam=0.05, beta=0.01)`.

    Example:
        >>> import jaxlife as jl
        >>> jl.datasets.mexed_simulated()
        Data(500 units in 500 rows: 500 exact)
    """
    return _load("mexed_simulated")
