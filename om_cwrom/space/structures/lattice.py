"""A space lattice with its material, its supports and its loads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.algebra.tracing import Traced
from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.core.families import read_points
from om_cwrom.core.interpolation import presence
from om_cwrom.core.structure import AnyStructure, regraded
from om_cwrom.space.library.shape import FLARES, USUAL_FLARE
from om_cwrom.space.plates.plating import Plating, held_motions
from om_cwrom.space.plates.surface import pieces_at
from om_cwrom.space.solids.crossing import nearest_to_box
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import Struts, solids_of
from om_cwrom.space.structures.room import Room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ON_SURFACE = 1e-3  # in a strut's radius: a point so near the surface lies on it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpaceLattice(AnyStructure):
    """Its instances are the struts, feet included. Each has its two flares, and a share of the balls at its ends.

    ``support_faces`` and ``load_faces`` have the numbers of the joints on which each support and each load acts.
    ``drawn`` is its graph before any joint is shifted, and ``room`` where its material must stay.
    A design that has dropped struts is cut from the lattice ``uncut``, which has them with no presence.
    Any plates are in small tiles, which are its fixed parts.
    """

    directions = 3
    shape_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {
        "diameter": (0.0, np.inf),
        "flare": FLARES,
        "ball_scale": (1.0, np.inf),
        "joint_shift": (-np.inf, np.inf),
        "plate_thickness": (0.0, np.inf),
        "presence": (0.0, np.inf),
    }
    element_count = 0

    drawn: Graph
    diameter: np.ndarray
    flare: np.ndarray
    ball_scale: np.ndarray
    joint_shift: np.ndarray
    plate_thickness: np.ndarray
    presence: np.ndarray
    support_faces: tuple[np.ndarray, ...]
    load_faces: tuple[np.ndarray, ...]
    room: Room | None = None
    uncut: "SpaceLattice | None" = None

    def __len__(self) -> int:
        return len(self.drawn.struts)

    @property
    def shape_inputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.shape_ranges if name != "plate_thickness" or self.plating)

    @property
    def plating(self) -> Plating | None:
        return None if self.drawn.bases is None else self.drawn.bases.plating

    @cached_property
    def graph(self) -> Graph:
        return self.drawn.moved(self.joint_shift, self.plate_thickness)

    def cut_to(self, kept: np.ndarray) -> "SpaceLattice":
        """The design with only these struts. Its balls shrink to them."""
        if (self.is_loaded & ~kept).any():
            raise InputError("the design lacks a foot that a load acts on", "loads")
        if kept.all():
            return regraded(self, presence=1.0)
        drawn, joints = self.graph.only(kept)
        faces = (
            [np.searchsorted(joints, np.intersect1d(each, joints)) for each in sites]
            for sites in (self.support_faces, self.load_faces)
        )
        return replace(
            self,
            drawn=drawn,
            diameter=self.diameter[kept],
            flare=self.flare[kept],
            ball_scale=self.ball_scale[joints],
            joint_shift=np.zeros((len(joints), 3)),
            presence=np.ones(kept.sum()),
            support_faces=tuple(next(faces)),
            load_faces=tuple(next(faces)),
            source=np.flatnonzero(kept),
            cut_from=self.ground,
            uncut=self.reshaped(presence=presence(1.0 * kept)[0]),
        )

    @property
    def ground_shape(self) -> dict[str, np.ndarray]:
        whole = self.uncut or self
        return whole.shape | {"joint_shift": whole.joint_shift * whole.drawn.is_movable[:, None]}

    def with_ground_shape(self, **shape: ArrayLike) -> Self:
        if self.uncut is None:
            return regraded(self, **shape)
        if (whole := self.uncut.reshaped(**shape)) is self.uncut:
            return self
        cut = whole.cut_to(np.isin(np.arange(len(whole)), self.source))
        return cast(Self, replace(cut, material=self.material, loads=self.loads, cut_from=self.cut_from))

    def some_shape(self, random: np.random.Generator) -> dict[str, np.ndarray]:
        return {
            "diameter": self.diameter * random.uniform(0.8, 1.0, len(self)),
            "flare": random.uniform(USUAL_FLARE, 0.85, self.flare.shape),
            "ball_scale": random.uniform(1.0, 1.02, len(self.joints)),
            "joint_shift": 0.05 * self.diameter.min() * random.uniform(-1, 1, self.joints.shape),
        } | (
            {"plate_thickness": self.plate_thickness * random.uniform(0.9, 1.0, len(self.plate_thickness))}
            if self.plating
            else {}
        )

    @property
    def in_numbers(self) -> str:
        feet = self.graph.is_face.sum()
        plates = f", and {(count := len(self.plate_thickness))} plate{'s' * (count > 1)}" if self.plating else ""
        return f"{len(self) - feet:,} struts and {feet:,} feet on {len(self.joints) - feet:,} joints{plates}"

    @property
    def joints(self) -> np.ndarray:
        """(joints, 3) in m. The feet's faces come last."""
        return self.graph.joints

    @property
    def struts(self) -> np.ndarray:
        """(struts, 2): the numbers of the joints at their ends. The feet come last, and each ends in its face."""
        return self.drawn.struts

    @cached_property
    def balls(self) -> np.ndarray:
        """Each joint's diameter in m, which is 0 at a face."""
        diameters = np.zeros(len(self.joints))
        diameters[self.struts] = 2 * self.solids.balls * self.graph.is_cap
        return diameters

    @cached_property
    def solids(self) -> Struts:
        return solids_of(self.graph, **self.shape | {"joint_shift": None})

    @cached_property
    def masses(self) -> np.ndarray:
        return self.material.density * self.solids.volumes

    @cached_property
    def fixed_masses(self) -> np.ndarray:
        return self.material.density * (
            self.plating.plates.tile_volumes(self.plate_thickness) if self.plating else np.empty(0)
        )

    @cached_property
    def fixed_centres(self) -> np.ndarray:
        return self.plating.plates.tile_centres(self.plate_thickness) if self.plating else np.empty((0, 3))

    def mass_slopes(self, rho: np.ndarray) -> Mapping[str, np.ndarray]:
        def volume(**shape: Any) -> Any:
            of_plates = anp.sum(self.plating.plates.volumes(shape["plate_thickness"])) if self.plating else 0.0
            return anp.dot(rho, solids_of(self.drawn, **shape).volumes) + of_plates

        return Traced(volume, **self.shape).reverse(np.array(self.material.density), self.shape_inputs)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The corners of the box around its joints and its plates."""
        points = np.r_[self.joints, self.room.volume.bounds] if self.plating and self.room else self.joints
        return np.array([points.min(axis=0), points.max(axis=0)])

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
    def is_loaded(self) -> np.ndarray:
        """The feet that a load acts on."""
        return np.isin(np.arange(len(self)), np.concatenate([np.empty(0, int), *self.load_instances]))

    @cached_property
    def holders(self) -> np.ndarray:
        """(joints, 6): the first support that holds each joint along each axis and about it, or −1."""
        found = np.full((len(self.joints), 6), -1)
        for number, (support, faces) in reversed(list(enumerate(zip(self.supports, self.support_faces, strict=True)))):
            if support.side is not None:
                found[np.ix_(faces, held_motions(support, "xyz".index(support.side[1])))] = number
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
        """The point is given in the strut's frame, from its start. In a ball that is the strut most in line.

        A point in a plate is given as it is, with the number of its tile among the parts.
        """
        depths, local = self.depths(at := read_points(point, (3,), ""))
        if self.plating and len(pieces := pieces_at(self.plating.plates, self.plate_thickness, at)):
            return len(self) + int(self.plating.plates.tiles_of(pieces[:1], at[None])[0]), at
        inside = depths >= -ON_SURFACE * self.solids.radii
        if not inside.any():
            raise InputError(f"there is no material at {place(at)}")
        scores = np.where(inside[:, 1:], local[..., 2], -np.inf).max(axis=1) if inside[:, 1:].any() else depths[:, 0]
        return (strut := int(scores.argmax())), local[strut, 0]

    def face_at(self, strut: int, point: ArrayLike) -> str:
        """On which of a strut's faces a point of its surface lies: "ball", "flare" or "shank". Or it is "plate"."""
        if strut >= len(self):
            return "plate"
        ends, solids = 2 * strut + np.arange(2), self.solids.some(np.array([strut]))
        offsets = np.asarray(point) - self.joints[self.struts[strut]]
        on_ball = np.linalg.norm(offsets, axis=1) < solids.balls + ON_SURFACE * solids.radii
        on_flare = (offsets * self.graph.end_frames[ends, 2]).sum(axis=1) < solids.reaches * (1 - 1e-9)
        return (
            "ball" if (on_ball & solids.is_cap).any() else "flare" if (on_flare & solids.has_flare).any() else "shank"
        )

    def touching(self, box: np.ndarray) -> np.ndarray:
        """Judged by spheres that are as wide as the strut: along it, and where its axis is nearest to the box."""
        graph, (low, high) = self.graph, np.sort(box, axis=0)

        def gaps(heights: np.ndarray) -> np.ndarray:
            points = self.joints[self.struts[:, :1]] + heights[..., None] * graph.frames[:, None, 2]
            return np.linalg.norm(points - points.clip(low, high), axis=-1)

        nearest = graph.lengths * nearest_to_box(self.joints[self.struts], np.array([low, high]))
        heights = np.c_[self.solids.stations(), nearest]
        return (gaps(heights) < self.solids.radii_at(heights)).any(axis=1) & ~self.ends_before(box)

    def ends_before(self, box: np.ndarray) -> np.ndarray:
        """The feet for which a box lies wholly beyond the face."""
        axes = self.graph.frames[:, 2]
        beyond = (box[:, None] * axes).min(axis=0).sum(axis=1) >= (self.joints[self.struts[:, 1]] * axes).sum(axis=1)
        return beyond & ~self.graph.is_cap[:, 1]

    def plot(self, rho: ArrayLike | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw it with its supports and loads. ``rho`` shades the struts."""
        from om_cwrom.space.drawing.problem import plot_problem  # Matplotlib is slow to import

        if rho is not None and np.shape(rho) not in ((), (len(self),)):
            raise InputError(f"needs one value for each of {len(self)} struts, got shape {np.shape(rho)}", "rho")
        return plot_problem(self, None if rho is None else np.broadcast_to(rho, len(self)), ax)


def plain_shape(graph: Graph, diameters: np.ndarray) -> dict[str, Any]:
    """The shape inputs of a lattice as it is built."""
    return {
        "diameter": diameters,
        "flare": np.full(graph.struts.shape, USUAL_FLARE),
        "ball_scale": np.ones(len(graph.joints)),
        "joint_shift": np.zeros(graph.joints.shape),
        "plate_thickness": np.empty(0) if graph.bases is None else graph.bases.thickness,
        "presence": np.ones(len(diameters)),
    }


def lattice_of(holder: Any) -> SpaceLattice:
    """The structure of a model, an analysis or a design, with its type."""
    assert isinstance(holder.structure, SpaceLattice)
    return holder.structure
