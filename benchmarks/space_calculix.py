"""A space lattice's design.step, meshed by Gmsh and solved by CalculiX. Nothing of our model is used.

It works in millimetres and newtons. A face is loaded by the tractions of a rod's section, and held by six equations in
which those tractions do no work. So the face has no singular edge, and every stress converges.
"""

import os
import re
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gmsh
import numpy as np
import scipy.linalg

_SETTLED = 0.007  # the peak has converged when a finer mesh moves it by less
_SIZES = 0.18, 0.09, 0.045, 0.022  # at the hot spots, in the thinnest strut's radius
_GROWTH = 0.35  # of the elements, with the distance from a hot spot
_UNKNOWNS = 120_000  # about the fewest of the even mesh
_SIDES = np.array([[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]])  # of a tetrahedron, in Gmsh's order
_EDGES = _SIDES[:3]


class Solved(NamedTuple):
    """In SI units. ``stresses`` are von Mises, at the ``points`` of the surface."""

    unknowns: int
    mass: float
    compliance: float
    points: np.ndarray
    stresses: np.ndarray
    buckling: float
    frequency: float


def converged(step: Path, lattice: Any, suspects: Sequence[np.ndarray]) -> tuple[Solved, np.ndarray, float]:
    """On an even mesh, with the modes. Then the peaks of the whole and of the joints alone, on a mesh that is refined
    at its own hot spots, and how far the last refinement moved either.

    It is refined at the ``suspects`` too. A peak in a groove is so narrow that a coarse mesh gives no sign of it.
    """
    coarse = _meshed(step, lattice, 0.7, (), 0.0)[0].size
    last = even = solved(step, lattice, 0.7 * min((coarse / _UNKNOWNS) ** 0.4, 1))
    for size in _SIZES:
        spots = list(suspects)
        for stresses in (before := _stresses(last, lattice)):
            free, most = stresses > 0.88 * stresses.max(), len(spots) + 4
            while free.any() and len(spots) < most:
                spots.append(last.points[np.where(free, stresses, 0).argmax()])
                free &= np.linalg.norm(last.points - spots[-1], axis=1) > lattice.diameter.min() / 3
        last = solved(step, lattice, 0.7, spots, size, modes=False)
        peaks = _stresses(last, lattice).max(axis=1)
        if (moved := np.abs(peaks / before.max(axis=1) - 1).max()) < _SETTLED and size != _SIZES[0]:
            break
    return even, peaks, moved


def _stresses(found: Solved, lattice: Any) -> np.ndarray:
    """All of them, and those on balls and flares with 0 for the rest."""
    graph, solids = lattice.graph, lattice.solids
    offsets = found.points[:, None] - graph.joints[graph.end_joints]
    heights, distances = (offsets * graph.end_frames[:, 2]).sum(axis=-1), np.linalg.norm(offsets, axis=-1)
    on_flare = (
        (heights > 0) & (heights < solids.reaches.ravel()) & (distances**2 - heights**2 < solids.rims.ravel() ** 2)
    )
    in_joints = (graph.is_cap.ravel() & (on_flare | (distances < 1.001 * solids.balls.ravel()))).any(axis=1)
    return np.array([found.stresses, found.stresses * in_joints])


