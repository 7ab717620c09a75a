"""What a printer can build without supports of its own."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.space.solids.graph import Graph

METAL_ANGLE = 35.0  # degrees: about the flattest strut that a powder-bed printer builds
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Overhangs:
    """Of a graph that is built along the unit vector ``up``. ``min_angle`` is from the plate, in degrees."""

    graph: Graph
    up: np.ndarray
    min_angle: float
    max_bridge: float

    @property
    def rises(self) -> np.ndarray:
        """The sine of the angle at which each strut climbs from its start."""
        return self.graph.frames[:, 2] @ self.up

    @property
    def is_steep(self) -> np.ndarray:
        return np.abs(self.rises) >= np.sin(np.radians(self.min_angle)) - _ROUNDING

    @property
    def is_too_flat(self) -> np.ndarray:
        return ~self.is_steep & (self.graph.lengths > self.max_bridge * (1 + _ROUNDING))

    @property
    def props(self) -> np.ndarray:
        """(struts, 2): the ends that hold their joint up, since their strut comes steeply from below."""
        return self.is_steep[:, None] & (self.rises[:, None] * [-1, 1] > _ROUNDING)

    @property
    def is_on_plate(self) -> np.ndarray:
        """The lowest joints."""
        heights, bases = self.graph.joints @ self.up, self.graph.bases
        lowest = min(heights.min(), (bases.plating.plates.tiles.seeds @ self.up).min() if bases else np.inf)
        return heights <= lowest + _ROUNDING * np.ptp(self.graph.joints, axis=0).max()

    @property
    def ceilings(self) -> np.ndarray:
        """The numbers of the plates whose inner face hangs too flat over the lattice."""
        normals = self.graph.bases.plating.plates.normals if self.graph.bases else np.empty((0, 3))
        return np.flatnonzero(-normals @ self.up > np.cos(np.radians(self.min_angle)) + _ROUNDING)

    def spans(self, kept: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """For each of those, twice the furthest that it lies from any of these feet, and where that is."""
        graph, found = self.graph, []
        for number in self.ceilings:
            assert graph.bases is not None
            plates, faces = graph.bases.plating.plates, graph.struts[kept, 1]
            plate, feet = plates[number], graph.joints[faces[graph.on_plates[faces, number]]]
            shape = shapely.union_all([flat.shape for flat in plates.flats if flat.plate == number])
            cells = shapely.voronoi_polygons(
                shapely.multipoints(plate.flat(feet)), extend_to=shape.envelope.buffer(plates.size)
            )
            points = shapely.get_coordinates([shape, *shapely.intersection(shapely.get_parts(cells), shape)])
            distances = KDTree(plate.flat(feet)).query(points)[0]
            found.append(
                (2 * float(distances.max()), plate.placed(points[distances.argmax()], graph.bases.thickness[number]))
            )
        return found

    def in_mid_air(self, kept: np.ndarray) -> np.ndarray:
        """The joints of these struts that none of them holds up. A foot's face does so only if it is the lower end."""
        graph, held = self.graph, self.is_on_plate | (self.graph.prints >= 0)
        held[graph.struts[self.props & kept[:, None]]] = True
        held[graph.struts[~graph.is_cap[:, 1] & (self.rises > -_ROUNDING), 1]] = True
        return np.isin(np.arange(len(held)), graph.struts[kept]) & ~held

    def buildable(self) -> np.ndarray:
        """The most struts that can be printed together."""
        kept = ~self.is_too_flat
        while (loose := self.in_mid_air(kept)).any():
            kept &= ~loose[self.graph.struts].any(axis=1)
        return kept
