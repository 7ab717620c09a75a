"""Each piece of our own that a library could stand in for, against that library. ``solve`` has the frontal Cholesky."""

import warnings

import numpy as np
from scipy.sparse.linalg import LinearOperator, lobpcg

import om_cwrom as cw
from benchmarks.common import Figures, case, medians
from om_cwrom.algebra.eigenvalues import GAP
from om_cwrom.algebra.factors import factor_on_pattern, factored
from om_cwrom.algebra.refinement import Refinement
from om_cwrom.core.model import port_model_of
from om_cwrom.finishing.design import outcome_of
from om_cwrom.plane.layouts.spaces import space_of
from om_cwrom.plane.rom.faces import plane_solution
from om_cwrom.plane.rom.lifting import Lifting
from om_cwrom.plane.rom.modal import ModalSpace
from om_cwrom.plane.rom.nodal import BucklingPencil
from om_cwrom.plane.search.screen import arm_masks, stresses
from om_cwrom.plane.search.variants import tabulate


def all_pieces(lattice: str) -> Figures:
    return _elimination(lattice) | _refinement(lattice)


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
