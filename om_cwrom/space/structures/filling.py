"""Cells in any volume: those at its surface are drawn onto that, and what then does not fit is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.settings import parsed
from om_cwrom.core.conditions import Selector
from om_cwrom.space.library.shape import USUAL_FLARE
from om_cwrom.space.plates.plating import RIM_IN_DISC
from om_cwrom.space.solids.crossing import collisions
from om_cwrom.space.solids.sizes import solids_of
from om_cwrom.space.structures.cells import SpaceCell
from om_cwrom.space.structures.feet import Bare
from om_cwrom.space.structures.room import Room
from om_cwrom.space.structures.soundness import footing_usages
from om_cwrom.space.volumes.volume import across

# In struts' lengths: how far a joint may come in from outside, and how far one is drawn out to the surface. Further
# would leave the next struts too short for their balls.
_COMES_IN, _GOES_OUT = 0.36, 0.3
_FOLLOWS = 0.9  # of its neighbours' mean shift, so that the cells give way together
_STEPS, _ROUNDS = 12, 3  # of that at first. So many rounds follow, each with a third as many.
_SHARPEST = 0.7  # of the cell's least angle. A ball grows as the inverse of that.
_LARGEST_BALL = 1.4  # of the cell's own
_FULL = 0.95  # of a strut, that its balls and flares may take
_SPARE = 1.1  # of the length that a foot needs, so that it can grow
_CLEAR = 1.003  # of a ball's radius, from the surface
_FEW = 0.7  # of the struts: if no more are kept, that is worth a warning


class _Sample(NamedTuple):
    """Of the cells before they are bent: the largest ball's radius, the least angle, and each plate's standoff."""

    ball: float
    angle: float
    crowding: float
    standoffs: np.ndarray


def _sample(cell: SpaceCell, pitch: np.ndarray, diameter: float, sides: Sequence[str]) -> _Sample:
    joints, struts = cell.tiled(np.full(3, 2.0))
    if not len(struts):
        raise InputError("has no strut that lies whole in a box of its own size", "lattice.cell")
    bare, standoffs, found = Bare(joints * pitch, struts, np.full(len(struts), diameter)), [], []
    for side in (*sides, None):
        box, axis = np.array([np.zeros(3), 2 * pitch]), "xyz".index((side or "-x")[1])
        box[:, axis] = (np.min if side is None or side[0] == "-" else np.max)(bare.joints[:, axis])
        graph, diameters, _ = bare.selected_by(
            plates=[parsed(Selector, within=box, side=side)] if side else []
        ).with_feet()
        solids, is_foot = solids_of(graph, diameter=diameters), ~graph.is_cap[:, 1]
        found.append(
            (solids.balls[graph.is_cap].max(), -graph.apart.min(initial=np.pi), solids.crowding[~is_foot].max())
        )
        standoffs.append(_SPARE * graph.lengths[is_foot].max(initial=0.0))
    ball, angle, crowding = np.max(found, axis=0)
    return _Sample(ball, -angle, crowding, np.array(standoffs[:-1]))


@dataclass(eq=False)
class Filling:
    """If it is not ``inside``, the joints themselves come to lie on the surface.

    ``standoffs`` are the plates', or 0.
    """

    room: Room
    cell: SpaceCell
    pitch: np.ndarray
    diameter: float
    standoffs: np.ndarray
    inside: bool

    def __post_init__(self) -> None:
        """The cells are stretched, so that whole ones lie between the plates and the furthest sides."""
        self.plates = self.room.plating.plates.plates if self.room.plating else ()
        self.thickness = self.room.plating.plates.thickness if self.room.plating else None
        self.edges, self._least = (
            self.pitch,
            self.inside * self.diameter / 2 / USUAL_FLARE / RIM_IN_DISC * 1.1 * bool(self.plates),
        )
        for _ in range(3):
            self.sample = _sample(self.cell, self.edges, self.diameter, [plate.side for plate in self.plates])
            self.margin = self.inside * max(_CLEAR * self.sample.ball, self._least) + self.room.volume.error
            self.box = self.room.volume.bounds + self.margin * np.array([[1], [-1]])
            heights = np.where(self.standoffs > 0, self.standoffs, self.sample.standoffs)
            for plate, height in zip(self.plates, heights, strict=True):
                self.box[int(plate.inward < 0), plate.axis] = plate.level + plate.inward * (plate.thickness + height)
            spans = self.box[1] - self.box[0]
            self.counts = (spans / self.pitch).round()
            if self.counts.min() < 1:
                axis, beside = self.counts.argmin(), " beside the balls" + " and the plates' feet" * bool(self.plates)
                remedies = ["smaller cells"] * bool(spans[axis] > 0 or not self.inside) + [
                    "thinner struts"
                ] * self.inside
                remedies += ["thinner plates"] * any(plate.axis == axis for plate in self.plates)
                raise InputError(
                    f"is too large for a volume that has {length(max(spans[axis], 0), 3)} along {'xyz'[axis]}"
                    f"{beside * self.inside}. Take {' or '.join(remedies)}",
                    "lattice.pitch",
                )
            self.edges = spans / self.counts

    def filled(self, **tables: Sequence[Selector]) -> Bare:
        """With the feet of these supports and loads."""
        if self.sample.crowding > 1:
            raise InputError(
                f"is too thick for cells of {place(self.edges, digits=3)}: the balls and flares do not fit on the "
                f"struts. Take {length(0.85 * self.diameter / self.sample.crowding, 2)} or less, or larger cells",
                "lattice.strut_diameter",
            )
        bare, count = self._cut_out()
        bare = self._settled(bare, np.full(len(bare.joints), self.margin), _STEPS)
        bare = self._pruned(self._stood(bare.selected_by(1.4 * self.margin, **tables)))
        for _ in range(_ROUNDS * self.inside):  # the balls' own sizes are known only now
            graph, diameters, _ = bare.with_feet()
            radii = np.full(len(graph.joints), self.margin)
            radii[graph.struts] = (_CLEAR * solids_of(graph, diameter=diameters).balls).clip(
                self.margin, _LARGEST_BALL * self.margin
            )
            bare = self._settled(bare, radii[: len(bare.joints)], _STEPS // 3)
        bare = self._pruned(bare.without(self._outside(bare)))
        while (doomed := self._worst(bare)).any():
            bare = self._pruned(bare.without(doomed))
        self._require_feet(bare)
        if len(bare.struts) < _FEW * count:
            warn_of_input(
                f"Only {len(bare.struts):,} of the {count:,} struts that lie in the volume could be kept, since it is "
                f"thin or tightly curved for these cells{self._heads}. Smaller cells or thinner struts would fill it "
                "better."
            )
        return bare.compacted()

    @property
    def _heads(self) -> str:
        """As a further cause."""
        widest = max((patch.washer for patch in self.room.plating.patches), default=0) if self.room.plating else 0
        return f", or the bolts' heads are in the way, on washers of up to {length(widest, 3)}" if widest else ""

    def _cut_out(self) -> tuple[Bare, int]:
        """The cells whose joints lie in the room or can come into it, and how many struts the volume alone has."""
        joints, struts = self.cell.tiled(self.counts)
        self._drawn = self.box[0] + joints * self.edges
        self._length = float(np.median(np.linalg.norm(np.diff(self._drawn[struts], axis=1), axis=2)))
        self._is_level = np.zeros(joints.shape, bool)  # those that feet may stand under keep their height
        for plate in self.plates:
            heights = plate.heights(self._drawn)
            self._is_level[:, plate.axis] |= heights < heights.min() + 1e-6 * self._length
        gaps = self.room.depths(self._drawn, self.thickness).values - self.margin
        near = np.flatnonzero(gaps > -_COMES_IN * self._length)
        moved = self._projected(self._drawn[near], near, np.full(len(near), self.margin), np.zeros(len(near), bool))
        is_in = self.room.depths(moved, self.thickness).values > self.margin - 0.01 * self._length
        is_kept = np.isin(
            np.arange(len(joints)),
            near[is_in & (np.linalg.norm(moved - self._drawn[near], axis=1) < 1.3 * _COMES_IN * self._length)],
        )
        is_cut = np.isin(np.arange(len(joints)), struts[~is_kept[struts].all(axis=1)])
        self._is_on_surface = (gaps < 1e-3 * self._length) | (is_cut & (gaps < _GOES_OUT * self._length))
        count = int((is_kept | (self.room.volume.depths(self._drawn).values > 0))[struts].all(axis=1).sum())
        struts = struts[is_kept[struts].all(axis=1)]
        self._require_some(len(struts))
        return Bare(self._drawn, struts, np.full(len(struts), self.diameter), plating=self.room.plating), count

    def _require_some(self, count: int) -> None:
        if not count:
            raise InputError(
                f"leaves no strut in this volume{self._heads}. Take smaller cells, or thinner struts", "lattice.pitch"
            )

    def _projected(self, points: np.ndarray, joints: np.ndarray, radii: np.ndarray, is_drawn: np.ndarray) -> np.ndarray:
        """So that these balls are in the room. Those that are drawn touch its surface."""
        points, rows = points.copy(), np.arange(len(points))
        for _ in range(6):
            found = self.room.depths(points[rows], self.thickness)
            lack, ways = radii[rows] - found.values, found.inward * ~self._is_level[joints[rows]]
            lack = np.where(is_drawn[rows] & (found.triangles < 0), lack, lack.clip(0)).clip(-_GOES_OUT * self._length)
            moved = points[rows] + ways * (lack / (ways**2).sum(axis=1).clip(0.3))[:, None]
            points[rows] = self._over_plates(moved, joints[rows])
            rows, is_drawn = rows[np.abs(lack) > 1e-5 * self._length], np.zeros(len(points), bool)
        return points

    def _over_plates(self, points: np.ndarray, joints: np.ndarray) -> np.ndarray:
        """No joint comes nearer to a plate than its feet allow. One that just misses the plate's edge comes over it."""
        for number, plate in enumerate(self.plates):
            lowest = plate.heights(self.box).min()
            points = points + (lowest - plate.heights(points)).clip(0)[:, None] * plate.normal
            rows = np.flatnonzero(
                self._is_level[joints, plate.axis] & (plate.heights(points) < lowest + self.edges[plate.axis] / 2)
            )
            if len(rows) and not self._grounds[number].is_empty:
                ways = shapely.shortest_line(shapely.points(plate.flat(points[rows])), self._grounds[number])
                ends = shapely.get_coordinates(ways).reshape(-1, 2, 2)
                is_near = (
                    np.linalg.norm(ends[:, 1] - plate.flat(self._drawn[joints[rows]]), axis=1)
                    < _COMES_IN * self._length
                )
                points[np.ix_(rows[is_near], across(plate.axis))] = ends[is_near, 1]
        return points

    @cached_property
    def _grounds(self) -> list[shapely.Geometry]:
        """Where on each plate a foot may stand."""
        flats = self.room.plating.plates.flats if self.room.plating else ()
        return [
            shapely.union_all([flat.shape for flat in flats if flat.plate == number]).buffer(-self._least, 4)
            for number in range(len(self.plates))
        ]

    def _settled(self, bare: Bare, radii: np.ndarray, steps: int) -> Bare:
        """Each joint follows its neighbours, and those on the surface slide along it."""
        ends, joints = np.r_[bare.struts, bare.struts[:, ::-1]], bare.joints.copy()
        means = sp.csr_array((_FOLLOWS / np.bincount(ends[:, 0])[ends[:, 0]], ends.T), (len(joints),) * 2)
        used = np.unique(bare.struts)
        near = used[self.room.depths(joints[used], self.thickness).values < radii[used] + 2 * _COMES_IN * self._length]
        for step in range(steps + 1):
            if step:
                joints += 0.7 * (self._drawn + means @ (joints - self._drawn) - joints) * ~self._is_level
            joints[near] = self._projected(joints[near], near, radii[near], self._is_on_surface[near])
        return replace(bare, joints=joints)

    def _stood(self, bare: Bare) -> Bare:
        """With a foot under each joint that is nearest to a plate, and over it."""
        standing, used = [np.empty((0, 2), int)], np.unique(bare.struts)
        for number, flat in enumerate(self.room.plating.plates.flats if self.room.plating else ()):
            plate = self.plates[flat.plate]
            own = used[
                self._is_level[used, plate.axis]
                & (plate.heights(bare.joints[used]) < plate.heights(self.box).min() + self.edges[plate.axis] / 2)
            ]
            own = own[shapely.contains_xy(flat.shape, *plate.flat(bare.joints[own]).T)]
            standing.append(np.c_[own, np.full(len(own), number)])
        return replace(bare, standing=np.concatenate(standing))

    @property
    def _tolerance(self) -> float:
        return 1e-4 * self.diameter + self.room.volume.error * (not self.inside)

    def _outside(self, bare: Bare) -> np.ndarray:
        """The struts and the feet on plates that leave the room."""
        graph, diameters, _ = bare.with_feet()
        solids, found = solids_of(graph, diameter=diameters), np.zeros(len(diameters), bool)
        depths = self.room.along(graph.joints[bare.struts], self.thickness)[1].values
        found[: len(depths)] = depths < 1.03 * self.inside * solids.rims[: len(depths), 0] - self._tolerance
        found[graph.standing] = self.room.of_feet(graph, solids, self.thickness) < 0
        return found

    def _worst(self, bare: Bare) -> np.ndarray:
        """The faulty struts and feet that are more out of shape than any other such at their joints."""
        graph, diameters, _ = bare.with_feet()
        count, rows, solids = len(bare.struts), graph.standing, solids_of(graph, diameter=diameters)
        is_faulty = solids.crowding > np.where(graph.is_cap[:, 1], max(_FULL, 1.001 * self.sample.crowding), 1.0)
        is_faulty[collisions(graph, solids)[0]] = True
        if len(rows):
            is_faulty[rows] |= footing_usages(solids.some(rows))[:, 0] > 0.97
        # A ball that is too large is mended by parting its sharpest pair.
        depths, balls = self.room.depths(graph.joints, self.thickness).values, np.zeros(len(graph.joints))
        balls[graph.struts] = solids.balls * graph.is_cap
        is_large = ~graph.is_face & (self.inside * balls > depths + self._tolerance)
        joints, sharpest = graph.end_joints[graph.pairs[:, 0]], np.full(len(balls), np.inf)
        np.minimum.at(sharpest, joints, graph.apart)
        is_sharp = (graph.apart < _SHARPEST * self.sample.angle) | (
            is_large[joints] & (graph.apart < sharpest[joints] + 1e-6)
        )
        is_faulty[graph.pairs[is_sharp] // 2] = True
        is_faulty[count : len(graph.struts) - len(rows)] = False  # the feet that the case asks for
        changes = np.linalg.norm(np.diff((bare.joints - self._drawn)[bare.struts], axis=1), axis=2)[:, 0] / self._length
        ranks = np.where(is_faulty, 1 + np.r_[changes, np.zeros(len(is_faulty) - count)].round(3), 0.0)
        np.maximum.at(highest := np.zeros(len(balls)), graph.struts, ranks[:, None])
        return is_faulty & (ranks[:, None] == highest[graph.struts]).all(axis=1)

    def _pruned(self, bare: Bare) -> Bare:
        """Without stubs, and without all pieces but the largest."""
        while True:
            graph = bare.with_feet()[0]
            is_tip = (np.bincount(graph.end_joints, minlength=len(graph.joints)) == 1) & ~graph.is_face
            pieces = graph.pieces()[: len(graph.struts)]
            if not (gone := is_tip[graph.struts].any(axis=1) | (pieces != np.bincount(pieces).argmax())).any():
                return bare
            bare = bare.without(gone)
            self._require_some(len(bare.struts))

    def _require_feet(self, bare: Bare) -> None:
        if (plating := self.room.plating) is not None:
            plates = plating.plates
            for body in np.setdiff1d(plates.bodies, plates.bodies[bare.standing[:, 1]]):
                piece = int(np.argmax(plates.bodies == body))
                at = plates.tiles.seeds[plates.tiles.pieces == piece].mean(axis=0)
                raise InputError(
                    f"no joint can stand on the plate '{plates[plates.owners[piece, 0]].name}' at "
                    f"{place(at, digits=4)}, or none that is joined to the rest. Take smaller cells or thinner "
                    "struts, or leave the plate out",
                    "plates",
                )
