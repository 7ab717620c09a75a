"""A space lattice's design.step, meshed by Gmsh and solved by CalculiX. Nothing of our model is used.

It works in millimetres and newtons. A face is loaded by the tractions of a rod's section, and held by six equations in
which those tractions do no work. So the face has no singular edge, and every stress converges. A patch
on a plate is treated alike, with an even traction.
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
import shapely

_SETTLED = 0.007  # the peak has converged when a finer mesh moves it by less
_SIZES = 0.18, 0.09, 0.045, 0.022  # at the hot spots, in the thinnest strut's radius
_GROWTH = 0.35  # of the elements, with the distance from a hot spot
_UNKNOWNS = 120_000  # about the fewest of the even mesh
_SIDES = np.array([[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]])  # of a tetrahedron, in Gmsh's order
_EDGES = _SIDES[:3]


class Solved(NamedTuple):
    """In SI units. ``stresses`` are von Mises, at the ``points`` of the surface.

    ``reactions`` has for each face or patch that is held by equations its force in N, and its moment about 0 in N·mm.
    """

    unknowns: int
    mass: float
    compliance: float
    deflection: float
    points: np.ndarray
    stresses: np.ndarray
    buckling: float
    frequency: float
    reactions: np.ndarray


def converged(step: Path, lattice: Any, suspects: Sequence[np.ndarray]) -> tuple[Solved, np.ndarray, float]:
    """On an even mesh, with the modes. Then the peaks of the whole, of the joints and of any plates, on a mesh that
    is refined at its own hot spots, and how far the last refinement moved any.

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
        last = solved(step, lattice, 0.7, spots, size, False, even.reactions)
        peaks = _stresses(last, lattice).max(axis=1)
        if (moved := np.abs(peaks / before.max(axis=1) - 1).max()) < _SETTLED and size != _SIZES[0]:
            break
    return even, peaks, moved


def _stresses(found: Solved, lattice: Any) -> np.ndarray:
    """All of them, and those on balls and flares with 0 for the rest. Then likewise for any plates."""
    graph, solids = lattice.graph, lattice.solids
    offsets = found.points[:, None] - graph.joints[graph.end_joints]
    heights, distances = (offsets * graph.end_frames[:, 2]).sum(axis=-1), np.linalg.norm(offsets, axis=-1)
    on_flare = (
        (heights > 0) & (heights < solids.reaches.ravel()) & (distances**2 - heights**2 < solids.rims.ravel() ** 2)
    )
    on_ball = graph.is_cap.ravel() & (distances < 1.001 * solids.balls.ravel())
    masks = [True, (solids.has_flare.ravel() & on_flare | on_ball).any(axis=1)]
    if lattice.plating is not None:
        levels = (
            np.array([plate.heights(found.points) for plate in lattice.plating.plates.plates])
            / lattice.plate_thickness[:, None]
        )
        masks.append((levels < 1 + 1e-6).any(axis=0) | ((levels < 2).sum(axis=0) > 1) & ~masks[1])
    return np.array([found.stresses * mask for mask in masks])


def solved(
    step: Path,
    lattice: Any,
    size: float,
    spots: Sequence[np.ndarray] = (),
    fine: float = 0.0,
    modes: bool = True,
    reactions: Any = None,
) -> Solved:
    """The first load case. ``size`` is the elements' in their strut's radius, and ``fine`` that at the ``spots``.

    With the ``reactions`` of an earlier mesh, those act in place of the equations, which are very slow on a fine face.
    """
    material = lattice.material
    points, cells, triangles, volume = _meshed(step, lattice, size, spots, fine)
    lines = ["*NODE, NSET=NALL", *(f"{k},{x:.12g},{y:.12g},{z:.12g}" for k, (x, y, z) in enumerate(points.tolist(), 1))]
    lines += [
        "*ELEMENT, TYPE=C3D10, ELSET=EALL",
        *(f"{k},{str(row)[1:-1]}" for k, row in enumerate((cells + 1).tolist(), 1)),
    ]
    lines += ["*MATERIAL, NAME=M", "*ELASTIC", f"{material.youngs_modulus / 1e6},{material.poisson_ratio}"]
    lines += ["*DENSITY", f"{material.density / 1e12}", "*SOLID SECTION, ELSET=EALL, MATERIAL=M"]
    held = []
    for support, faces in zip(lattice.supports, lattice.support_faces, strict=True):
        assert support.fix == "xyz" or not len(faces)
        for face in faces:
            nodes, rows = _tractions(lattice, face, points, triangles)
            held.append((nodes, rows[: 6 if support.rotation == "held" else 3]))
    forces, plating = np.zeros(points.shape), lattice.plating
    for hold in plating.holds if plating else ():
        nodes, rows = _on_patch(plating, hold.patch, points, triangles)
        if hold.is_clamped:
            lines += [
                "*BOUNDARY",
                *(f"{n + 1},{d + 1},{d + 1}" for n in nodes for d in np.flatnonzero(hold.motions[:3])),
            ]
        else:
            held.append((nodes, rows[hold.motions]))
    for number, (nodes, rows) in enumerate(held):
        if reactions is None:
            lines += _equations(nodes, rows.reshape(len(rows), -1))
        else:
            forces[nodes] += np.tensordot(
                np.linalg.lstsq(_resultant(points[nodes], rows).T, reactions[number])[0], rows, 1
            )
    if reactions is not None and "*BOUNDARY" not in lines:  # six pins, which carry nothing
        rigid = _resultant(points[:, None, None], np.eye(3)[:, None]).reshape(-1, 6)
        pins = scipy.linalg.qr(rigid.T, pivoting=True, mode="r")[1][:6]
        lines += ["*BOUNDARY", *(f"{k // 3 + 1},{k % 3 + 1},{k % 3 + 1}" for k in pins)]
    for load, patch in zip(lattice.loads, plating.loaded if plating else (), strict=False):
        if patch is not None and load.case == lattice.cases[0]:
            nodes, rows = _on_patch(plating, patch, points, triangles)
            forces[nodes] += np.tensordot(load.force, rows[:3], 1)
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
        "*NODE FILE",
        "U,RF",
        "*EL FILE",
        "S",
        "*EL PRINT, ELSET=EALL, TOTALS=ONLY",
        "ELSE",
        "*END STEP",
    ]
    listing, results = _run(step.parent, lines)
    normal, shear = np.hsplit(_block(results, "STRESS", 6), 2)
    deflection = np.linalg.norm(_block(results, "DISP", 3), axis=1).max() / 1e3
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
    pulls = _block(results, "FORC", 3) - forces
    found = np.array([_resultant(points[nodes], pulls[nodes]) for nodes, _ in held]) if reactions is None else reactions
    outside = np.unique(triangles)
    mass = material.density * volume / 1e9
    return Solved(
        points.size,
        mass,
        2e-3 * energy,
        deflection,
        points[outside] / 1e3,
        stresses[outside],
        buckling,
        frequency,
        found,
    )


