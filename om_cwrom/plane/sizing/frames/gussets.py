"""Where a loaded edge ends near a held one, the corner between chord and foot is filled, up to a shallow groove.

Left open, it would be a notch. Filled to the brim, its square corner would have no finite stress.
"""

from typing import NamedTuple

import numpy as np
import shapely

from om_cwrom.base.remembering import remembered
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.frame import Frame

_WIDEST_GAP = 1.5  # pitches, from the end of the loaded edge to the held one
_RAMP = 4.0  # the run of the groove's side towards the load, for each unit of its depth


class Gusset(NamedTuple):
    """``rim`` is the toe, the bottom of the groove, and the end of the loaded edge. Its chord ends at ``node``."""

    stub: int
    node: int
    rim: np.ndarray

    @property
    def groove(self) -> shapely.Polygon:
        """What stays open, however wide the members grow."""
        toe, bottom, end = self.rim
        return shapely.Polygon([bottom, toe + 0.3 * (toe - bottom), end + 1e-3 * (end - bottom)])


@remembered
def gussets_of(frame: Frame) -> list[Gusset]:
    site, found = frame.site, []
    feet = np.flatnonzero(frame.is_stub & (frame.kinds[frame.members[:, 0]] == Kind.STRETCH)).tolist()
    for port in site.stations:
        edge, nodes = site.mounts[port], np.flatnonzero(frame.ports == port)
        for end, outward in zip(edge.ends, (-edge.tangent, edge.tangent), strict=True):
            node = int(nodes[np.argmax(frame.nodes[nodes] @ outward)])
            for stub in sorted(feet, key=lambda stub: -frame.ends[stub, 0] @ edge.normal):
                if (rim := _rim(frame, stub, end, outward, -edge.normal)) is not None:
                    found.append(Gusset(stub, node, rim))
                    break
    return found


def _rim(frame: Frame, stub: int, end: np.ndarray, outward: np.ndarray, down: np.ndarray) -> np.ndarray | None:
    site, tip, port = frame.site, frame.ends[stub, 0], frame.ports[frame.members[stub, 0]]
    wall = site.mounts[port]
    if frame.ground.pinned[port] or outward @ wall.normal < 0.7:
        return None
    gap, depth = (tip - end) @ wall.normal / (outward @ wall.normal), (tip - end) @ down
    if not (0 < gap <= _WIDEST_GAP * site.grid.pitch and 0 < depth <= max(gap, site.grid.pitch)):
        return None
    along = wall.tangent * np.sign(wall.tangent @ down)
    toe = end + gap * outward
    toe = toe + along * max(((wall.span - toe) @ along).min() + 0.1 * site.limits.min_radius, 0.0)
    ways = np.c_[along - wall.normal, -outward - down / _RAMP]
    runs = np.linalg.solve(ways, end - toe)
    return np.array([toe, toe + runs[0] * ways[:, 0], end]) if (runs > 0).all() and (tip - toe) @ along > 0 else None
