"""Draw the figures of the README and the tutorials from their own code. Those of HTML pages need Chromium."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIGURES = ROOT / "docs" / "figures"
sys.path.insert(0, str(ROOT / "tests"))


def draw(page, folder):
    from pages import outputs

    for printed, shown in outputs(page, folder):
        if shown is not None and shown.split() != printed.split():
            print(f"{page.name} should show:\n{printed}")
    for figure in folder.glob("*.png"):
        shutil.copy(figure, FIGURES)


def photograph(command, page, figure, size):
    """Run the jaxlife command in the folder of the `page` that it writes, and save the top of that page."""
    subprocess.run(
        [sys.executable, "-m", "jaxlife", *command], cwd=page.parent, check=True, capture_output=True
    )
    flags = ["--headless", "--hide-scrollbars", "--disable-background-networking", f"--window-size={size}"]
    flags += ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )  # it does not start as root otherwise
    flags += [f"--user-data-dir={page.parent / 'browser'}", f"--screenshot={FIGURES / figure}"]
    subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    for page in [
        ROOT / "README.md",
        ROOT / "docs" / "output.md",
        *sorted((ROOT / "docs").glob("tutorial-*.md")),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            draw(page, Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        examples = ROOT / "examples"
        report = ["fit", examples / "pump_seals.csv", "--as-of", "2024-06-30", "--report", "seals.html"]
        photograph(report, Path(folder) / "seals.html", "report.png", "1000,480")
        paper = [
            "paper",
            f"{examples / 'power_lindley.py'}:family",
            examples / "carbon_fibres.csv",
            "--out",
            ".",
        ]
        photograph(paper, Path(folder) / "results.html", "paper.png", "1120,1125")
