"""Keep the import paths under `jaxlife.model` working, as the first release had them.

Users' programs may import `jaxlife.model.schemes`, and their pickles may name classes in the other three modules.
"""

import sys

from jaxlife import schemes
from jaxlife.core import status, table
from jaxlife.lifetimes import data

__all__ = ["data", "schemes", "status", "table"]

sys.modules.update({f"{__name__}.{name}": globals()[name] for name in __all__})
