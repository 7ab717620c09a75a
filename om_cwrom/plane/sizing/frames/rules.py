"""Which geometric rules a frame is held to."""

from collections.abc import Callable

import numpy as np

from om_cwrom.plane.sizing.frames.fitting import (
    chords,
    clearances,
    feet,
    foot_room,
    inside_hull,
    overhangs,
    ring_room,
    stubs,
)
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.margins import (
    Margins,
    angles,
    faces,
    hull,
    keep_outs,
    kept_widths,
    lengths,
    mirrored_nodes,
    mirrored_widths,
    notches,
    roots,
)

Rule = Callable[[Frame, np.ndarray, np.ndarray], Margins]

_ON_A_LATTICE = roots, faces, hull
_IN_A_BLANK = stubs, feet, foot_room, ring_room, chords, overhangs, inside_hull, clearances
_ALL = angles, lengths, *_ON_A_LATTICE, *_IN_A_BLANK, notches, keep_outs, kept_widths, mirrored_nodes, mirrored_widths
RULES: dict[str, Rule] = {rule.__name__: rule for rule in _ALL}
# These only estimate what the joints will need.
FOR_ROOM = {rule.__name__ for rule in (angles, lengths, faces, keep_outs, ring_room, overhangs)}


def rules_of(frame: Frame) -> dict[str, Rule]:
    others = _ON_A_LATTICE if frame.site.mounts else _IN_A_BLANK
    return {name: rule for name, rule in RULES.items() if rule not in others}


def tightest(frame: Frame) -> tuple[float, np.ndarray]:
    """By how far, in metres, a frame most oversteps its blank, and near which point."""
    found = [rule(frame, frame.nodes, frame.widths) for rule in (inside_hull, clearances, feet)]
    worst = min((each for each in found if each.values.size), key=lambda each: each.values.min(), default=None)
    if worst is None:
        return 0.0, frame.nodes[0]
    row = np.argmin(worst.values)
    weights = np.linalg.norm(worst.by_node[row], axis=1)
    return -float(worst.values[row]) * frame.site.grid.pitch, weights @ frame.nodes[worst.nodes[row]] / weights.sum()
