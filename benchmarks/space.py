"""Space lattices: against CalculiX on the exported solid, how the modes converge, and how fast an analysis is."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import om_cwrom as cw
from benchmarks.common import RUNS, Figures, case, command, medians
from benchmarks.random_frames import KINDS, peak_on, random_frame
from benchmarks.space_calculix import converged
from om_cwrom.algebra.factors import factor_on_pattern
from om_cwrom.base.threads import serial_blas
from om_cwrom.space.library.cap import STATIONS
from om_cwrom.space.library.modes import COUNTS
from om_cwrom.space.library.tables import library_for
from om_cwrom.space.rom.surface import von_mises


def against_calculix(seed: int | None) -> Figures:
    """The tower, or a random frame. Each difference is ours over theirs, less one."""
    lattice = case("tower") if seed is None else random_frame(seed)
    kind = "the tower" if seed is None else KINDS[seed % 3]
    return {"frame": f"{len(lattice)} struts, {kind}"} | compared(cw.load_design(cw.ReducedModel(lattice), None))


def compared(design: cw.Design) -> Figures:
    lattice: Any = design.structure
    ours, finest = design.analysis, cw.ReducedModel(lattice, modes=COUNTS[-1]).analyze()
    with tempfile.TemporaryDirectory() as folder:
        step = design.save(folder, files=["step"]) / "design.step"
        even, peaks, moved = converged(step, lattice, [np.array(finest.peak.at)])
        farthest = cw.load_result(folder)["load_cases"][0]["max_displacement"]
    of_plates = {}
    if lattice.plating is not None:
        of_plates = {"peak stress in the plates (%)": 100 * (_peak_in_plates(finest) / peaks[2] - 1)}
    return {
        "the peak is on a": peak_on(finest),
        "least length / diameter": (lattice.graph.lengths / lattice.diameter)[lattice.graph.is_cap.all(axis=1)].min(),
        "their unknowns": even.unknowns,
        "their last refinement moved a peak by (%)": 100 * moved,
        "mass (%)": 100 * (design.mass / even.mass - 1),
        "compliance (%)": 100 * (ours.compliance[0] / even.compliance - 1),
        "deflection (%)": 100 * (farthest / even.deflection - 1),
        "buckling factor (%)": 100 * (ours.buckling.value / even.buckling - 1),
        "frequency (%)": 100 * (ours.vibration.value / even.frequency - 1),
        "peak stress (%)": 100 * (design.max_stress / peaks[0] - 1),
        "the same at full order alone (%)": 100 * (ours.peak.stress / peaks[0] - 1),
        "peak stress in the joints (%)": 100 * (_peak_in_joints(finest) / peaks[1] - 1),
    } | of_plates


def _peak_in_plates(analysis: cw.Analysis) -> float:
    """The feet's rims lie on them too."""
    lattice: Any = analysis.structure
    rims = (von_mises(np.split(analysis.vertex_stress(foot)[0], 2)[1][0]).max() for foot in lattice.graph.standing)
    return max(analysis.peak_stresses[0, len(lattice) :].max(), *rims)


def _peak_in_joints(analysis: cw.Analysis) -> float:
    lattice: Any = analysis.structure
    if peak_on(analysis) not in ("shank", "plate"):
        return analysis.peak.stress
    rings = np.array([von_mises(analysis.vertex_stress(strut)[0]) for strut in range(len(lattice))])
    return rings.reshape(len(lattice), 2, -1, rings.shape[-1])[lattice.solids.has_flare, : len(STATIONS)].max()


