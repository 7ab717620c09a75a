"""CalculiX's answer for an exported ``design.inp``."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Figures


def confirmed(folder: Path, buckling: bool = False) -> Figures:
    """The peak stress and the largest deflection of any load case, and the lowest buckling factor in the plane."""
    if not shutil.which("ccx"):
        return {"CalculiX": "skipped: ccx is not installed"}
    deck = (folder / "design.inp").read_text()
    (results,) = _run(deck, "frd")
    stress, moved = (_fields(results, name) for name in ("STRESS", "DISP"))
    mises = np.sqrt(
        ((stress[:, :3] - stress[:, [1, 2, 0]]) ** 2).sum(axis=1) / 2 + 3 * (stress[:, 3:] ** 2).sum(axis=1)
    )
    figures: Figures = {
        "CalculiX: peak stress (MPa)": mises.max() / 1e6,
        "CalculiX: largest deflection (mm)": 1e3 * np.linalg.norm(moved, axis=1).max(),
    }
    if buckling:
        figures["CalculiX: buckling factor"] = min(_lowest(_head(deck) + step) for step in _buckling_steps(deck))
    return figures


def as_a_solid(folder: Path, layers: int = 3) -> float:
    """The lowest buckling factor out of the plane, with the part's whole thickness as quadratic wedges.

    Its modes are told from those in the plane by how they move.
    """
    deck = (folder / "design.inp").read_text()
    thickness, share = (float(re.search(pattern, deck)[1]) for pattern in (r"part is (\S+) m", r"multiplied by (\S+)"))
    points, cells = (np.array(_rows(deck, name), float)[:, 1:] for name in ("NODE, NSET", "ELEMENT"))
    count, cells, levels = len(points), cells.astype(int), np.arange(2 * layers + 1)
    corners, middle = set(cells[:, :3].ravel().tolist()), 2 * (layers // 2)

    def above(node: int) -> np.ndarray:
        """Its copies, that on a level near the middle first."""
        own = levels if node in corners else levels[::2]
        return node + count * np.r_[middle, own[own != middle]]

    lines = ["*NODE, NSET=NALL"]
    for node, (x, y) in enumerate(points.tolist(), 1):
        lines += [f"{n}, {x:.10g}, {y:.10g}, {thickness * ((n - 1) // count) / (2 * layers):.10g}" for n in above(node)]
    lines.append("*ELEMENT, TYPE=C3D15, ELSET=EALL")
    parts = ((slice(3), 0), (slice(3), 2), (slice(3, 6), 0), (slice(3, 6), 2), (slice(3), 1))
    wedges = np.concatenate([np.hstack([cells[:, s] + count * (low + up) for s, up in parts]) for low in levels[:-1:2]])
    lines += [f"{k}, {', '.join(map(str, wedge))}" for k, wedge in enumerate(wedges.tolist(), 1)]
    lines.append(deck[deck.index("*MATERIAL") : deck.index("*SOLID")] + "*SOLID SECTION, ELSET=EALL, MATERIAL=PLATE")
    held = [(int(node), int(axis)) for node, axis, _ in _rows(deck, "BOUNDARY")]
    equations = [row for row in _rows(deck, "EQUATION") if len(row) > 1]
    ties = {
        (int(row[0]), int(row[1])): [(int(n), int(a), float(w)) for n, a, w in zip(*[iter(row[3:])] * 3, strict=True)]
        for row in equations
    }
    masters = {(n, a) for terms in ties.values() for n, a, _ in terms}
    lines.append("*BOUNDARY")
    lines += [f"{n}, {axis}" for node, axis in held for n in above(node)]
    lines += [f"{above(node)[0]}, 3" for node in sorted({node for node, _ in [*held, *ties, *masters]})]
    lines += ["*EQUATION"] * bool(ties)
    for (node, axis), terms in (ties | {(n, a): [(n, a, -1.0)] for n, a in sorted(masters)}).items():
        right = ", ".join(f"{above(n)[0]}, {a}, {w:.12g}" for n, a, w in terms)
        lines += [f"{len(terms) + 1}\n{n}, {axis}, 1., {right}" for n in above(node)[(node, axis) in masters :]]
    weights, factors = np.r_[0.5, np.ones(layers - 1), 0.5] / layers / share, []
    for step in _buckling_steps(deck):
        loads = [
            f"{int(node) + count * level}, {axis}, {float(force) * weight:.10g}"
            for node, axis, force in _rows(step, "CLOAD")
            for level, weight in zip(levels[::2], weights, strict=True)
        ]
        gravity = step[step.index("*DLOAD") : step.index("*END")] if "*DLOAD" in step else ""
        own = "\n".join([*lines, "*STEP\n*BUCKLE\n6, 1e-4\n*CLOAD", *loads, f"{gravity}*NODE FILE\nU\n*END STEP\n"])
        table, results = _run(own, "dat", "frd")
        moves = (
            np.abs(_fields(results, "DISP"))
            .reshape(-1, int(sum(len(above(n)) for n in range(1, count + 1))), 3)
            .max(axis=1)
        )
        found = _factors(table)
        factors += [f for f, (x, y, z) in zip(found, moves[-len(found) :], strict=True) if f > 0 and z > max(x, y)]
    return min(factors, default=np.inf)


def _rows(deck: str, keyword: str) -> list[list[str]]:
    found = re.search(rf"^\*{keyword}.*\n((?:[^*].*\n)*)", deck, re.MULTILINE)
    return [line.split(",") for line in found[1].splitlines()] if found else []


def _head(deck: str) -> str:
    return deck[: deck.index("*STEP")]


def _buckling_steps(deck: str) -> list[str]:
    steps = re.findall(r"^\*STEP\n.*?(?=\*NODE FILE)", deck, re.DOTALL | re.MULTILINE)
    return [step.replace("*STATIC", "*BUCKLE\n12, 1e-4") + "*END STEP\n" for step in steps]


def _factors(table: str) -> np.ndarray:
    return np.array(re.findall(r"^ +\d+ +(\S+) *$", table, re.MULTILINE), float)


def _lowest(deck: str) -> float:
    factors = _factors(*_run(deck, "dat"))
    return factors[factors > 0].min(initial=np.inf)


def _run(deck: str, *suffixes: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "job.inp").write_text(deck)
        log = subprocess.run(["ccx", "job"], cwd=scratch, capture_output=True, text=True, check=True).stdout
        if "ERROR" in log:
            raise RuntimeError(log)
        return [Path(scratch, f"job.{suffix}").read_text() for suffix in suffixes]


def _fields(results: str, name: str) -> np.ndarray:
    """The rows of all steps."""
    bodies = re.findall(rf"\n -4  {name}(.*?)\n -3", results, re.DOTALL)
    rows = [line for body in bodies for line in body.splitlines() if line.startswith(" -1")]
    return np.array([[float(row[k : k + 12]) for k in range(13, len(row), 12)] for row in rows])
