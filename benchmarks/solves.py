"""The reduced solve against full-order condensation, and against a monolithic finite element solve."""

import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models.elasticity import linear_elasticity

import om_cwrom as cw
from benchmarks.common import MEMORY, WHOLE, Figures, case, command, densities, medians
from om_cwrom.algebra.factors import factor_on_pattern, library_for, pick_backend
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.compare import solve_seconds
from om_cwrom.plane.rom.mesh import Mesh

T = "T: full-order assemble, factor and solve (s)"


def condensed(name: str) -> Figures:
    """T is by the sparse library, whatever the product uses."""
    structure, library = case(name), library_for(pick_backend())
    rom = cw.ReducedModel(structure)
    before = solve_seconds(rom, 40)
    by_library = cw.ReducedModel(structure, backend=library)
    whole, plain = solve_seconds(by_library.full_order(), 3), solve_seconds(by_library, 20)
    reduced, full = min(before, solve_seconds(rom, 40)), rom.full_order()
    errors = cw.rom_errors(rom.analyze(), full.analyze())
    return {
        "sparse library": library,
        T: whole,
        "reduced solve (s)": reduced,
        "T / reduced solve": whole / reduced,
        "T / reduced solve by the library": whole / plain,
        "T / full-order solve by fronts": whole / solve_seconds(full, 1),
        "stress L2 error (%)": 100 * errors["stress_l2"],
        "peak stress error (%)": 100 * errors["max_stress"],
    }


def eigenvalue(name: str) -> Figures:
    """The proved buckling factor of a solid lattice at full order, and the files of its analysis."""
    structure = case(name)
    by_library = solve_seconds(cw.ReducedModel(structure, basis="full", backend=library_for(pick_backend())), 1)
    full = cw.ReducedModel(structure, basis="full")
    by_fronts = solve_seconds(full, 1)
    seconds = medians({"buckling": lambda _: full.analyze().buckling}, 1, warm_up=1)["buckling"]
    with tempfile.TemporaryDirectory() as folder:
        timing = command("analyze", name, folder)
        sizes = {path.name: path.stat().st_size / 1e6 for path in Path(folder).iterdir()}
    return {
        "case": name,
        "solve and buckling factor (s)": seconds,
        "those / solve by fronts": seconds / by_fronts,
        "those / solve by the library": seconds / by_library,
        "design.vtu (MB)": sizes["design.vtu"],
        "all files (MB)": sum(sizes.values()),
        "analyze (s)": timing[WHOLE],
        MEMORY: timing[MEMORY],
    }


def monolithic(name: str) -> Figures:
    """The same mesh, by CHOLMOD. Symbolic analysis is left out of both times."""
    structure = case(name)
    rom, mesh, material = cw.ReducedModel(structure), Mesh(structure), structure.material
    rho = densities(len(structure), 0)
    corners, triangles = np.unique(mesh.cells[:, :3], return_inverse=True)
    whole = skfem.MeshTri(mesh.points[corners].T.copy(), triangles.reshape(-1, 3).T.copy(), sort_t=False)
    basis = skfem.Basis(whole, skfem.ElementVector(skfem.ElementTriP2()), intorder=2)
    dofs = np.empty((len(mesh.points), 2), np.int64)
    dofs[mesh.cells] = basis.element_dofs.T.reshape(-1, 6, 2)
    free = np.ones(basis.N, bool)
    for port, axis in zip(*np.nonzero(structure.fixed), strict=True):
        free[dofs[mesh.port_nodes[port], axis]] = False
    load, simpson = np.zeros(basis.N), np.r_[1, np.tile([4, 2], 10)[:-1], 1] / 60
    for port in structure.load_ports[0]:
        load[dofs[mesh.port_nodes[port]]] = np.outer(simpson, structure.loads[0].force) / len(structure.load_ports[0])

    nu = material.poisson_ratio
    form = linear_elasticity(nu / (1 - nu**2), 0.5 / (1 + nu))
    scale = (material.youngs_modulus * material.thickness * (rho + (1 - rho) * 1e-3) ** 3)[mesh.instances, None]
    start = time.perf_counter()
    matrix = skfem.BilinearForm(lambda u, v, w: scale * form.form(u, v, w)).assemble(basis)
    assembly = time.perf_counter() - start
    del basis
    matrix = sp.tril(matrix[free][:, free], format="csc")
    cholesky = factor_on_pattern(matrix, rom.backend)
    with serial_blas():
        cholesky.factor(matrix.data)
        start = time.perf_counter()
        cholesky.factor(matrix.data)
        solution = cholesky.solve(load[None, free])[0]
        solving = time.perf_counter() - start
    reduced = solve_seconds(rom, 20)
    return {
        "case": name,
        "unknowns": len(solution),
        "scikit-fem assembly (s)": assembly,
        "factor and solve (s)": solving,
        "factor and solve / reduced solve": solving / reduced,
        "with assembly / reduced solve": (assembly + solving) / reduced,
        "difference in compliance (%)": 100 * (rom.analyze(rho).compliance[0] / (solution @ load[free]) - 1),
    }
