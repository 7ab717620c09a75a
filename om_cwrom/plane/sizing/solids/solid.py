"""A frame's real outline as a structure, which the full-order model solves like any other."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from om_cwrom.core.structure import NoInstances
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.pieces import cut_up, meshed
from om_cwrom.plane.sizing.solids.rounding import outline_of
from om_cwrom.plane.structures.structure import Structure

ROUGH, FINE = 1, 2  # the fineness of the mesh that steers, and of the one that is handed over


class _NoSource:
    """Stands for ``source``. Any use of it is refused, since any numbers would give a wrong answer in silence."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NoInstances("a sized design is not made of the lattice's instances")

    __array__ = __getitem__ = __iter__ = __len__ = __contains__ = __eq__ = __index__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SizedPart(Structure):
    """Its instances are the pieces of ``outline``: each a joint, with half of each member that meets there."""

    keeps_instances = False

    frame: Frame
    outline: Outline
    fineness: int
    sources: np.ndarray  # its first ports are on these of the ground structure, and the others are cuts

    def port_shares(self, load: int) -> np.ndarray:
        """Equal, as they were in the lattice, however wide each port has become."""
        return np.full(len(self.load_ports[load]), 1 / len(self.load_ports[load]))


def solid_of(frame: Frame, fineness: int = FINE, outline: Outline | None = None) -> SizedPart:
    """Raises ``ShapeError`` if the frame has no outline that can be made and meshed."""
    ground, outline = frame.ground, outline or outline_of(frame)
    pieces = cut_up(frame, outline)
    numbers = np.full((len(pieces), max(len(ports) for _, ports in pieces)), -1)
    for row, (_, ports) in zip(numbers, pieces, strict=True):
        row[: len(ports)] = ports
    used = np.unique(numbers[numbers >= 0])
    nodes = used[used < len(frame.nodes)]
    faces, cuts = frame.ports[nodes], (0, len(used) - len(nodes))
    solid = SizedPart(
        material=ground.material,
        references=tuple(meshed(piece, fineness) for piece, _ in pieces),
        scale=1.0,
        kinds=np.arange(len(pieces)),
        origins=np.zeros((len(pieces), 2)),
        angles=np.zeros(len(pieces)),
        ports=np.where(numbers >= 0, np.searchsorted(used, numbers), -1),
        fixed=np.pad(ground.fixed[faces], (cuts, (0, 0))),
        loads=ground.loads,
        load_ports=tuple(np.flatnonzero(np.isin(faces, ports)) for ports in ground.load_ports),
        body_forces=ground.body_forces,
        source=_NoSource(),  # type: ignore[arg-type]
        cut_from=ground,
        supports=ground.supports,
        holders=None if ground.holders is None else np.pad(ground.holders[faces], (cuts, (0, 0)), constant_values=-1),
        levers=None if ground.levers is None else np.pad(ground.levers[faces], cuts),
        sources=faces,
        frame=frame,
        outline=outline,
        fineness=fineness,
    )
    return solid.with_pins(np.pad(ground.pinned[faces], cuts), np.pad(np.isin(faces, frame.site.bearings), cuts))
