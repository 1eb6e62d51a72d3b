"""The `jaxlife` command, which fits families to a data file and prints, exports or reports the result.

`command` parses the arguments and handles output and errors. `pipeline` reads the file and runs the fits, into the
record that `analysis` defines. On the way, `grammar` and `specs` turn the text of `--family` and `--fix` into families,
`structure` builds the model of each family, and `priors` interprets `--prior`. `report` writes the HTML page.
"""

from jaxlife.cli.command import main

__all__ = ["main"]
