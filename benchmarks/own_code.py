"""Each piece of our own that a library could stand in for, against that library. ``solve`` has the frontal Cholesky."""

import tempfile
import time
import warnings
from contextlib import redirect_stdout
from unittest.mock import patch

import numpy as np
from scipy.sparse.linalg import LinearOperator, lobpcg, splu

import om_cwrom as cw
from benchmarks.common import RUNS, Figures, case, medians
from om_cwrom.algebra.eigenvalues import GAP
from om_cwrom.algebra.factors import factor_on_pattern, factored
from om_cwrom.algebra.refinement import Refinement
from om_cwrom.cli.main import main
from om_cwrom.components.internals import assembled_jacobian
from om_cwrom.core.model import port_model_of
from om_cwrom.finishing.design import outcome_of
from om_cwrom.plane.elements.forms import FormElements
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.layouts.spaces import space_of
from om_cwrom.plane.rom.faces import plane_solution
from om_cwrom.plane.rom.lifting import Lifting
from om_cwrom.plane.rom.modal import ModalSpace
from om_cwrom.plane.rom.nodal import BucklingPencil
from om_cwrom.plane.search.screen import arm_masks, stresses
from om_cwrom.plane.search.variants import tabulate
from om_cwrom.plane.sizing.model.problem import Sizing


def all_pieces(lattice: str, part: str) -> Figures:
    return _elimination(lattice) | _refinement(lattice) | _substitution(lattice) | _elements(part)


def _elimination(name: str) -> Figures:
    """One try of the search. Ours also assembles and finds the stresses; the libraries only factor and solve."""
    rom = cw.ReducedModel(ground := case(name))
    design, space = cw.finish(rom, np.ones(len(ground)), effort=0.2), space_of(ground)
    layout, tables = outcome_of(design).layout, tabulate(ground, 2)
    masks = arm_masks(space.graph, tables, *layout)
    matrix = port_model_of(rom.on(design.structure)).assembler.matrix(np.ones(len(design.structure)))
    matrix.sort_indices()

    def by_cholmod(_: int) -> None:
        factor = factor_on_pattern(matrix, rom.backend)
        factor.factor(matrix.data)
        factor.solve(np.ones(matrix.shape[0]))

    works = {"ours": lambda _: stresses(space.graph, tables, layout.members, masks), "library": by_cholmod}
    times = medians(works | {"SuperLU": lambda _: factored(matrix).solve(np.ones(matrix.shape[0]))}, 200)
    return {"search: the faster library / ours": min(times["library"], times["SuperLU"]) / times["ours"]}


def _refinement(name: str) -> Figures:
    """From the reduced model's buckling mode to the full-order one, with one preconditioner, to the same error."""
    solution = plane_solution(cw.ReducedModel(case(name), basis="full").analyze())
    static = solution.in_basis_of(solution.model.in_default_basis())
    space, nodal = ModalSpace(static.model, True), BucklingPencil(solution, 0)
    reduced = space.pencil(-space.geometric(static.stiffness_scale, static.U), static.stiffness_scale)
    values, vectors = reduced.largest(6, 1e-3)
    ours = Refinement(nodal, Lifting(nodal, space), reduced, values[0], 1e-9)
    start = ours.lifting.matvec(vectors[0] + 0.3 * vectors[1:].sum(axis=0))
    exact = ours.iterated(start, 1e-9)[0]
    error = exact - ours.iterated(start, 0.03 * GAP)[0]

    def by_lobpcg(steps: int) -> float:
        maps = [lambda v, row=row: nodal.with_products(v.ravel())[row] for row in (1, 2)]
        maps.append(lambda residual: ours.preconditioned(residual.ravel(), values[0]))
        matrix, stiffness, inverse = (LinearOperator((nodal.size,) * 2, each, dtype=float) for each in maps)
        with warnings.catch_warnings(action="ignore"):  # that it was stopped
            return lobpcg(matrix, start[:, None].copy(), stiffness, inverse, tol=1e-300, maxiter=steps)[0][0]

    steps = next(steps for steps in range(1, 100) if exact - by_lobpcg(steps) <= error)
    times = medians({"ours": lambda _: ours.iterated(start, 0.03 * GAP), "lobpcg": lambda _: by_lobpcg(steps)}, 3, 0)
    return {"full-order mode: SciPy's LOBPCG / ours": times["lobpcg"] / times["ours"]}


def _substitution(name: str) -> Figures:
    """Every total derivative of a frame."""
    sizing = Sizing.of(cw.extract_frame(cw.ReducedModel(case(name))), ())
    sizing.model.run_solve_nonlinear()
    columns = np.concatenate([sizing.places(bounds) for bounds in sizing.variables])
    rows, seeds = sizing.places(sizing.stress), -np.eye(len(sizing.outputs()))[:, columns]
    works = {
        "ours": lambda _: sizing.totals(rows, columns),
        "LU": lambda _: splu(assembled_jacobian(sizing.model)).solve(seeds),
    }
    times = medians(works, 30)
    return {"a frame's totals: SuperLU / ours": times["LU"] / times["ours"]}


def _elements(name: str) -> Figures:
    """A sized run, and then the stiffness of each mesh that it used once, by the closed forms and by the weak ones."""
    meshes, own = [], Elements.element_stiffness.func

    def noted(elements: Elements) -> np.ndarray:
        meshes.append((elements.reference, elements.order, elements.poisson_ratio))
        return own(elements)

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Elements.element_stiffness, "func", noted),
        redirect_stdout(None),
    ):
        start = time.perf_counter()
        main(["run", str(RUNS / f"{name}.toml"), "--out", folder])
        whole = time.perf_counter() - start
    once = [mesh for mesh in meshes if mesh[0].one_off]
    works = {
        kind.__name__: lambda _, kind=kind: [kind(*mesh).element_stiffness.shape for mesh in once]
        for kind in (Elements, FormElements)
    }
    times = medians(works, 1, 0)
    return {
        "a sized run: with scikit-fem's elements / with ours": 1 + (times["FormElements"] - times["Elements"]) / whole
    }
