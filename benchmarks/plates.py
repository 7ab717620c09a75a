"""Parts with plates: against CalculiX, their grading, and random volumes."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import om_cwrom as cw
from benchmarks.common import RUNS, Figures, command
from benchmarks.random_lattices import lightest_uniform


def against_calculix(name: str) -> Figures:
    from benchmarks import parts
    from benchmarks.space import compared

    with tempfile.TemporaryDirectory() as folder:
        return compared(cw.load_design(cw.ReducedModel(getattr(parts, f"small_{name}")(Path(folder))), None))


def graded_part(name: str) -> Figures:
    """The whole command, beside the same joints and struts with one diameter."""
    with tempfile.TemporaryDirectory() as folder:
        figures, result = command("run", name, folder), cw.load_result(folder)
    case = cw.load_case(RUNS / f"{name}.toml")
    lattice: Any = case.structure
    uniform = lightest_uniform(lattice, list(case.plugins), lattice.diameter.min() / 2) - lattice.fixed_masses.sum()
    return {
        "status": result["status"],
        "mass (g)": 1e3 * result["design"]["mass"],
        "without its plates (g)": 1e3 * result["lattice"]["mass"],
        "the same with one diameter (g)": 1e3 * uniform if np.isfinite(uniform) else "none holds",
        "evaluations": result["optimizer"]["evaluations"],
    } | figures


def random_volumes(seeds: range) -> Figures:
    figures: Figures = {}
    for seed in seeds:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            try:
                lattice = random_part(seed, Path(folder))
                design = cw.finish(cw.ReducedModel(lattice), effort=0.3)
            except cw.InputError as error:
                figures[f"seed {seed}"] = f"refused: {error}"
                continue
        outcome = f"{design.status} in {time.perf_counter() - start:.0f} s, with {len(design.structure)} struts."
        figures[f"seed {seed}"] = " ".join([outcome, *design.failures])
    return figures


def random_part(seed: int, folder: Path) -> Any:
    """A cone or a block with a slanting passage, clamped below and loaded on top to about its limit."""
    from benchmarks import parts

    random = np.random.default_rng(seed)
    (wide, narrow, tall), way, bore = (
        random.uniform([16, 9, 30], [22, 16, 42]),
        random.normal(size=3) * [1, 1, 0.2],
        random.uniform(2, 5),
    )

    def build(occ: Any) -> None:
        solid = (
            occ.addCone(0, 0, 0, 0, 0, tall, wide, narrow)
            if seed % 2
            else occ.addBox(-wide, -narrow, 0, 2 * wide, 2 * narrow, tall)
        )
        start = np.array([0, 0, tall / 2]) - (span := 30 * way / np.linalg.norm(way))
        occ.cut([(3, solid)], [(3, occ.addCylinder(*start, *2 * span, bore))])

    lattice = cw.build_lattice(
        parts.ALUMINIUM,
        volume=parts.written(folder / "volume.step", build),
        cell=("octet", "bcc", "fcc", "cubic", "kelvin")[seed % 5],
        pitch=random.uniform(0.011, 0.015),
        strut_diameter=1e-3,
        plates=[cw.Plate(name=side, side=side, thickness=random.uniform(1e-3, 3e-3)) for side in ("-z", "+z")],
        supports=[cw.Support(plate="-z")],
        loads=[cw.Load(plate="+z", force=100 * random.normal(size=3) * [0.3, 0.3, 1])],
    )
    share = random.uniform(0.6, 1.1) * parts.ALUMINIUM.stress_limit / cw.ReducedModel(lattice).analyze().peak.stress
    return lattice.restated(forces=share * lattice.forces)
