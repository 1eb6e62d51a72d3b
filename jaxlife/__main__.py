"""Run the command line as `python -m jaxlife`.

This does the same as the `jaxlife` command, and works where that is not on the path.
"""

from jaxlife.cli import main

raise SystemExit(main())
