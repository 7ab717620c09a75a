"""The plates of a part, as flat pieces and the corners in which two of them meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.graphs import connected_rows
from om_cwrom.geometry.outline import Outline
from om_cwrom.space.volumes.volume import across

# A corner's fillet is the parabola that leaves each plate twice the other's thickness from the edge. A sharp corner's
# stress would have no limit. The corner's piece runs on to ARM times that thickness as it was drawn, which leaves room
# to thicken it.
ARM, THICKEST_IN_CORNER = 2.6, 1.25
THINNEST = 0.25  # of the thickness as it was drawn
_SMALLEST_TILE = 0.25  # of a whole one


@dataclass(frozen=True)
class Slab:
    """Its outer face is square to an ``axis``, at ``level``. It lies ``inward`` of that, which is 1 or −1.

    ``thickness`` is the drawn one, and ``thickest`` the most that the volume and its corners have room for. Grading
    chooses it if there is a ``thinnest``.
    """

    name: str
    axis: int
    inward: int
    level: float
    thickness: float
    thickest: float = np.inf
    thinnest: float | None = None

    @property
    def normal(self) -> np.ndarray:
        """Inward."""
        return self.inward * np.eye(3)[self.axis]

    @property
    def side(self) -> str:
        return "+-"[self.inward > 0] + "xyz"[self.axis]

    def flat(self, points: np.ndarray) -> np.ndarray:
        return points[..., across(self.axis)]

    def heights(self, points: np.ndarray) -> np.ndarray:
        """Above its outer face."""
        return self.inward * (points[..., self.axis] - self.level)

    def placed(self, flat: np.ndarray, heights: Any = 0.0) -> np.ndarray:
        return in_space(self.axis, flat, self.level + self.inward * np.asarray(heights))


def in_space(axis: int, flat: np.ndarray, along: Any) -> np.ndarray:
    """The points with these coordinates ``across`` an axis, and along it."""
    return np.roll(np.stack(np.broadcast_arrays(along, flat[..., 0], flat[..., 1]), axis=-1), axis, axis=-1)


class Flat(NamedTuple):
    plate: int
    outline: Outline

    @property
    def shape(self) -> shapely.Polygon:
        return self.outline.polygon.geoms[0]


class Corner(NamedTuple):
    """It runs along an ``axis`` over ``span``.

    The normals of its two ``plates`` are the axes ``across`` that, in order.
    """

    plates: tuple[int, int]
    axis: int
    span: tuple[float, float]


class Tiles(NamedTuple):
    """The plates in small parts, each of which has a stress limit of its own. ``shares`` are of their piece's volume.

    ``seeds`` lie on the outer face. A point belongs to the nearest in its piece.
    """

    pieces: np.ndarray
    seeds: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Plates:
    """The *pieces* are the ``flats`` and then the ``corners``. ``spacing`` is about that of the feet."""

    plates: Sequence[Slab]
    flats: Sequence[Flat]
    corners: Sequence[Corner]
    spacing: float

    def __len__(self) -> int:
        return len(self.plates)

    def __getitem__(self, number: int) -> Slab:
        return self.plates[number]

    @cached_property
    def thickness(self) -> np.ndarray:
        return np.array([plate.thickness for plate in self.plates])

    @cached_property
    def normals(self) -> np.ndarray:
        return np.array([plate.normal for plate in self.plates])

    @cached_property
    def owners(self) -> np.ndarray:
        """(pieces, 2): the plates of each. A flat has its own twice."""
        return np.array([(flat.plate,) * 2 for flat in self.flats] + [corner.plates for corner in self.corners])

    @cached_property
    def size(self) -> float:
        return max(float(np.ptp(flat.outline.polygon.bounds[k::2])) for flat in self.flats for k in range(2))

    def section(self, corner: Corner, heights: np.ndarray) -> np.ndarray:
        """Points ``across`` a corner's axis, from their heights above its two plates."""
        own = [self.plates[number] for number in corner.plates]
        return [plate.level for plate in own] + heights * [plate.inward for plate in own]

    def fillet(self, corner: Corner, thickness: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Its heights above the two plates, from where it leaves the first at 0 to the second at 1."""
        return thickness[list(corner.plates)] * (1 + np.stack([along, 1 - along], axis=-1) ** 2)

    def cut(self, corner: Corner, which: int, along: Any) -> np.ndarray:
        """Points of the line on which one of a corner's two plates goes on as a flat, in that plate's plane."""
        heights = ARM * self.thickness[list(corner.plates)] * (np.arange(2) != which)
        return self.plates[corner.plates[which]].flat(in_space(corner.axis, self.section(corner, heights), along))

    def strip(self, corner: Corner, which: int) -> shapely.Polygon:
        """What a corner has of one plate's outer face."""
        edge = in_space(corner.axis, self.section(corner, np.zeros(2)), np.array(corner.span))
        ends = np.r_[self.plates[corner.plates[which]].flat(edge), self.cut(corner, which, np.array(corner.span))]
        return shapely.box(*ends.min(axis=0), *ends.max(axis=0))

    def corners_at(self, flat: Flat) -> list[tuple[int, int]]:
        """The numbers of the corners that it is joined to, and which of their two plates it belongs to."""
        return [
            (number, which)
            for number, corner in enumerate(self.corners)
            for which in range(2)
            if corner.plates[which] == flat.plate
            and flat.shape.distance(shapely.Point(self.cut(corner, which, np.mean(corner.span)))) < 1e-4 * self.size
        ]

    def face(self, plate: int) -> shapely.Geometry:
        """The whole outer one."""
        strips = [self.strip(each, each.plates.index(plate)) for each in self.corners if plate in each.plates]
        return shapely.union_all(
            [*(flat.shape for flat in self.flats if flat.plate == plate), *strips], grid_size=1e-7 * self.size
        )

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each piece, the number of the solid that it is part of."""
        links = np.full((len(self.owners), len(self.corners) + 1), -1)
        links[len(self.flats) :, 0] = np.arange(len(self.corners))
        for row, flat in zip(links, self.flats, strict=False):
            numbers = [number for number, _ in self.corners_at(flat)]
            row[: len(numbers)] = numbers
        return connected_rows(links)

    def volumes(self, thickness: Any) -> Any:
        """Of each piece. This can be traced."""
        first, second = thickness[self.owners[:, 0]], thickness[self.owners[:, 1]]
        areas = np.r_[[flat.outline.area for flat in self.flats], np.zeros(len(self.corners))]
        lengths, arms = (
            np.r_[np.zeros(len(self.flats)), [np.ptp(each.span) for each in self.corners]],
            ARM * self.thickness,
        )
        sections = first * arms[self.owners[:, 1]] + second * arms[self.owners[:, 0]] - 5 / 6 * first * second
        return areas * first + lengths * sections

    @cached_property
    def tiles(self) -> Tiles:
        step, found = 0.45 * self.spacing, []
        for piece, flat in enumerate(self.flats):
            low, high = np.reshape(flat.shape.bounds, (2, 2))
            x, y = (np.linspace(a, b, max(round((b - a) / step), 2) + 1) for a, b in zip(low, high, strict=True))
            cells = shapely.intersection(shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel(), flat.shape)
            cells = cells[shapely.area(cells) > 0]
            areas, inner = shapely.area(cells), shapely.get_coordinates(shapely.point_on_surface(cells))
            seeds = inner[areas >= _SMALLEST_TILE * areas.max()]
            shares = np.bincount(KDTree(seeds).query(inner)[1], areas / areas.sum())
            found.append((np.full(len(seeds), piece), self.plates[flat.plate].placed(seeds), shares))
        for piece, corner in enumerate(self.corners, len(self.flats)):
            count = max(round(np.ptp(corner.span) / step), 1)
            along = corner.span[0] + np.ptp(corner.span) * (np.arange(count) + 0.5) / count
            seeds = in_space(corner.axis, self.section(corner, np.zeros(2)), along)
            found.append((np.full(count, piece), seeds, np.full(count, 1 / count)))
        return Tiles(*map(np.concatenate, zip(*found, strict=True)))

    def tiles_of(self, pieces: np.ndarray, points: np.ndarray) -> np.ndarray:
        apart = 1e3 * self.size  # keeps each piece to itself
        return KDTree(np.c_[self.tiles.seeds, apart * self.tiles.pieces]).query(np.c_[points, apart * pieces])[1]

    def tile_volumes(self, thickness: Any) -> Any:
        return self.volumes(thickness)[self.tiles.pieces] * self.tiles.shares

    def tile_centres(self, thickness: np.ndarray) -> np.ndarray:
        """A corner's lie about one thickness from each of its faces."""
        owners, is_flat = self.owners[self.tiles.pieces], self.tiles.pieces < len(self.flats)
        lifts = (anp.real(thickness)[owners, None] * self.normals[owners]).sum(axis=1)
        return self.tiles.seeds + np.where(is_flat, 0.25, 0.9)[:, None] * lifts