def solved(
    step: Path, lattice: Any, size: float, spots: Sequence[np.ndarray] = (), fine: float = 0.0, modes: bool = True
) -> Solved:
    """The first load case. ``size`` is the elements' in their strut's radius, and ``fine`` that at the ``spots``."""
    material = lattice.material
    points, cells, triangles, volume = _meshed(step, lattice, size, spots, fine)
    lines = ["*NODE, NSET=NALL", *(f"{k},{x:.12g},{y:.12g},{z:.12g}" for k, (x, y, z) in enumerate(points.tolist(), 1))]
    lines += [
        "*ELEMENT, TYPE=C3D10, ELSET=EALL",
        *(f"{k},{str(row)[1:-1]}" for k, row in enumerate((cells + 1).tolist(), 1)),
    ]
    lines += ["*MATERIAL, NAME=M", "*ELASTIC", f"{material.youngs_modulus / 1e6},{material.poisson_ratio}"]
    lines += ["*DENSITY", f"{material.density / 1e12}", "*SOLID SECTION, ELSET=EALL, MATERIAL=M"]
    for support, faces in zip(lattice.supports, lattice.support_faces, strict=True):
        assert support.fix == "xyz"
        for face in faces:
            nodes, rows = _tractions(lattice, face, points, triangles)
            lines += _equations(nodes, rows[: 6 if support.rotation == "held" else 3].reshape(-1, 3 * len(nodes)))
    forces = np.zeros(points.shape)
    for load, faces in zip(lattice.loads, lattice.load_faces, strict=True):
        for face in faces if load.case == lattice.cases[0] else ():
            nodes, rows = _tractions(lattice, face, points, triangles)
            forces[nodes] += np.tensordot(load.force, rows[:3], 1) / len(faces)

    def loading(factor: float) -> Iterator[str]:
        yield "*CLOAD"
        yield from (f"{n + 1},{d + 1},{factor * forces[n, d]:.10g}" for n, d in zip(*np.nonzero(forces), strict=True))
        if pull := np.linalg.norm(acceleration := lattice.accelerations[0]):
            yield f"*DLOAD\nEALL,GRAV,{1e3 * factor * pull:.10g}," + ",".join(f"{x:.10g}" for x in acceleration / pull)

    lines += [
        "*STEP",
        "*STATIC",
        *loading(1.0),
        "*EL FILE",
        "S",
        "*EL PRINT, ELSET=EALL, TOTALS=ONLY",
        "ELSE",
        "*END STEP",
    ]
    listing, results = _run(step.parent, lines)
    block = results[results.index(" -4  STRESS") :].partition("\n -3")[0].splitlines()[7:]
    normal, shear = np.hsplit(np.array([[row[k : k + 12] for k in range(13, 85, 12)] for row in block], float), 2)
    stresses = 1e6 * np.sqrt(((normal - np.roll(normal, 1, 1)) ** 2 / 2 + 3 * shear**2).sum(axis=1))
    energy, buckling, frequency = float(listing.split()[-1]), np.nan, np.nan
    if modes:
        model = lines[: lines.index("*STEP")]
        listing = _run(step.parent, [*model, "*STEP", "*FREQUENCY", "1", "*END STEP"])[0]
        frequency = float(re.findall(r"\n +1 +\S+ +\S+ +(\S+)", listing)[0])
        # It finds the factors of either sign that are nearest to 1, so the loads are made too small to buckle it.
        small = 1e-3 * material.youngs_modulus / stresses.max()
        listing = _run(step.parent, [*model, "*STEP", "*BUCKLE", "4,1e-3", *loading(small), "*END STEP"])[0]
        buckling = small * min(
            (x for x in map(float, re.findall(r"\n +\d+ +(\S+E\S+)", listing)) if x > 0), default=np.nan
        )
    outside = np.unique(triangles)
    mass = material.density * volume / 1e9
    return Solved(points.size, mass, 2e-3 * energy, points[outside] / 1e3, stresses[outside], buckling, frequency)


