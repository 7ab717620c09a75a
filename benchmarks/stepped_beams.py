"""An independent check of a large space design: Timoshenko beams whose sections are those of the solid.

It reads only the lattice's geometry. A joint is not a beam, so this confirms a design to a few per cent, and no better.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh, splu

_ON_SHANK, _ON_END = 4, 8  # elements. An end's flexibility is nearly all in its flare, so one would not do.
_SAMPLES = (np.arange(16) + 0.5) / 16  # along an element
_PLANES = (np.array([0, 4, 6, 10]), 1), (np.array([1, 3, 7, 9]), -1)


class Confirmed(NamedTuple):
    """Of the first load case. ``stresses`` are each strut's largest on its shank."""

    compliance: float
    stresses: np.ndarray
    buckling: float


def stepped_beams(lattice: Any, springs: np.ndarray | float = 0.0) -> Confirmed:
    """``springs`` tie each joint's six motions to the ground."""
    graph, solids, material = lattice.graph, lattice.solids, lattice.material
    count, lengths, nu = len(graph.struts), graph.lengths[:, None], material.poisson_ratio
    starts, ends = np.maximum(solids.reaches, 0.05 * lengths).T[..., None]
    shares = np.arange(_ON_END) / _ON_END
    of_shanks = starts + np.linspace(0, 1, _ON_SHANK + 1) * (lengths - starts - ends)
    cuts = np.c_[starts * shares, of_shanks, lengths - ends * shares[::-1]]
    sizes = np.diff(cuts)
    radii = solids.radii_at((cuts[:, :-1, None] + sizes[..., None] * _SAMPLES).reshape(count, -1)).reshape(
        *sizes.shape, -1
    )
    areas, inertias = np.pi / np.mean(radii**-2, axis=-1), np.pi / 4 / np.mean(radii**-4, axis=-1)
    elastic, geometric = _elements(sizes.ravel(), areas.ravel(), inertias.ravel(), nu)
    inner = len(graph.joints) + np.arange(cuts[:, 1:-1].size).reshape(count, -1)
    nodes = np.c_[graph.struts[:, 0], inner, graph.struts[:, 1]]
    unknowns = (6 * np.stack([nodes[:, :-1], nodes[:, 1:]], axis=-1)[..., None] + np.arange(6)).reshape(-1, 12)
    turns = np.einsum("ab,sij->saibj", np.eye(4), graph.frames).reshape(-1, 12, 12).repeat(sizes.shape[1], axis=0)
    free = np.flatnonzero(np.r_[(lattice.holders < 0).ravel(), np.ones(6 * inner.size, bool)])

    def summed(local: np.ndarray) -> sp.csc_array:
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
        whole = sp.csc_array(((turns.swapaxes(1, 2) @ local @ turns).ravel(), (rows.ravel(), columns.ravel())))
        return whole[free][:, free]

    loads, motions, tied = np.zeros((3, inner.max() + 1, 6))
    tied[: len(graph.joints)] = springs
    for load, faces in zip(lattice.loads, lattice.load_faces, strict=True):
        loads[faces, :3] += np.divide(load.force, len(faces)) * (load.case == lattice.cases[0])
    stiffness = (summed(material.youngs_modulus * elastic) + sp.diags_array(tied.ravel()[free])).tocsc()
    factor = splu(stiffness, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    motions.flat[free] = factor.solve(loads.ravel()[free])
    forces = (material.youngs_modulus * elastic @ turns @ motions.ravel()[unknowns][..., None]).reshape(count, -1, 2, 6)
    shank, radius = forces[:, _ON_END:-_ON_END], solids.radii[..., None]
    normal = np.abs(shank[..., 2]) / (np.pi * radius**2) + 4 * np.hypot(shank[..., 3], shank[..., 4]) / (
        np.pi * radius**3
    )
    stresses = np.hypot(normal, np.sqrt(3) * 2 * shank[..., 5] / (np.pi * radius**3)).max(axis=(1, 2))
    softening = summed(forces[:, :, 0, 2].reshape(-1, 1, 1) * geometric)
    inverse = sp.linalg.LinearOperator(stiffness.shape, factor.solve, dtype=float)
    largest = eigsh(softening, 1, stiffness, Minv=inverse, which="LA", tol=1e-4, ncv=60, return_eigenvectors=False)[0]
    return Confirmed(float((loads * motions).sum()), stresses, 1 / largest if largest > 0 else np.inf)


def _elements(sizes: np.ndarray, areas: np.ndarray, inertias: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Their stiffness for a modulus of 1, and their geometric stiffness for a tension of 1. Each runs along z."""
    elastic, geometric = np.zeros((2, len(sizes), 12, 12))
    for row, rigidity in ((2, areas), (5, inertias / (1 + nu))):
        elastic[:, row::6, row::6] = np.multiply.outer(rigidity / sizes, [[1, -1], [-1, 1]])
    shear = (12 * inertias * 2 * (1 + nu) / (0.9 * areas * sizes**2))[:, None, None]
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    bending = (bending + shear * np.outer([0, 1, 0, -1], [0, 1, 0, -1])) / (1 + shear)
    leaning = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / 30
    for rows, sign in _PLANES:
        arms = (sign * sizes[:, None]) ** np.array([0, 1, 0, 1])
        scales = arms[:, None] * arms[..., None] / sizes[:, None, None]
        elastic[:, rows[:, None], rows] = (inertias / sizes**2)[:, None, None] * bending * scales
        geometric[:, rows[:, None], rows] = leaning * scales
    return elastic, geometric
