"""Graded space lattices: the block's masses, checks by other programs, a large lattice, and random problems."""

import tempfile
import time
from typing import Any

import numpy as np

import om_cwrom as cw
from benchmarks.common import RUNS, Figures, command
from benchmarks.random_frames import random_frame
from benchmarks.random_lattices import lightest_uniform, random_problem
from benchmarks.space import compared
from benchmarks.stepped_beams import stepped_beams
from om_cwrom_plugins import Buckling

BLOCKS = {
    "all": (),
    "dropped": ("finish.keep_struts=false",),
    "moved": ("finish.keep_struts=false", "finish.move_joints=true"),
}


def graded_run(name: str, *changes: str) -> Figures:
    """The whole command, and its design by beams. Each difference is ours over theirs, less one."""
    with tempfile.TemporaryDirectory() as folder:
        figures = command("run", name, folder, *changes)
        return of_a_result(name, folder) | figures


def of_a_result(name: str, folder: str) -> Figures:
    result, design = cw.load_result(folder), cw.load_design(cw.load_case(RUNS / f"{name}.toml").reduced_model(), folder)
    beams, limit = stepped_beams(design.structure), design.structure.material.stress_limit
    return {
        "status": result["status"],
        "mass (g)": 1e3 * design.mass,
        "struts and feet": len(design.structure),
        "evaluations": result["optimizer"]["evaluations"],
        "peak stress / limit": design.max_stress / limit,
        "the beams' largest stress on a shank / limit": beams.stresses.max() / limit,
        "their shanks over the limit": int((beams.stresses > limit).sum()),
        "compliance against theirs (%)": 100 * (design.analysis.compliance[0] / beams.compliance - 1),
        "buckling factor": design.buckling_factor,
        "theirs": beams.buckling,
    }


def uniform(name: str) -> Figures:
    case = cw.load_case(RUNS / f"{name}.toml")
    return {"the lightest of one diameter (g)": 1e3 * lightest_uniform(case.structure, list(case.plugins), 0.3e-3)}


def small_design(number: int) -> cw.Design:
    """The tower, with a buckling limit that binds; and two random frames, of which the second has its joints moved."""
    lattice = random_frame(2 * number, 5) if number else cw.load_case(RUNS / "tower.toml").structure
    if number:  # whose loads were drawn with no regard to its strength
        share = 0.7 * lattice.material.stress_limit / cw.ReducedModel(lattice).analyze().peak.stress
        lattice = lattice.restated(forces=share * lattice.forces)
    return cw.finish(cw.ReducedModel(lattice), plugins=[Buckling(min=3.0)], move_joints=number != 1)


def against_calculix(number: int) -> Figures:
    design = small_design(number)
    lattice: Any = design.structure
    return {
        "status": design.status,
        "diameters (mm)": f"{1e3 * lattice.diameter.min():.2f} to {1e3 * lattice.diameter.max():.2f}",
        "flares": f"{lattice.flare.min():.2f} to {lattice.flare.max():.2f}",
        "buckling factor": design.buckling_factor,
    } | compared(design)


def random_study(seeds: range) -> Figures:
    figures: Figures = {}
    for seed in seeds:
        (lattice, plugins, options), start = random_problem(seed), time.perf_counter()
        asked = ", ".join([*(plugin.name for plugin in plugins), *(key for key, is_on in options.items() if is_on)])
        try:
            design = cw.finish(cw.ReducedModel(lattice), plugins=plugins, **options)
        except cw.InputError as error:
            outcome = f"refused: {error}"
        else:
            seconds, best = time.perf_counter() - start, lightest_uniform(lattice, plugins, lattice.diameter.min() / 4)
            share = (
                f"{design.mass / best:.2f} of the best uniform mass" if np.isfinite(best) else "no uniform one holds"
            )
            outcome = " ".join([f"{design.status} in {seconds:.0f} s, {share}.", *design.failures])
        figures[f"seed {seed}: {len(lattice)} struts, {len(lattice.cases)} cases, {asked or 'stress alone'}"] = outcome
    return figures
