"""A solution's stress and displacement at the points of a mesh's pieces."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from om_cwrom.space.library.cap import STATIONS
from om_cwrom.space.rom.matrices import ALONG
from om_cwrom.space.rom.probes import deformed
from om_cwrom.space.rom.solution import SpaceSolution
from om_cwrom.space.rom.surface import von_mises
from om_cwrom.space.solids.mesh import Mesh, Piece


def stresses(solution: SpaceSolution, case: int, mesh: Mesh, piece: Piece) -> np.ndarray:
    """(points, 6) in Pa."""
    if piece.rings is None:
        return solution.ball_stress(case, mesh.graph.end_joints[piece.ends], piece.normals)
    (steps, sides), struts = piece.rings, np.unique(piece.ends // 2)
    surface = solution.surface(
        case, struts, np.arange(0, len(STATIONS), (len(STATIONS) - 1) // steps), [0, *mesh.shares]
    )
    tensors = np.delete(surface.tensors(2 * np.pi / sides * np.arange(sides)), steps + 1, axis=2)
    return solution.youngs_modulus * tensors.reshape(-1, 6)


def in_struts(mesh: Mesh, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
    """The struts to which its points belong, and the points in those struts' frames. On tubes they are grouped."""
    struts = piece.ends // 2 if piece.rings is None else np.unique(piece.ends // 2)
    offsets = piece.points.reshape(len(struts), -1, 3) - mesh.graph.joints[mesh.graph.struts[struts, :1]]
    return struts, offsets @ mesh.graph.frames[struts].swapaxes(1, 2)


def displacements(solution: SpaceSolution, case: int, mesh: Mesh, piece: Piece) -> np.ndarray:
    """(points, 3) in m."""
    struts, local = in_struts(mesh, piece)
    rods = deformed(solution, struts, case)
    return rods.displacement(local[..., 2], local[..., 0], local[..., 1]).reshape(-1, 3)


class Skin(NamedTuple):
    """The surface of the plates' own mesh. Its ``points`` are these ``nodes``, and each triangle has a tile."""

    points: np.ndarray
    triangles: np.ndarray
    nodes: np.ndarray
    tiles: np.ndarray

    def stresses(self, solution: SpaceSolution, case: int) -> np.ndarray:
        return solution.youngs_modulus * solution.in_plates(case).at_nodes()[self.nodes]

    def worst(self, solution: SpaceSolution) -> np.ndarray:
        """The von Mises stress in any load case."""
        return np.max([von_mises(self.stresses(solution, case)) for case in range(len(solution.U))], axis=0)


def skins(solution: SpaceSolution) -> list[Skin]:
    """One, or none without plates."""
    if (ports := solution.model.unknowns.ports) is None:
        return []
    mesh, (triangles, wedges) = ports.plates.mesh, ports.plates.mesh.skin
    nodes, own = np.unique(triangles, return_inverse=True)
    tiles = mesh.plates.tiles_of(mesh.pieces[wedges], mesh.nodes[triangles].mean(axis=1))
    return [Skin(mesh.moved(solution.model.structure.plate_thickness)[nodes], own.reshape(-1, 3), nodes, tiles)]


def furthest_moved(solution: SpaceSolution, case: int) -> Iterator[tuple[float, np.ndarray]]:
    """For each of some azimuths about the struts: the largest displacement on them and their balls, and its place."""
    lattice, rods, turns = solution.model.structure, deformed(solution, slice(None), case), np.linspace(0, np.pi, 9)
    graph, balls = lattice.graph, (lattice.solids.balls * lattice.graph.is_cap)[..., None]
    along, centres = ALONG * graph.lengths[:, None], graph.lengths[:, None, None] * [[0], [1]]
    heights = np.c_[along, (centres + balls * np.cos(turns)).reshape(len(along), -1)]
    radii = np.c_[lattice.solids.radii_at(along), (balls * np.sin(turns)).reshape(len(along), -1)]
    axis = rods.displacement(heights)
    by_x, by_y = rods.displacement(heights, radii, 0.0) - axis, rods.displacement(heights, 0.0, radii) - axis
    for x, y in zip(*(each(np.arange(16) * np.pi / 8) for each in (np.cos, np.sin)), strict=True):
        moved = np.linalg.norm(axis + x * by_x + y * by_y, axis=-1)
        strut = (at := np.unravel_index(moved.argmax(), moved.shape))[0]
        local = np.array([x * radii[at], y * radii[at], heights[at]])
        yield moved[at], graph.joints[graph.struts[strut, 0]] + local @ graph.frames[strut]
