"""Draw the figures of the README and the tutorials from their own code. The report's needs Chromium on the PATH."""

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


def photograph_report(folder):
    report, seals = folder / "seals.html", ROOT / "examples" / "pump_seals.csv"
    command = [sys.executable, "-m", "jaxlife", "fit", seals, "--as-of", "2024-06-30", "--report", report]
    subprocess.run(command, check=True, capture_output=True)
    flags = ["--headless", "--hide-scrollbars", "--disable-background-networking", "--window-size=1000,480"]
    flags += ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )  # it does not start as root otherwise
    flags += [f"--user-data-dir={folder / 'browser'}", f"--screenshot={FIGURES / 'report.png'}"]
    subprocess.run(["chromium", *flags, report.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("tutorial-*.md"))]:
        with tempfile.TemporaryDirectory() as folder:
            draw(page, Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        photograph_report(Path(folder))