def _run(folder: Path, lines: list[str]) -> tuple[str, str]:
    (folder / "job.inp").write_text("\n".join(lines) + "\n")
    subprocess.run(
        ["ccx", "job"], cwd=folder, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    return (folder / "job.dat").read_text(), (folder / "job.frd").read_text()


def _meshed(step: Path, lattice: Any, size: float, spots: Sequence[np.ndarray], fine: float) -> tuple[Any, ...]:
    """The nodes, the quadratic tetrahedra, the triangles of the surface, and the mesh's volume."""
    ends, radii, hot = 1e3 * lattice.joints[lattice.struts], 500 * lattice.diameter, 1e3 * np.reshape(spots, (-1, 3))
    spans, least = ends[:, 1] - ends[:, 0], fine * radii.min()
    gauges = spans / (spans**2).sum(axis=1, keepdims=True)

    def wanted(_: int, __: int, x: float, y: float, z: float, ___: float) -> float:
        """Elements grow with the distance from a strut's surface, and from a hot spot."""
        offsets = (x, y, z) - ends[:, 0]
        offsets -= (offsets * gauges).sum(axis=1, keepdims=True).clip(0, 1) * spans
        near = size * radii + size / 2 * (np.sqrt((offsets**2).sum(axis=1)) - 1.4 * radii).clip(0)
        to_spot = np.sqrt(((hot - (x, y, z)) ** 2).sum(axis=1).min(initial=np.inf))
        return min(near.min(), least + _GROWTH * max(to_spot - 3 * least, 0.0))

    gmsh.initialize(interruptible=False)
    try:
        options = {"General.Terminal": 0, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.ElementOrder": 2}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        assert len(gmsh.model.occ.importShapes(str(step))) == 1
        gmsh.model.occ.synchronize()
        (mesh := gmsh.model.mesh).setSizeCallback(wanted)
        mesh.generate(3)
        mesh.renumberNodes()
        (tags, cells), triangles = mesh.getElementsByType(11), mesh.getElementsByType(9)[1]
        for _ in range(8):  # a few coarse elements in the grooves are curved inside out, and are made straighter
            for nodes in cells.reshape(-1, 10)[mesh.getElementQualities(tags, "minSJ") < 0.05].tolist():
                own = np.array([mesh.getNode(node)[0] for node in nodes])
                for node, point in zip(nodes[4:], 0.7 * own[4:] + 0.3 * own[_SIDES].mean(axis=1), strict=True):
                    mesh.setNode(node, point, [])
        numbers, points, _ = mesh.getNodes()
        places, weights = mesh.getIntegrationPoints(11, "Gauss4")
        volume = (mesh.getJacobians(11, places)[1].reshape(len(tags), -1) @ weights).sum()
    finally:
        gmsh.finalize()
    cells = cells.astype(int).reshape(-1, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]] - 1
    return points.reshape(-1, 3)[np.argsort(numbers)], cells, triangles.astype(int).reshape(-1, 6) - 1, volume


def _tractions(lattice: Any, face: int, points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A face's nodes, and (6, nodes, 3): their forces for a unit force along each axis, and for a moment about each."""
    (foot,) = np.flatnonzero(lattice.struts[:, 1] == face)
    joint, centre = 1e3 * lattice.joints[lattice.struts[foot]]
    normal, radius = (centre - joint) / np.linalg.norm(centre - joint), 500 * lattice.diameter[foot]
    offsets = points - centre
    own = triangles[
        ((np.abs(offsets @ normal) < 1e-5) & (np.linalg.norm(offsets, axis=1) < 1.01 * radius))[triangles].all(1)
    ]
    places, weights = np.polynomial.legendre.leggauss(5)
    u, v = (each.ravel() for each in np.meshgrid((places + 1) / 2, (places + 1) / 2))
    weights, corners = np.outer(weights, weights).ravel() * (1 - u), np.c_[(1 - u) * (1 - v), u, (1 - u) * v]

    def shapes(at: np.ndarray) -> np.ndarray:
        return np.c_[at * (2 * at - 1), 4 * at[:, _EDGES].prod(axis=2)]

    tangents = [
        (shapes(corners + step) - shapes(corners - step)) @ offsets[own] for step in np.eye(3)[1:] - np.eye(3)[0]
    ]
    areas, at = weights * np.linalg.norm(np.cross(*tangents), axis=-1), shapes(corners) @ offsets[own]
    nu, squares, fields = lattice.material.poisson_ratio, (at**2).sum(axis=-1, keepdims=True), []
    for axis in np.eye(3):  # Saint-Venant's flexure, or an even pull
        along = (at @ axis)[..., None]
        flexure = ((3 + 2 * nu) * radius**2 - (1 - 2 * nu) * squares) * axis - 2 * (1 + 2 * nu) * along * at
        fields.append(axis + 0 * at if abs(axis @ normal) > 0.5 else flexure)
    fields += [np.cross(axis, at) for axis in np.eye(3)]
    nodes, local = np.unique(own, return_inverse=True)
    rows = np.zeros((len(nodes), 6, 3))
    np.add.at(rows, local.reshape(own.shape), np.einsum("tq,qn,ktqd->tnkd", areas, shapes(corners), np.array(fields)))
    rows[:, :3] /= np.diag(rows[:, :3].sum(axis=0))[:, None]
    return nodes, rows.swapaxes(0, 1)


def _equations(nodes: np.ndarray, rows: np.ndarray) -> Iterator[str]:
    """CalculiX eliminates the first term of each, so that may stand in no other."""
    pivots = scipy.linalg.qr(rows / np.abs(rows).max(axis=1, keepdims=True), pivoting=True, mode="r")[1][: len(rows)]
    for pivot, row in zip(pivots, np.linalg.solve(rows[:, pivots], rows), strict=True):
        terms = [pivot, *np.setdiff1d(np.flatnonzero(np.abs(row) > 1e-10), pivots)]
        yield from ("*EQUATION", str(len(terms)))
        for first in range(0, len(terms), 3):
            yield ",".join(f"{nodes[k // 3] + 1},{k % 3 + 1},{row[k]:.10g}" for k in terms[first : first + 3])
