"""Changes to a frame's members that might make it lighter, each kind with its most promising first."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.margins import LEAST_ANGLE
from om_cwrom.plane.sizing.frames.statics import State, solved
from om_cwrom.plane.sizing.frames.tidying import anchored, fused, plane, rewired, tidied, with_twins

_CANDIDATES = 400


class Edit(NamedTuple):
    """``points`` say where it acts, so that it is known again when the frame has changed elsewhere."""

    kind: str
    points: np.ndarray
    apply: Callable[[], Frame | None]


def without(frame: Frame, members: np.ndarray | list[int]) -> Frame | None:
    gone = with_twins(frame, np.isin(np.arange(len(frame.members)), members)) & ~frame.is_kept & ~frame.is_chord
    return tidied(rewired(frame, frame.members[~gone], frame.widths[~gone])) if 0 < gone.sum() < len(gone) else None


def collapsed(frame: Frame, members: np.ndarray | list[int]) -> Frame | None:
    """With the two nodes of each of these members made one."""
    chosen = with_twins(frame, np.isin(np.arange(len(frame.members)), members)) & ~frame.is_stub
    merged = fused(frame, frame.members[chosen])
    return tidied(merged) if len(merged.nodes) < len(frame.nodes) else None


def linked(frame: Frame, axis: np.ndarray) -> Frame | None:
    """With a thin member between two points, which lie on nodes, on members, or at the joints of unused supports."""
    site, (ports, tips, roots), count = frame.site, _spare_supports(frame), len(frame.nodes)
    ends, found = np.nonzero(np.linalg.norm(axis[:, None] - roots, axis=2) < site.tolerance)
    frame = replace(frame, nodes=np.r_[frame.nodes, tips[found]], ports=np.r_[frame.ports, ports[found]])
    first = len(frame.nodes)
    members = np.r_[frame.members, [[first, first + 1]], np.c_[np.arange(count, first), first + ends]]
    width = max(site.limits.min_width, 0.3 * np.median(frame.widths))
    widths = np.r_[frame.widths, width, np.full(len(ends), 2 * width)]
    return tidied(plane(rewired(frame, members, widths, np.r_[frame.nodes, axis])))


def _spare_supports(frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where it could have another stub: the ports, and the places of the tips and of the roots."""
    site = frame.site
    shared = np.array(
        [port for port, mount in site.mounts.items() if mount.kind == Kind.STRETCH and not mount.single], int
    )
    spare = np.union1d(np.setdiff1d(site.ports, frame.ports), shared)
    spare = spare[~np.asarray(site.restriction.empty)[site.ground.owners[spare, 0]]]
    feet = [site.feet(port) for port in spare]
    ports, tips = spare.repeat(list(map(len, feet))), np.concatenate([np.empty((0, 2)), *feet])
    clear = (np.linalg.norm(tips[:, None] - frame.nodes[frame.is_tip], axis=2) > 2 * site.stand_off).all(axis=1)
    clear |= ~np.isin(ports, shared)
    return ports[clear], tips[clear], (site.port_joints[ports] + (tips - site.port_centres[ports]))[clear]


def stubbiness(frame: Frame) -> np.ndarray:
    """How much of each member's length the joints at its ends take. It is 0 for a stub."""
    taken = (2 * frame.at_nodes(frame.widths) + 0.5 * frame.ring_radii)[frame.members].sum(axis=1)
    return ~frame.is_stub * ~frame.is_station[frame.members].all(axis=1) * taken / frame.lengths


def stubby(frame: Frame) -> np.ndarray:
    """The members that are no more than their joints."""
    return np.flatnonzero(stubbiness(frame) > 1)


def idleness(frame: Frame, state: State) -> np.ndarray:
    """The share of each member that is there only because it may not be thinner."""
    idle = (frame.widths < 1.05 * frame.least_widths) * (1 - state.usage)
    return -with_twins(frame, -idle) * ~frame.is_kept * ~frame.is_chord


