"""Where an example writes: the folder on its command line, or output/NAME."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else Path("output") / Path(sys.argv[0]).stem)
FOLDER.mkdir(parents=True, exist_ok=True)


def save_table(name, table):
    print(table, end="\n\n")
    table.to_csv(FOLDER / f"{name}.csv")
    table.to_latex(FOLDER / f"{name}.tex")


def panels(rows, columns):
    """The axes of a new figure, row by row."""
    _, axes = plt.subplots(
        rows, columns, figsize=(4 * columns, 3 * rows), layout="constrained", squeeze=False
    )
    return axes.ravel()


def save_figure(name):
    plt.savefig(FOLDER / f"{name}.png", dpi=150)
    plt.close()
