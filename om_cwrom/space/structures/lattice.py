"""A space lattice with its material, its supports and its loads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.algebra.tracing import Traced
from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.core.families import read_points
from om_cwrom.core.structure import AnyStructure
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import Struts, sizes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ON_SURFACE = 1e-3  # in a strut's radius: a point so near the surface lies on it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpaceLattice(AnyStructure):
    """Its instances are the struts, feet included. Each has its two flares, and a share of the balls at its ends.

    ``support_faces`` and ``load_faces`` have the numbers of the joints on which each support and each load acts.
    """

    directions = 3
    shape_inputs = ("diameter",)
    element_count = 0

    graph: Graph
    diameter: np.ndarray
    support_faces: tuple[np.ndarray, ...]
    load_faces: tuple[np.ndarray, ...]

    def __len__(self) -> int:
        return len(self.graph.struts)

    @property
    def in_numbers(self) -> str:
        feet = self.graph.is_face.sum()
        return f"{len(self) - feet:,} struts and {feet:,} feet on {len(self.joints) - feet:,} joints"

    @property
    def joints(self) -> np.ndarray:
        """(joints, 3) in m. The feet's faces come last."""
        return self.graph.joints

    @property
    def struts(self) -> np.ndarray:
        """(struts, 2): the numbers of the joints at their ends. The feet come last, and each ends in its face."""
        return self.graph.struts

    @cached_property
    def balls(self) -> np.ndarray:
        """Each joint's diameter in m, which is 0 at a face."""
        diameters = np.zeros(len(self.joints))
        diameters[self.struts] = 2 * self.solids.balls * self.graph.is_cap
        return diameters

    @cached_property
    def solids(self) -> Struts:
        return Struts.of(self.graph, sizes_of(self.graph, self.diameter))

    @cached_property
    def masses(self) -> np.ndarray:
        return self.material.density * self.solids.volumes

    def mass_slopes(self, rho: np.ndarray) -> Mapping[str, np.ndarray]:
        volumes = Traced(lambda diameter: Struts.of(self.graph, sizes_of(self.graph, diameter)).volumes, **self.shape)
        return volumes.reverse(self.material.density * rho, self.shape_inputs)

    @cached_property
    def centres(self) -> np.ndarray:
        return self.joints[self.struts].mean(axis=1)

    @property
    def landmarks(self) -> np.ndarray:
        return self.joints[self.struts]

    @property
    def port_lengths(self) -> np.ndarray:
        return self.diameter

    @cached_property
    def load_instances(self) -> tuple[np.ndarray, ...]:
        return tuple(np.flatnonzero(np.isin(self.struts[:, 1], faces)) for faces in self.load_faces)

    @cached_property
    def holders(self) -> np.ndarray:
        """(joints, 6): the first support that holds each joint along each axis and about it, or −1."""
        found = np.full((len(self.joints), 6), -1)
        for number, (support, faces) in reversed(list(enumerate(zip(self.supports, self.support_faces, strict=True)))):
            along = np.array(support.held)
            # A face cannot turn about an axis if that would move its points in a direction that is held.
            normal = "xyz".index(str(support.side)[1])
            about = np.where(np.arange(3) == normal, np.delete(along, normal).any(), along[normal])
            found[np.ix_(faces, np.r_[along, about & (support.rotation == "held")])] = number
        return found

    def depths(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far a point lies inside each strut or its balls, roughly, and the point in each end's frame."""
        graph, solids = self.graph, self.solids
        local = np.einsum("eij,ej->ei", graph.end_frames, point - self.joints[graph.end_joints]).reshape(-1, 2, 3)
        height = local[:, :1, 2]
        in_strut = solids.radii_at(height) - np.linalg.norm(local[:, :1, :2], axis=-1)
        in_strut = np.minimum(in_strut, local[..., 2].min(axis=1, keepdims=True))
        in_ball = np.where(graph.is_cap, solids.balls - np.linalg.norm(local, axis=-1), -np.inf)
        return np.column_stack([in_strut, in_ball]), local

    def locate(self, point: ArrayLike) -> tuple[int, np.ndarray]:
        """The point is given in the strut's frame, from its start. In a ball that is the strut most in line."""
        depths, local = self.depths(at := read_points(point, (3,), ""))
        inside = depths >= -ON_SURFACE * self.solids.radii
        if not inside.any():
            raise InputError(f"there is no material at {place(at)}")
        scores = np.where(inside[:, 1:], local[..., 2], -np.inf).max(axis=1) if inside[:, 1:].any() else depths[:, 0]
        return (strut := int(scores.argmax())), local[strut, 0]

    def face_at(self, strut: int, point: ArrayLike) -> str:
        """On which of a strut's faces a point of its surface lies: "ball", "flare" or "shank"."""
        ends, solids = 2 * strut + np.arange(2), self.solids.some(np.array([strut]))
        offsets = np.asarray(point) - self.joints[self.struts[strut]]
        on_ball = np.linalg.norm(offsets, axis=1) < solids.balls + ON_SURFACE * solids.radii
        on_flare = (offsets * self.graph.end_frames[ends, 2]).sum(axis=1) < solids.reaches * (1 - 1e-9)
        return "ball" if (on_ball & solids.is_cap).any() else "flare" if (on_flare & solids.is_cap).any() else "shank"

    def touching(self, box: np.ndarray) -> np.ndarray:
        """Judged by spheres that are as wide as the strut: along it, and where its axis is nearest to the box."""
        graph, (low, high) = self.graph, np.sort(box, axis=0)

        def gaps(heights: np.ndarray) -> np.ndarray:
            points = self.joints[self.struts[:, :1]] + heights[..., None] * graph.frames[:, None, 2]
            return np.linalg.norm(points - points.clip(low, high), axis=-1)

        bounds = graph.lengths[:, None] * [0.0, 1.0]
        for _ in range(40):  # the distance is convex along the axis
            thirds = bounds @ np.array([[2, 1], [1, 2]]) / 3
            bounds = np.where(
                np.diff(gaps(thirds)) > 0, np.c_[bounds[:, 0], thirds[:, 1]], np.c_[thirds[:, 0], bounds[:, 1]]
            )
        heights, axes = np.c_[self.solids.stations(), bounds[:, 0]], graph.frames[:, 2]
        beyond = np.minimum(low * axes, high * axes).sum(axis=1) >= (self.joints[self.struts[:, 1]] * axes).sum(axis=1)
        return (gaps(heights) < self.solids.radii_at(heights)).any(axis=1) & (graph.is_cap[:, 1] | ~beyond)

    def plot(self, rho: ArrayLike | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw it with its supports and loads. ``rho`` shades the struts."""
        from om_cwrom.space.drawing.problem import plot_problem  # Matplotlib is slow to import

        if rho is not None and np.shape(rho) not in ((), (len(self),)):
            raise InputError(f"needs one value for each of {len(self)} struts, got shape {np.shape(rho)}", "rho")
        return plot_problem(self, None if rho is None else np.broadcast_to(rho, len(self)), ax)


def lattice_of(holder: Any) -> SpaceLattice:
    """The structure of a model, an analysis or a design, with its type."""
    assert isinstance(holder.structure, SpaceLattice)
    return holder.structure
