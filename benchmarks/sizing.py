"""How light the sized designs are: the reference cases, and seeded random problems against the lattice's own."""

import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import openmdao.api as om

import om_cwrom as cw
from benchmarks.calculix import as_a_solid, confirmed
from benchmarks.common import BUCKLING, Figures, command, posed
from benchmarks.random_problems import random_problem

CASES = {
    "bracket": ("l_bracket", "finish.min_width=0.001"),
    "buckling": ("l_bracket", "finish.min_width=0.001", BUCKLING),
    "cantilever": ("cantilever", "finish.min_width=0.0003"),
    "michell": ("michell",),
}
PARTS = "wall_bracket", "bell_crank", "shelf_bracket"
_MICHELL_VOLUME = 7.0115  # times P h / stress, for this strip (Chan; Graczykowski and Lewiński)


def sized_run(name: str, layout: bool) -> Figures:
    """Without the ``layout`` stage, sizing starts from the solid lattice."""
    case, *changes = CASES[name]
    changes += ["finish.method=sized", "optimizer.name=mma", *([] if layout else ["optimizer.max_iterations=0"])]
    with tempfile.TemporaryDirectory() as folder:
        timing, result = command("run", case, folder, *changes), cw.load_result(folder)
        theirs = confirmed(Path(folder), BUCKLING in changes)
    design, material = result["design"], result["settings"]["material"]
    figures = {"status": result["status"], "mass (kg)": design["mass"]}
    if name == "michell":
        exact = _MICHELL_VOLUME * 10e3 * 0.5 / material["stress_limit"] * material["density"]
        figures["mass / the exact optimum"] = design["mass"] / exact
    return figures | {
        "the frame alone (kg)": result["frame"]["mass"],
        "members": len(result["frame"]["members"]),
        "peak stress (MPa)": result["mesh"]["max_stress"] / 1e6,
        "with elements half the size (MPa)": result["refinement"]["refined_max_stress"] / 1e6,
        "largest deflection (mm)": 1e3 * design["max_displacement"],
        "buckling factor": design["buckling_factor"],
        **theirs,
        "layout (s)": result["optimizer"]["seconds"],
        **timing,
    }


def drawn_run(name: str) -> Figures:
    """A case of ``PARTS`` as it stands."""
    with tempfile.TemporaryDirectory() as folder:
        timing = command("run", name, folder)
        result, theirs = cw.load_result(folder), confirmed(Path(folder), buckling=True)
        if shutil.which("ccx"):
            theirs["CalculiX, in solids: out of the plane"] = as_a_solid(Path(folder))
    design = result["design"]
    return {
        "status": result["status"],
        "mass (kg)": design["mass"],
        "the blank (kg)": result["model"]["blank_mass"],
        "members": len(result["frame"]["members"]),
        "peak stress (MPa)": result["mesh"]["max_stress"] / 1e6,
        "buckling factor": design["buckling_factor"],
        "out of the plane": design["out_of_plane_factor"],
        **theirs,
        **timing,
    }


def compared(seed: int, effort: float = 1.0) -> tuple[str, float]:
    """One random problem finished by both methods: a line about it, and the ratio of the masses if both verify."""
    with warnings.catch_warnings(action="ignore", category=cw.InputWarning):
        rom, plugins, story = random_problem(seed)
    problem = posed(om.Problem(cw.LatticeGroup(rom=rom, plugins=plugins), cw.MMADriver(), reports=False))
    cw.optimize(problem)
    lattice, start = cw.finish(problem, effort=effort), time.perf_counter()
    story += f"; lattice {lattice.status}, {lattice.mass:.3g} kg; sized "
    try:
        design = cw.finish(problem, method="sized", effort=effort)
    except cw.InputError as error:
        return f"{story}refused: {error}", np.nan
    story += f"{design.status}, {design.mass:.3g} kg in {time.perf_counter() - start:.0f} s"
    with tempfile.TemporaryDirectory() as folder:
        peak = confirmed(design.save(folder)).get("CalculiX: peak stress (MPa)", np.nan)
    story += f"; CalculiX's peak / ours {1e6 * float(peak) / design.analysis.peak.stress:.3f}"
    return " ".join(
        [story, *design.failures]
    ), design.mass / lattice.mass if design.verified and lattice.verified else np.nan


def random_study(seeds: range) -> Figures:
    stories, ratios = zip(*map(compared, seeds), strict=True)
    return {f"seed {seed}": story for seed, story in zip(seeds, stories, strict=True)} | {
        "sized and verified": f"{sum('sized verified' in story for story in stories)} of {len(seeds)}",
        "sized / lattice mass, median": float(np.nanmedian(ratios)),
        "sized / lattice mass, largest": float(np.nanmax(ratios)),
    }
