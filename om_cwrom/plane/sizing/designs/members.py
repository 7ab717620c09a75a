"""What result.json and the report say of a sized design's members."""

from typing import Any

import numpy as np

from om_cwrom.core.model import Analysis
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.frames.statics import solved
from om_cwrom.plane.sizing.solids.forces import member_forces
from om_cwrom.plane.sizing.solids.zones import frame_of, zone_peaks


def axial_forces(analysis: Analysis) -> np.ndarray:
    """From the solid, (members,) in N: the largest in any load case, with tension positive.

    A member that is buried among others and has no force of its own there has the beam model's.
    """
    frame, forces = frame_of(analysis), member_forces(analysis)[..., 0]
    if np.isnan(forces).any():
        forces = np.where(
            np.isnan(forces), solved(frame.on(frame.site.under(plane_structure(analysis)))).forces[..., 0], forces
        )
    return forces[np.abs(forces).argmax(axis=0), np.arange(len(frame.members))]


def described_frame(analysis: Analysis) -> dict[str, Any]:
    frame, peaks = frame_of(analysis), zone_peaks(analysis).whole.max(axis=(0, 2, 3))
    columns = frame.members, frame.lengths, frame.widths, axial_forces(analysis), peaks
    names = "nodes", "length", "width", "force", "max_stress"
    members = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    holes = zip(
        frame.site.port_centres[frame.site.rims],
        frame.ground.port_lengths[frame.site.rims],
        frame.ring_widths,
        strict=True,
    )
    rings = [{"at": at, "hole": diameter, "width": width} for at, diameter, width in holes]
    return {"mass": frame.mass, **frame.site.limits._asdict(), "nodes": frame.nodes, "members": members, "rings": rings}
