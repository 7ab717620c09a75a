"""One run of the paper's recipe: POD basis, initial α, Ipopt from the solid start, and a threshold."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om
from rows import Job, Row

import om_cwrom as cw
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS
from om_cwrom.plane.elements.stress import von_mises

MOST_EVALUATIONS = 7000
# Ipopt's own defaults, for the options that om-cwrom tunes and the paper does not name.
_UNTUNED = {"obj_scaling_factor": 1.0, "limited_memory_max_history": 6, "limited_memory_initialization": "scalar1"}


@dataclass(frozen=True)
class Recipe(Job):
    """``shift`` is added to the paper's ln α."""

    p: int = 15
    regions: int = 10
    seed: int = 0
    order: int = 2
    working_mpa: int | None = None
    shift: int = 0
    drop_below: float = 0.2
    tuned: bool = True

    def measure(self) -> Row:
        rom = cw.ReducedModel(self.ground(), basis="pod", order=self.order)
        rho, row = self._optimize(rom)
        np.savez_compressed(self.path.with_suffix(".npz"), rho=rho)
        return row | self.judge()

    def densities(self) -> np.ndarray:
        return np.load(self.path.with_suffix(".npz"))["rho"]

    def design(self) -> cw.Design:
        return cw.finish(
            cw.ReducedModel(self.ground()), self.densities(), method="threshold", drop_below=self.drop_below
        )

    def judge(self) -> Row:
        """All that follows from the stored optimum. Peaks are at full order, in Pa."""
        rho, design = self.densities(), self.design()
        ground, kept = design.rom.structure, rho >= self.drop_below
        relaxed = cw.ReducedModel(ground, basis="full").analyze(rho)
        shares = ground.masses / ground.mass
        row = {
            "relaxed_mass": rho @ shares,
            "kept_mass": kept @ shares,
            "final_mass": design.mass_fraction,
            "relaxed_peak": relaxed.peak.stress,
            "relaxed_peak_inside": peak_inside(relaxed),
            "final_peak": design.analysis.peak.stress,
            "status": design.status,
        }
        if self.order == 1:
            row["linear_relaxed_peak"] = cw.ReducedModel(ground, basis="full", order=1).analyze(rho).peak.stress
            row["linear_final_peak"] = cw.ReducedModel(design.structure, basis="full", order=1).analyze().peak.stress
        return row

    def _optimize(self, rom: cw.ReducedModel) -> tuple[np.ndarray, Row]:
        limit = self.working_mpa and 1e6 * self.working_mpa
        model = _Counted(
            rom=rom, regions=self.regions, p=self.p, seed=self.seed, working_limit=limit, normalization="initial"
        )
        model.add_design_var("rho", lower=0.0, upper=1.0)
        model.add_objective("mass_fraction")
        model.add_constraint("stress_ks", upper=1.0)
        driver = cw.ipopt_driver(max_iter=self.cap or MOST_EVALUATIONS, **({} if self.tuned else _UNTUNED))
        problem = om.Problem(model, driver, reports=False).setup()
        problem.final_setup()
        problem.set_val("log_alpha", problem.get_val("log_alpha") + self.shift)
        try:
            ending = "converged" if problem.run_driver().success else "capped" if self.cap else "stopped"
        except _OutOfEvaluations:
            ending = "no convergence"
        return problem.get_val("rho").clip(0, 1).round(7), {
            "ending": ending,
            "evaluations": model.evaluations,
            "gradients": driver.result.deriv_evals,
            "log_alpha": problem.get_val("log_alpha").item(),
            "stress_ks": problem.get_val("stress_ks").max(),
        }


def threshold_of(case: Path) -> float:
    """The paper's."""
    return 0.25 if case.stem == "cantilever" else Recipe.drop_below


def peak_inside(analysis: cw.Analysis) -> float:
    """The largest relaxed stress at quadrature points. The paper reads its peaks inside the elements too."""
    at_vertices, peak = analysis.peak_stresses.max(axis=0), 0.0
    for instance in np.argsort(-at_vertices):
        if at_vertices[instance] <= peak:  # stress is linear in an element, so it is lower inside
            break
        inside = von_mises(QUADRATURE_POINTS @ analysis.vertex_stress(instance)).max()
        peak = max(peak, inside * analysis.relaxation[instance])
    return peak


class _OutOfEvaluations(Exception):
    pass


class _Counted(cw.LatticeGroup):
    """Ipopt limits only its iterations."""

    evaluations = 0

    def run_solve_nonlinear(self, *arguments: Any) -> None:
        self.evaluations += 1
        super().run_solve_nonlinear(*arguments)
        if self.evaluations >= MOST_EVALUATIONS:
            raise _OutOfEvaluations
