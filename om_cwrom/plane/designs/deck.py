"""design.inp: the design's mesh as an Abaqus/CalculiX deck, in SI units."""

from pathlib import Path
from typing import TextIO

import numpy as np
import scipy.linalg

from om_cwrom.core.model import ReducedModel
from om_cwrom.plane.elements.motions import mean_motions, rigid_motions, solved_for_some
from om_cwrom.plane.rom.bearings import bearings_of
from om_cwrom.plane.rom.faces import plane_model
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.structures.tractions import bearing_rims, nodal_shares, pin_forces

_TERMS_PER_LINE = 4  # of an equation: the format allows no more


def write_inp(path: Path, mesh: Mesh) -> None:
    """One static step for each load case, on 6-node plane-stress triangles.

    CalculiX expands plane elements into wedges, and a section as thick as these lattices would not be
    in plane stress. So the deck is a thin slice with forces reduced in proportion, which leaves
    displacements and stresses as they are.
    """
    structure, material = mesh.structure, mesh.structure.material
    thickness = min(material.thickness, 0.01 * structure.port_lengths.min())
    share = thickness / material.thickness
    with path.open("w", encoding="ascii") as file:
        file.write(
            "*HEADING\nom-cwrom design; units m, N, Pa, kg\n"
            f"** The part is {material.thickness:.9g} m thick. This deck is a slice of {thickness:.9g} m, which keeps\n"
            f"** CalculiX in plane stress. Forces are multiplied by {share:.9g} to match, so displacements\n"
            "** and stresses are the part's own. Divide reaction forces by that factor.\n*NODE, NSET=NALL\n"
        )
        _rows(file, "%d, %.12g, %.12g", np.arange(len(mesh.points)) + 1, mesh.points)
        file.write("*ELEMENT, TYPE=CPS6, ELSET=EALL\n")
        _rows(file, ", ".join(["%d"] * 7), np.arange(len(mesh.cells)) + 1, mesh.cells + 1)
        file.write(
            f"*MATERIAL, NAME=PLATE\n*ELASTIC\n{material.youngs_modulus:.12g}, {material.poisson_ratio:.12g}\n"
            f"*DENSITY\n{material.density:.12g}\n"
            f"*SOLID SECTION, ELSET=EALL, MATERIAL=PLATE\n{thickness:.12g}\n"
        )
        _write_supports(file, mesh)
        for case, acceleration, forces in zip(
            structure.cases, structure.accelerations, share * _nodal_forces(mesh), strict=True
        ):
            file.write(f"** Load case {case[:80]!a}\n*STEP\n*STATIC\n*CLOAD, OP=NEW\n")
            nodes, axes = np.nonzero(forces)
            _rows(file, "%d, %d, %.12g", nodes + 1, axes + 1, forces[nodes, axes])
            if structure.body_forces:
                file.write("*DLOAD, OP=NEW\n")
            if size := np.hypot(*acceleration):
                file.write(
                    f"EALL, GRAV, {size:.12g}, {acceleration[0] / size:.12g}, {acceleration[1] / size:.12g}, 0.\n"
                )
            file.write("*NODE FILE\nU\n*EL FILE\nS\n*END STEP\n")


def _write_supports(file: TextIO, mesh: Mesh) -> None:
    """Plane elements cannot join a *RIGID BODY in CalculiX, so equations keep a pinned port rigid.

    Others hold the mean motion of a rim on which a loose pin bears.
    """
    structure, equations, bearings = mesh.structure, [], bearing_rims(mesh.structure)
    file.write("*BOUNDARY\n")
    for port in np.flatnonzero(structure.fixed.any(axis=1)):
        nodes = mesh.port_nodes[port]
        names = [f"{node + 1}, {axis + 1}" for node in nodes for axis in range(2)]
        held = np.tile(structure.fixed[port], len(nodes))
        if port in bearings:
            held[:] = False
            means = mean_motions(mesh.points[nodes], 2)[np.r_[structure.fixed[port], ~structure.pinned[port]]]
            equations += [_equation(names, index, row) for index, row in zip(*solved_for_some(means), strict=True)]
        elif structure.pinned[port] or (structure.rims[port] and not structure.fixed[port].all()):
            offsets = (mesh.points[nodes] - structure.port_ends[port].mean(axis=0)) / structure.port_lengths[port]
            masters, weights = _rigid_face(offsets, np.r_[~structure.fixed[port], structure.pinned[port]])
            held = np.abs(weights).sum(axis=1) == 0
            for index in np.setdiff1d(np.flatnonzero(~held), masters):
                row = np.zeros(len(names))
                row[masters] = -weights[index]
                equations.append(_equation(names, index, row))
        file.writelines(f"{names[index]}, {index % 2 + 1}\n" for index in np.flatnonzero(held))
    if equations:
        file.write("*EQUATION\n" + "".join(equations))


def _equation(names: list[str], dependent: int, row: np.ndarray) -> str:
    """The ``dependent`` unknown, plus all the others times their weights in ``row``, is zero."""
    terms = [f"{names[dependent]}, 1.", *(f"{names[k]}, {row[k]:.12g}" for k in np.flatnonzero(row) if k != dependent)]
    lines = [", ".join(terms[first : first + _TERMS_PER_LINE]) for first in range(0, len(terms), _TERMS_PER_LINE)]
    return "\n".join([str(len(terms)), *lines, ""])


def _rigid_face(offsets: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One master unknown for each motion that is left to the face, and all its unknowns as sums of those."""
    motions = rigid_motions(offsets).reshape(offsets.size, -1)[:, free]
    masters = scipy.linalg.qr(motions.T, pivoting=True)[2][: motions.shape[1]]
    return masters, (motions @ np.linalg.inv(motions[masters])).round(10)


def _nodal_forces(mesh: Mesh) -> np.ndarray:
    """(cases, nodes, 2). A loose pin's include its support's reaction, which takes a solve to find."""
    structure = mesh.structure
    forces = np.zeros((len(structure.cases), *mesh.points.shape))
    for index, (load, ports) in enumerate(zip(structure.loads, structure.load_ports, strict=True)):
        for port in ports:
            nodes, case = mesh.port_nodes[port], structure.cases.index(load.case)
            forces[case, nodes] += nodal_shares(structure, index, port, mesh.points[nodes], 2) @ [*load.force, 1]
    if bearing_rims(structure):
        solved = ReducedModel(structure, basis="full").analyze()
        for bearing in bearings_of(plane_model(solved.rom)):
            nodes = mesh.port_nodes[bearing.port]
            nets = bearing.net_forces(solved.U, solved.stiffness_scale, solved.weight_scale)
            for case, resultant in enumerate(np.c_[nets, bearing.moments]):
                forces[case, nodes] = pin_forces(structure, bearing.port, mesh.points[nodes], 2, resultant)
    return forces


def _rows(file: TextIO, pattern: str, *columns: np.ndarray) -> None:
    table = np.column_stack(columns)
    for first in range(0, len(table), 50_000):
        part = table[first : first + 50_000]
        file.write((pattern + "\n") * len(part) % tuple(part.ravel().tolist()))
