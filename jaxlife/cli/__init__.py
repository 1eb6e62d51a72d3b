"""The `jaxlife` command, which fits families to a data file, or makes all the results for a paper on one family.

`arguments` declares the options, and `command` handles output and errors. For `jaxlife fit`, `pipeline` reads the file
and runs the fits, into the record that `analysis` defines, and `report` writes the HTML page. `paper` serves
`jaxlife paper`. On the way, `grammar` and `specs` turn the text of `--family` and `--fix` into families, `structure`
builds the model of each family, and `priors` interprets `--prior`.
"""

from jaxlife.cli.command import main

__all__ = ["main"]
