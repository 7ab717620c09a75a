"""The check of a ``SizingGroup``'s derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np

from om_cwrom.model.checking import Finding, derivatives_of
from om_cwrom.model.plugin import Plugin, restrictions_of
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.model.group import SizingGroup, first_frame
from om_cwrom.plane.structures.structure import Structure


def check_sizing(ground: Structure, plugins: Sequence[Plugin]) -> Iterator[Finding]:
    """On a frame with seeded random widths and nodes. Own parts have none."""
    if ground.grid is None:
        return
    limits, random = Limits.of(ground, None, None, None), np.random.default_rng(0)
    frame = first_frame(Site(ground, np.ones(len(ground)), limits, restrictions_of(plugins, ground), plugins))
    positions, step = frame.nodes[frame.free], 0.1 * ground.grid.width
    point = {"width": (frame.widths * random.uniform(0.7, 1.3, len(frame.widths)), frame.widths.min())}
    point |= {"position": (positions + random.uniform(-step, step, positions.shape), step)} if positions.size else {}
    group = SizingGroup(frame=frame, plugins=list(plugins))
    for finding in derivatives_of(group, point, ["mass", "stress_usage", "displacement", "compliance"], random):
        yield finding._replace(what=f"sizing: {finding.what}")
