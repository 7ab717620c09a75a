"""CalculiX's answer for an exported ``design.inp``."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Figures


def confirmed(folder: Path, buckling: bool = False) -> Figures:
    """The peak stress and the largest deflection of any load case, and the first case's lowest buckling factor."""
    if not shutil.which("ccx"):
        return {"CalculiX": "skipped: ccx is not installed"}
    deck = (folder / "design.inp").read_text()
    results = _run(deck, "frd")
    stress, moved = (_fields(results, name) for name in ("STRESS", "DISP"))
    mises = np.sqrt(
        ((stress[:, :3] - stress[:, [1, 2, 0]]) ** 2).sum(axis=1) / 2 + 3 * (stress[:, 3:] ** 2).sum(axis=1)
    )
    figures: Figures = {
        "CalculiX: peak stress (MPa)": mises.max() / 1e6,
        "CalculiX: largest deflection (mm)": 1e3 * np.linalg.norm(moved, axis=1).max(),
    }
    if buckling:
        first = deck[: deck.index("*NODE FILE")].replace("*STATIC", "*BUCKLE\n12, 1e-4") + "*END STEP\n"
        factors = np.array(re.findall(r"^ +\d+ +(\S+) *$", _run(first, "dat"), re.MULTILINE), float)
        figures["CalculiX: buckling factor"] = factors[factors > 0].min()
    return figures


def _run(deck: str, suffix: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "job.inp").write_text(deck)
        log = subprocess.run(["ccx", "job"], cwd=scratch, capture_output=True, text=True, check=True).stdout
        if "ERROR" in log:
            raise RuntimeError(log)
        return Path(scratch, f"job.{suffix}").read_text()


def _fields(results: str, name: str) -> np.ndarray:
    """The rows of all steps."""
    bodies = re.findall(rf"\n -4  {name}(.*?)\n -3", results, re.DOTALL)
    rows = [line for body in bodies for line in body.splitlines() if line.startswith(" -1")]
    return np.array([[float(row[k : k + 12]) for k in range(13, len(row), 12)] for row in rows])