def edits_of(frame: Frame, random: np.random.Generator) -> dict[str, Iterator[Edit]]:
    state = solved(frame)

    def ranked(scores: np.ndarray) -> np.ndarray:
        order = np.argsort(-scores * random.uniform(0.8, 1.2, len(scores)), kind="stable")
        return order[scores[order] > 0][:_CANDIDATES]

    beside = frame.at_nodes(frame.widths * state.usage)[frame.members].mean(axis=1)
    removable = (
        ~frame.is_kept
        & ~frame.is_chord
        & ~(frame.is_stub & np.isin(frame.ports[frame.members[:, 0]], frame.site.loaded))
    )
    slight = idleness(frame, state) + 1 / (1 + 5 * frame.widths * state.usage / beside)
    around = frame.at_nodes(frame.lengths)[frame.members].min(axis=1)
    short = around / frame.lengths * ~frame.is_stub * ~anchored(frame)[frame.members].all(axis=1)
    # How near each member is to buckling on its own, and else how much of the mass it is.
    force = (-state.forces[..., 0]).max(axis=0).clip(0)
    euler = (
        12
        * force
        * frame.lengths**2
        / (np.pi**2 * frame.material.youngs_modulus * frame.material.thickness * frame.widths**3)
    )
    heavy = frame.widths * frame.lengths * (1 + (euler < 6) * euler) * ~frame.is_stub
    return {
        "drop": (Edit("drop", frame.ends[m], partial(without, frame, [m])) for m in ranked(slight * removable)),
        "merge": (Edit("merge", frame.ends[m], partial(collapsed, frame, [m])) for m in ranked(short * (short > 1.5))),
        "link": _links(frame, state, ranked),
        "brace": _braces(frame, ranked(heavy)),
    }


def _crossings(frame: Frame, axis: np.ndarray) -> int | None:
    """How many members a new axis would cross; None if it leaves the region, or meets one at too flat an angle."""
    span = axis[1] - axis[0]
    length, tangent = np.linalg.norm(span), span / np.linalg.norm(span)
    along, left = np.moveaxis((frame.ends - axis[0]) @ np.array([tangent, tangent[::-1] * [-1, 1]]).T / length, -1, 0)
    at_ends = (np.abs(left) < 1e-6) & (np.abs(np.abs(along - 0.5) - 0.5) < 1e-6)
    leaving = frame.outward.reshape(-1, 2, 2) @ tangent * np.where(along < 0.5, 1, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        meeting = (along[:, 0] * left[:, 1] - along[:, 1] * left[:, 0]) / (left[:, 1] - left[:, 0])
    through = (left.prod(axis=1) < 0) & ~at_ends.any(axis=1) & (np.abs(meeting - 0.5) < 0.5 + 1e-6)
    flattest = max(leaving[at_ends].max(initial=0), np.abs(frame.axes.tangent[through] @ tangent).max(initial=0))
    if flattest > np.cos(0.6 * LEAST_ANGLE) or not frame.site.admits(axis[None])[0]:
        return None
    return int((through & (np.abs(meeting - 0.5) < 0.5 - 1e-6)).sum())


def _links(frame: Frame, state: State, ranked: Callable[[np.ndarray], np.ndarray]) -> Iterator[Edit]:
    """Between two nodes, or a node and an unused support, whose distance changes most.

    A member there would do the most work for its length.
    """
    inner, spare = ~frame.is_tip, _spare_supports(frame)[2]
    points = np.r_[frame.nodes[inner], spare]
    motions = np.pad(state.motions[:, inner, :2], ((0, 0), (0, len(spare)), (0, 0)))
    pairs = np.transpose(np.triu_indices(inner.sum(), 1, len(points)))
    spans, moves = np.diff(points[pairs], axis=1)[:, 0], np.diff(motions[:, pairs], axis=2)[:, :, 0]
    squares = (spans**2).sum(axis=1)
    strains = np.abs((moves * spans).sum(axis=2)).max(axis=0) / np.where(
        squares > frame.site.grid.width**2, squares, np.inf
    )
    taken: set[int] = set()
    for pair in pairs[ranked(strains)]:
        # A wall has many supports, of which one for each node is enough to try.
        if not (pair[1] >= inner.sum() and pair[0] in taken) and _crossings(frame, axis := points[pair]) in (0, 1, 2):
            taken |= {pair[0]} if pair[1] >= inner.sum() else set()
            yield Edit("link", axis, partial(linked, frame, axis))


def _braces(frame: Frame, members: np.ndarray) -> Iterator[Edit]:
    """From the middle of a member to a node or to another middle: for each its shortest, and then the next ones."""
    middles = frame.ends.mean(axis=1)
    targets = np.r_[frame.nodes[~frame.is_tip], middles[~frame.is_stub]]
    handicap = np.where(np.arange(len(targets)) < (~frame.is_tip).sum(), 1.0, 1.8)  # a middle holds less firmly

    def options(member: int) -> Iterator[Edit]:
        distances = np.linalg.norm(targets - middles[member], axis=1)
        for target in np.argsort(distances * handicap)[:12]:
            axis = np.array([middles[member], targets[target]])
            if distances[target] > 4 * frame.widths[member] and _crossings(frame, axis) == 0:
                yield Edit("brace", axis, partial(linked, frame, axis))

    queues = [options(member) for member in members]
    for turn in range(1, 4):
        for queue in queues[: len(queues) * turn // 3 + 1]:
            if (edit := next(queue, None)) is not None:
                yield edit