def _resultant(points: np.ndarray, forces: np.ndarray) -> np.ndarray:
    return np.concatenate(np.broadcast_arrays(forces, np.cross(points, forces)), axis=-1).sum(axis=-2)


def _block(results: str, name: str, columns: int) -> np.ndarray:
    rows = results[results.index(f" -4  {name}") :].partition("\n -3")[0].splitlines()
    return np.array([[row[13 + 12 * k :][:12] for k in range(columns)] for row in rows if row.startswith(" -1")], float)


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
    bolts = [patch for patch in lattice.plating.patches if patch.washer] if lattice.plating else []
    holes, bores = 1e3 * np.reshape([each.at for each in bolts], (-1, 3)), 1e3 * np.array([each.hole for each in bolts])
    largest = 1.4e3 * size * lattice.plate_thickness.min(initial=np.inf)
    gauges = spans / (spans**2).sum(axis=1, keepdims=True)

    def wanted(_: int, __: int, x: float, y: float, z: float, ___: float) -> float:
        """Elements grow with the distance from a strut's surface, and from a hot spot."""
        offsets = (x, y, z) - ends[:, 0]
        offsets -= (offsets * gauges).sum(axis=1, keepdims=True).clip(0, 1) * spans
        near = size * radii + size / 2 * (np.sqrt((offsets**2).sum(axis=1)) - 1.4 * radii).clip(0)
        to_spot = np.sqrt(((hot - (x, y, z)) ** 2).sum(axis=1).min(initial=np.inf))
        by_holes = size * (0.3 * bores + 0.4 * (np.linalg.norm(holes - (x, y, z), axis=1) - bores).clip(0))
        return min(near.min(), largest, by_holes.min(initial=np.inf), least + _GROWTH * max(to_spot - 3 * least, 0.0))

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
    areas, at, values = _rule(offsets[own], 5)
    nu, squares, fields = lattice.material.poisson_ratio, (at**2).sum(axis=-1, keepdims=True), []
    for axis in np.eye(3):  # Saint-Venant's flexure, or an even pull
        along = (at @ axis)[..., None]
        flexure = ((3 + 2 * nu) * radius**2 - (1 - 2 * nu) * squares) * axis - 2 * (1 + 2 * nu) * along * at
        fields.append(axis + 0 * at if abs(axis @ normal) > 0.5 else flexure)
    fields += [np.cross(axis, at) for axis in np.eye(3)]
    return _summed(own, areas, values, fields)


def _on_patch(plating: Any, patch: Any, points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for a patch. The mesh does not follow its border, so a fine rule finds what lies within that."""
    plate = plating.plates[patch.plate]
    own = triangles[(np.abs(plate.heights(points / 1e3)) < 1e-8)[triangles].all(axis=1)]
    areas, at, values = _rule(points[own], 16)
    areas *= shapely.contains_xy(patch.border, *np.moveaxis(plate.flat(at / 1e3), -1, 0))
    own, at, areas = (each[areas.any(axis=1)] for each in (own, at - 1e3 * patch.at, areas))
    return _summed(
        own, areas, values, [*(axis + 0 * at for axis in np.eye(3)), *(np.cross(axis, at) for axis in np.eye(3))]
    )


def _rule(corners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On quadratic triangles: the points' areas and places, and the shapes' values there."""
    places, weights = np.polynomial.legendre.leggauss(count)
    u, v = (each.ravel() for each in np.meshgrid((places + 1) / 2, (places + 1) / 2))
    weights, shares = np.outer(weights, weights).ravel() * (1 - u), np.c_[(1 - u) * (1 - v), u, (1 - u) * v]

    def shapes(at: np.ndarray) -> np.ndarray:
        return np.c_[at * (2 * at - 1), 4 * at[:, _EDGES].prod(axis=2)]

    tangents = [(shapes(shares + step) - shapes(shares - step)) @ corners for step in np.eye(3)[1:] - np.eye(3)[0]]
    return weights * np.linalg.norm(np.cross(*tangents), axis=-1), shapes(shares) @ corners, shapes(shares)


def _summed(own: np.ndarray, areas: np.ndarray, values: np.ndarray, fields: list) -> tuple[np.ndarray, np.ndarray]:
    nodes, local = np.unique(own, return_inverse=True)
    rows = np.zeros((len(nodes), 6, 3))
    np.add.at(rows, local.reshape(own.shape), np.einsum("tq,qn,ktqd->tnkd", areas, values, np.array(fields)))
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
