"""An import path that pickles from an earlier release hold.

A pickled `Data` names the class of the scheme that made it, and these classes were defined here.
"""

from jaxlife.lifetimes.sampling.basic_schemes import Complete, Joint, PerSample
from jaxlife.lifetimes.sampling.scheme import Scheme

__all__ = ["Complete", "Joint", "PerSample", "Scheme"]
