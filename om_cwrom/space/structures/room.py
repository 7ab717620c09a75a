"""Where a lattice may have material: in its volume, clear of its plates and of the heads of their bolts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from om_cwrom.algebra.tracing import constant
from om_cwrom.geometry.outline import Outline
from om_cwrom.space.plates.cutting import fillets_outside
from om_cwrom.space.plates.plating import Plating
from om_cwrom.space.plates.shapes import Flat, Plates
from om_cwrom.space.plates.surface import surface
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import Struts
from om_cwrom.space.volumes.volume import Depths, Volume

HEAD = 1.0  # a bolt's head is given a cylinder as wide as its washer, and so many times as high
_SIDES = 24  # of that cylinder
_TOLERANCE = 1e-3  # of the thinnest strut
_FINELY = np.linspace(0.0, 1.0, 129)


@dataclass(frozen=True, eq=False)
class Room:
    """The feet of the ``plating`` play no part. A ``thickness`` is that of the plates, or None without any."""

    volume: Volume
    plating: Plating | None = None

    @cached_property
    def _last(self) -> dict[bytes, tuple[Volume, np.ndarray]]:
        return {}

    def _obstacles(self, plating: Plating, thickness: np.ndarray) -> tuple[Volume, np.ndarray]:
        """And for each triangle, the plate with whose thickness it rises, or −1."""
        if (key := thickness.tobytes()) not in self._last:
            parts = [surface(plating.plates, thickness, 1e-4 * self.volume.size), *self._heads(plating, thickness)]
            self._last.clear()
            self._last[key] = Volume.joined([mesh for mesh, _ in parts]), np.concatenate([own for _, own in parts])
        return self._last[key]

    def _heads(self, plating: Plating, thickness: np.ndarray) -> Iterator[tuple[Volume, np.ndarray]]:
        turns = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
        around = np.c_[np.cos(turns), np.sin(turns)] / np.cos(np.pi / _SIDES) / 2
        for patch in (patch for patch in plating.patches if patch.washer):
            outline = Outline.through([patch.axis + patch.washer * around])
            alone = Plates(plating.plates.plates, [Flat(patch.plate, outline)], (), patch.washer)
            yield surface(alone, thickness + HEAD * patch.washer, patch.washer)

    def depths(self, points: np.ndarray, thickness: np.ndarray | None) -> Depths:
        """In the place of its ``triangles``, it has the plate with whose thickness each falls, or −1."""
        own, none = self.volume.depths(points), np.full(len(points), -1)
        if self.plating is None or thickness is None:
            return own._replace(triangles=none)
        mesh, risers = self._obstacles(self.plating, thickness)
        is_nearer = -(other := mesh.depths(points)).values < own.values
        return Depths(
            np.where(is_nearer, -other.values, own.values),
            np.where(is_nearer[:, None], -other.inward, own.inward),
            np.where(is_nearer, risers[other.triangles], none),
        )

    def traced(self, points: Any, thickness: Any, found: Depths) -> Any:
        """The depths that were ``found`` there, with their first derivatives."""
        depths = found.values + anp.sum(found.inward * (points - constant(points)), axis=1)
        if thickness is None:
            return depths
        return depths - anp.dot(
            1.0 * (found.triangles[:, None] == np.arange(len(thickness))), thickness - constant(thickness)
        )

    def along(self, segments: np.ndarray, thickness: np.ndarray | None) -> tuple[np.ndarray, Depths]:
        """The share of the way along each at which it is least deep, and the depth there.

        Deep ones are read roughly.
        """
        spans, rows = segments[:, 1] - segments[:, 0], np.arange(len(segments))
        shares, lengths = np.full(len(segments), 0.5), np.linalg.norm(spans, axis=1)
        rows = rows[self.depths(segments.mean(axis=1), thickness).values < lengths]
        rows = rows[lengths[rows] > 0]
        for steps in (np.linspace(-0.5, 0.5, 9), np.linspace(-0.1, 0.1, 5), np.linspace(-0.03, 0.03, 5)):
            tried = (shares[rows, None] + steps).clip(0, 1)
            points = segments[rows, :1] + tried[..., None] * spans[rows, None]
            depths = self.depths(points.reshape(-1, 3), thickness).values.reshape(tried.shape)
            shares[rows] = tried[np.arange(len(rows)), depths.round(12).argmin(axis=1)]
            rows = rows[depths.min(axis=1, initial=np.inf) < lengths[rows] / 3]
        return shares, self.depths(segments[:, 0] + shares[:, None] * spans, thickness)

    def of_feet(self, graph: Graph, solids: Struts, thickness: np.ndarray | None) -> np.ndarray:
        """The least depth of each that stands on a plate, by rings on its surface. Its base itself is left out."""
        rows, turns = graph.standing, np.linspace(0, 2 * np.pi, 16, endpoint=False)
        heights = np.linspace(0.2, 0.95, 6) * graph.lengths[rows, None]
        radii = solids.some(rows).radii_at(heights)[..., None]
        local = np.stack(np.broadcast_arrays(radii * np.cos(turns), radii * np.sin(turns), heights[..., None]), axis=-1)
        points = graph.joints[graph.struts[rows, :1], None] + local @ graph.frames[rows, None]
        return self.depths(points.reshape(-1, 3), thickness).values.reshape(points.shape[:3]).min(axis=(1, 2))

    def breaches(self, graph: Graph, solids: Struts) -> np.ndarray:
        """A point of each ball, strut and plate that has material outside. A foot without a plate may stand out.

        A strut is taken as the spheres along it that are as wide as itself, which hold all of it.
        """
        thickness, near = graph.bases and graph.bases.thickness, -2 * _TOLERANCE * solids.radii.min()
        ends = np.unique(graph.end_joints, return_index=True)[1]
        centres = graph.joints[graph.end_joints[ends := ends[graph.is_cap.flat[ends]]]]
        found = [centres[self.depths(centres, thickness).values - solids.balls.flat[ends] < near]]
        rows = np.flatnonzero(graph.is_cap.all(axis=1))
        segments = graph.joints[graph.struts[rows]]
        rows = rows[
            self.along(segments, thickness)[1].values < solids.rims[rows].max(axis=1) + graph.lengths[rows] / 16
        ]
        heights = _FINELY * graph.lengths[rows, None]
        points = graph.joints[graph.struts[rows, :1]] + heights[..., None] * graph.frames[rows, None, 2]
        radii = np.minimum(solids.some(rows).radii_at(heights), solids.rims[rows].max(axis=1, keepdims=True))
        gaps = self.depths(points.reshape(-1, 3), thickness).values.reshape(radii.shape) - radii
        found.append(points[np.arange(len(rows)), gaps.argmin(axis=1)][gaps.min(axis=1, initial=np.inf) < near])
        if self.plating is not None and thickness is not None:
            plates = self.plating.plates
            found.append(graph.joints[graph.struts[graph.standing[self.of_feet(graph, solids, thickness) < near], 1]])
            found.append(fillets_outside(plates, thickness, self.volume)[:1])
            thick = np.flatnonzero(thickness + near > [plate.thickest for plate in plates.plates])
            found += [
                plates.tile_centres(thickness)[plates.owners[plates.tiles.pieces, 0] == each][:1] for each in thick
            ]
        return np.concatenate(found)
