"""The time to a whole design: ours, and pyMOTO's for a continuum bracket."""

import tempfile
import time
from typing import Any
from unittest import mock

import numpy as np
import openmdao.api as om
import scipy.sparse as sp

import om_cwrom as cw
from benchmarks.common import Figures, command, medians, timed
from om_cwrom.algebra.factors import factor_on_pattern, pick_backend


def whole_run(name: str, *changes: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        figures, result = command("run", name, folder, "optimizer.name=mma", *changes), cw.load_result(folder)
    return {
        "status": result["status"],
        "mass (kg)": result["design"]["mass"],
        "mass fraction (%)": 100 * result["design"]["mass_fraction"],
        "relaxed mass fraction (%)": 100 * result["relaxed"]["mass_fraction"],
        "converged": str(result["optimizer"]["converged"]),
        "evaluations": result["optimizer"]["evaluations"],
        "optimizing (s)": result["optimizer"]["seconds"],
    } | figures


def small_jobs() -> Figures:
    """The median of five times of each, over that of importing OpenMDAO."""
    with tempfile.TemporaryDirectory() as folder:
        works = {
            "import openmdao.api": lambda _: timed("-c", "import openmdao.api"),
            "--help": lambda _: timed("-m", "om_cwrom", "--help"),
            "analyze": lambda _: command("analyze", "beam", folder),
            "run": lambda _: command("run", "beam", folder),
            "run with MMA": lambda _: command("run", "beam", folder, "optimizer.name=mma"),
        }
        (_, importing), *times = medians(works, 5, warm_up=1).items()
    return {"import openmdao.api (s)": importing} | {f"{name} / that": seconds / importing for name, seconds in times}


def continuum(side: int, iterations: int = 200) -> Figures:
    """Least mass under a p-norm stress limit on ``side`` × ``side`` bilinear elements, with CHOLMOD and our MMA."""
    try:
        # On import it switches Matplotlib to Tk, which fails without a display.
        with mock.patch("matplotlib.use"):
            import pymoto as pym
    except ModuleNotFoundError:
        return {"skipped": "pyMOTO is not installed; it is in the [bench] extra"}

    class SharedCholesky(pym.solvers.LinearSolver):
        cholesky: Any = None

        def update(self, matrix: sp.sparray) -> None:
            matrix = sp.csc_array(matrix)
            matrix.sort_indices()
            if self.cholesky is None or not np.array_equal(matrix.indptr, self.cholesky.indptr):
                self.cholesky = factor_on_pattern(matrix, pick_backend())
            self.cholesky.factor(matrix.data)

        def solve(self, rhs: np.ndarray, x0: Any = None, trans: str = "N") -> np.ndarray:
            return self.cholesky.solve(rhs.reshape(len(rhs), -1).T).T.reshape(rhs.shape)

    class RelaxedStress(pym.Module):
        """√ρ times von Mises stress, from element strains with engineering shear."""

        def __call__(self, strain: np.ndarray, rho: np.ndarray) -> np.ndarray:
            self.pull = hooke @ np.array([[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 3]]) @ hooke @ strain
            self.mises, self.root = np.sqrt((strain * self.pull).sum(axis=0) + 1e-30), np.sqrt(rho + 1e-6)
            return self.root * self.mises

        def _sensitivity(self, seed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return seed * self.root / self.mises * self.pull, seed * self.mises / (2 * self.root)

    # The bracket's own size, material and load, with stress in limits.
    size, arm = 1.4 / side, round(side * 0.55 / 1.4)
    domain = pym.VoxelDomain(side, side, unitx=size, unity=size, unitz=1.0)
    column, row = domain.get_element_indices()
    outside = np.flatnonzero((column >= arm) & (row >= arm))
    held = domain.get_dofnumber(domain.get_nodenumber(np.arange(arm + 1), side), ndof=2).ravel()
    tip = domain.get_nodenumber(np.arange(side - max(2, side // 28), side + 1), arm)
    load = np.zeros(2 * domain.nnodes)
    load[2 * tip + 1] = -67500 / (0.05 * 880e6 * len(tip))
    hooke = np.array([[1, 0.34, 0], [0.34, 1, 0], [0, 0, 0.33]]) / (1 - 0.34**2)
    elastic = {"e_modulus": 1.0, "poisson_ratio": 0.34, "plane": "stress"}

    design = pym.Signal("x", np.ones(domain.nel))
    with pym.Network() as network:
        rho = pym.SetValue(outside, 0.0)(pym.DensityFilter(domain, radius=2.5)(design))
        stiffness = pym.AssembleStiffness(domain, bc=held, **elastic)(
            pym.MathExpression("(0.001 + 0.999 * inp0)^3")(rho)
        )
        state = pym.LinSolve(hermitian=True, symmetric=True, solver=SharedCholesky())(stiffness, load)
        stresses = RelaxedStress()(pym.Strain(domain, voigt=False)(state), rho)
        peak = pym.PNorm(p=10, scaling=pym.AggScaling("max", damping=0.5))(stresses)
        mass = pym.EinSum("i->")(rho)

    class Network(om.ExplicitComponent):
        def setup(self) -> None:
            self.add_input("x", design.state.copy(), tags="density")
            self.add_output("mass")
            self.add_output("peak")
            self.declare_partials("*", "x")

        def compute(self, inputs: Any, outputs: Any) -> None:
            design.state = inputs["x"].copy()
            network.response()
            outputs["mass"], outputs["peak"] = mass.state / domain.nel, peak.state

        def compute_partials(self, inputs: Any, partials: Any) -> None:
            for name, signal, seed in (("mass", mass, 1 / domain.nel), ("peak", peak, 1.0)):
                network.reset()
                signal.sensitivity = seed
                network.sensitivity()
                partials[name, "x"] = design.sensitivity

    # pyMOTO's own MMA spent nearly all its time in stalled subproblems here, so it gets our driver too.
    problem = om.Problem(driver=cw.MMADriver(max_iterations=iterations), reports=False)
    problem.model.add_subsystem("network", Network(), promotes=["*"])
    problem.model.add_design_var("x", lower=0.0, upper=1.0)
    problem.model.add_objective("mass")
    problem.model.add_constraint("peak", upper=1.0)
    problem.setup()
    start = time.perf_counter()
    problem.run_driver()
    return {
        "elements": domain.nel,
        "evaluations": problem.driver.iter_count,
        "optimizing (s)": time.perf_counter() - start,
        "relaxed mass (kg)": float(mass.state) * size**2 * 0.05 * 4430,
        "relaxed peak / limit": float(stresses.state.max()),
    }