def plain_beams(lattice: Any) -> np.ndarray:
    """What a user would take instead: one Euler beam from joint to joint, assembled, and solved by CHOLMOD."""
    graph, material, radii = lattice.graph, lattice.material, lattice.diameter / 2
    lengths, inertia, local = graph.lengths, np.pi / 4 * radii**4, np.zeros((len(radii), 12, 12))
    for row, rigidity in ((2, np.pi * radii**2), (5, inertia / (1 + material.poisson_ratio))):
        local[:, row::6, row::6] = np.multiply.outer(rigidity / lengths, [[1, -1], [-1, 1]])
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    for rows, sign in ((np.array([0, 4, 6, 10]), 1), (np.array([1, 3, 7, 9]), -1)):
        arms = (sign * lengths[:, None]) ** np.array([0, 1, 0, 1])
        local[:, rows[:, None], rows] = (
            (inertia / lengths**3)[:, None, None] * bending * arms[:, None] * arms[..., None]
        )
    turns = np.einsum("ab,sij->saibj", np.eye(4), graph.frames).reshape(-1, 12, 12)
    matrices, free = material.youngs_modulus * turns.swapaxes(1, 2) @ local @ turns, (lattice.holders < 0).ravel()
    unknowns = np.where(free, np.cumsum(free) - 1, -1).reshape(-1, 6)[graph.struts].reshape(-1, 12)
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
    kept = (rows >= columns) & (columns >= 0)
    matrix = sp.csc_array((matrices[kept], (rows[kept], columns[kept])))
    loads, motions = np.zeros((2, len(graph.joints), 6))
    for load, faces in zip(lattice.loads, lattice.load_faces, strict=True):
        loads[faces, :3] += np.divide(load.force, len(faces))
    factor = factor_on_pattern(matrix, "cvxopt")
    factor.factor(matrix.data)
    motions.flat[free] = factor.solve(loads.ravel()[free])
    return motions


def speed(name: str) -> Figures:
    """Each time is from the structure on, with the symbolic analysis. The library is in memory."""
    lattice = case(name)

    def analysis(**settings: Any) -> np.ndarray:
        return cw.ReducedModel(lattice, **settings).analyze().peak_stresses

    works = {
        "beams": lambda _: plain_beams(lattice),
        "beams, on one thread": serial_blas()(lambda _: plain_beams(lattice)),
        "reduced": lambda _: analysis(),
        "full": lambda _: analysis(basis="full"),
    }
    times = medians(works, 5, 1)
    unit = min(times["beams"], times["beams, on one thread"])
    with tempfile.TemporaryDirectory() as folder:
        whole = command("analyze", name, folder)
    return {
        "B: a plain beam model by CHOLMOD (s)": unit,
        "an analysis with every stress / B": times["reduced"] / unit,
        "the same at full order / B": times["full"] / unit,
    } | whole


def first_library() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["OM_CWROM_CACHE"], start = folder, time.perf_counter()
        library_for(0.3, COUNTS[0])
        seconds = time.perf_counter() - start
        return {
            "from an empty cache (s)": seconds,
            "on disk (MB)": sum(f.stat().st_size for f in Path(folder).iterdir()) / 1e6,
        }


def convergence() -> Figures:
    """The largest error in the peak at any joint, against the most modes, where that is over 30% of the highest."""
    box = "lattice.volume=[[0, 0, 0], [50, 20, 20]]", "loads.within=[[50, 0, 20], [50, 20, 20]]"
    uniform = graded = cw.load_case(RUNS / "block.toml", box).structure
    for _ in range(8):  # each strut resized by its own stress, which makes thin ones stand beside thick ones
        stresses = cw.ReducedModel(graded).analyze().peak_stresses[0]
        graded = graded.reshaped(diameter=(graded.diameter * (stresses / 8e8) ** 0.3).clip(0.3e-3, 1.6e-3))
    figures: Figures = {}
    for name, lattice in (("uniform", uniform), ("graded", graded)):
        peaks = np.zeros((len(COUNTS), len(lattice.joints)))
        for row, count in zip(peaks, COUNTS, strict=True):
            np.maximum.at(row, lattice.struts, cw.ReducedModel(lattice, modes=count).analyze().peak_stresses.T)
        errors = (peaks / peaks[-1] - 1)[:-1, peaks[-1] > 0.3 * peaks[-1].max()]
        figures |= {
            f"{name}, {n} modes (%)": 100 * row[np.abs(row).argmax()] for n, row in zip(COUNTS, errors, strict=False)
        }
    return figures
