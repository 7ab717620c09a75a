"""Making a sound frame of any set of members: plane, mirrored, without loose ends, and with straight chains."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from om_cwrom.base.graphs import connected_rows
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.structures.soundness import free_motions

_SAME = 1e-3  # in pitches: nodes this close are one


def rewired(frame: Frame, members: np.ndarray, widths: np.ndarray, nodes: np.ndarray | None = None) -> Frame:
    """With other members, and perhaps further nodes. Of members between the same two nodes the widest stays."""
    nodes = frame.nodes if nodes is None else nodes
    ports = np.pad(frame.ports, (0, len(nodes) - len(frame.ports)), constant_values=-1)
    order = np.argsort(-widths, kind="stable")
    order = order[members[order, 0] != members[order, 1]]
    order = np.sort(order[np.unique(np.sort(members[order], axis=1), axis=0, return_index=True)[1]])
    used, members = np.unique(members[order], return_inverse=True)
    members, flares = members.reshape(-1, 2), np.ones((len(order), 2))
    return replace(frame, nodes=nodes[used], members=members, widths=widths[order], ports=ports[used], flares=flares)


def anchored(frame: Frame) -> np.ndarray:
    """The nodes that no edit may remove: those that cannot move, both ends of stubs, stations, and their images."""
    result = ~np.isin(np.arange(len(frame.nodes)), frame.free) | frame.is_tip | frame.is_station
    result[frame.members[frame.is_stub, 1]] = True
    for mirror in frame.site.mirrors:
        twins = frame.twins(mirror)[0]
        result |= (twins >= 0) & result[twins]
    return result


def with_twins(frame: Frame, values: np.ndarray) -> np.ndarray:
    """The largest of a value among each member and its images."""
    for mirror in frame.site.mirrors:
        twins = frame.twins(mirror)[1]
        values = np.where(twins >= 0, np.maximum(values, values[twins]), values)
    return values


def trimmed(frame: Frame) -> Frame | None:
    """Less what hangs or floats. None if a load, or something that must stay, is then without a firm support."""
    site = frame.site
    while len(frame.members):
        needed = np.isin(frame.ports, site.needed) | site.on_kept_joints(frame.nodes) | site.on_kept_struts(frame.nodes)
        pieces = connected_rows(frame.members)
        idle = ~with_twins(frame, np.isin(pieces, pieces[needed[frame.members].any(axis=1)]))
        idle |= ((frame.degrees == 1) & ~anchored(frame))[frame.members].any(axis=1)
        # A support's stub goes when it leads nowhere, and with it a member that only leads to the stub's image.
        idle |= frame.is_stub & (frame.degrees[frame.members[:, 1]] == 1) & ~needed[frame.members].any(axis=1)
        if not idle.any():
            break
        if idle.all():
            return None
        frame = rewired(frame, frame.members[~idle], frame.widths[~idle])
    if not len(frame.members) or not np.isin(site.needed, frame.ports).all():
        return None
    if frame.site.on_kept_joints(frame.nodes).sum() < len(site.kept_joints):
        return None
    if site.mounts and pieces.max():  # a part is cut in one piece
        return None
    ports = (frame.ports[frame.members[pieces == piece]] for piece in range(pieces.max() + 1))
    return None if any(len(free_motions(site.ground, own[own >= 0])) for own in ports) else frame


def plane(frame: Frame) -> Frame:
    """With the mirror images that it lacks, and a node wherever two members cross or touch."""
    for mirror in frame.site.mirrors:
        own = ~frame.is_stub
        members, widths = (
            np.r_[frame.members, len(frame.nodes) + frame.members[own]],
            np.r_[frame.widths, frame.widths[own]],
        )
        frame = _joined(rewired(frame, members, widths, np.r_[frame.nodes, mirror(frame.nodes)]))
    chosen = np.flatnonzero(~frame.is_stub)
    starts, spans = frame.ends[chosen, 0], frame.axes.span[chosen]
    cross, offsets = spans @ [[0, 1], [-1, 0]] @ spans.T, starts - starts[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (offsets @ [[0, 1], [-1, 0]] * spans).sum(axis=2) / cross
    first, second = np.nonzero(np.triu((np.abs(shares - 0.5) < 0.4999) & (np.abs(shares.T - 0.5) < 0.4999), 1))
    nodes = np.r_[frame.nodes, starts[first] + shares[first, second, None] * spans[first]]
    candidates = np.flatnonzero(~np.pad(frame.is_tip, (0, len(first))))
    ports = np.pad(frame.ports, (0, len(first)), constant_values=-1)
    members, widths = list(frame.members[frame.is_stub]), list(frame.widths[frame.is_stub])
    for member in chosen:
        offsets = nodes[candidates] - frame.ends[member, 0]
        along, across = offsets @ frame.axes.tangent[member], offsets @ frame.axes.normal[member]
        on_it = (np.abs(across) < _SAME * frame.site.grid.pitch) & (
            np.abs(along / frame.lengths[member] - 0.5) < 0.49999
        )
        run = np.r_[frame.members[member, 0], candidates[on_it][np.argsort(along[on_it])], frame.members[member, 1]]
        if frame.is_chord[member]:
            ports[run[ports[run] < 0]] = ports[run[0]]
        members += list(np.c_[run[:-1], run[1:]])
        widths += [frame.widths[member]] * (len(run) - 1)
    return _chorded(_joined(rewired(replace(frame, nodes=nodes, ports=ports), np.array(members), np.array(widths))))


def _chorded(frame: Frame) -> Frame:
    """With each chord one run of members through all its nodes, in their order."""
    if not frame.is_chord.any():
        return frame
    members, widths = [frame.members[~frame.is_chord]], [frame.widths[~frame.is_chord]]
    around = frame.at_nodes(frame.widths * frame.is_chord)
    for port, stations in frame.site.stations.items():
        within = np.abs(frame.along_port - stations[[0, -1]].mean()) < np.ptp(stations) / 2 + frame.site.tolerance
        nodes = np.flatnonzero((frame.ports == port) & within)
        run = nodes[np.argsort(frame.along_port[nodes])]
        members.append(np.c_[run[:-1], run[1:]])
        widths.append(around[members[-1]].min(axis=1).clip(frame.site.limits.min_width))
    return rewired(frame, np.concatenate(members), np.concatenate(widths))


def _joined(frame: Frame) -> Frame:
    pairs = KDTree(frame.nodes).query_pairs(_SAME * frame.site.grid.pitch, output_type="ndarray")
    return fused(frame, pairs[~frame.is_tip[pairs].any(axis=1)], only_loose=False)


def fused(frame: Frame, pairs: np.ndarray, only_loose: bool = True) -> Frame:
    """With each pair of nodes made one, where the anchored one is or else between them.

    With ``only_loose``, a cluster that has two anchored nodes, or those of two ports, is left as it is.
    """
    if not len(pairs):
        return frame
    count, firm = len(frame.nodes), anchored(frame)
    labels = connected_rows(np.r_[np.tile(np.arange(count)[:, None], 2), pairs])[:count]
    if only_loose:
        mounts = np.unique(np.c_[labels, frame.ports][frame.ports >= 0], axis=0)[:, 0]
        clashing = (np.bincount(labels, firm) > 1) | (np.bincount(mounts, minlength=labels.max() + 1) > 1)
        labels = np.where(clashing[labels], count + np.arange(count), labels)
    standing = 1.0 * firm + ~np.isin(np.arange(count), frame.free) + 3.0 * (frame.ports >= 0) + frame.is_station
    order = np.argsort(frame.ports < 0, kind="stable")
    labels = np.unique(labels, return_inverse=True)[1]
    heads = order[np.unique(labels[order], return_index=True)[1]]
    ranks = np.zeros(len(heads))
    np.maximum.at(ranks, labels, standing)
    weights = frame.at_nodes(frame.widths) * (standing == ranks[labels])
    centres = (
        np.column_stack([np.bincount(labels, weights * x) for x in frame.nodes.T])
        / np.bincount(labels, weights)[:, None]
    )
    nodes = np.where(np.bincount(labels)[labels, None] > 1, centres[labels], frame.nodes)
    return rewired(frame, heads[labels][frame.members], frame.widths, nodes)


def straightened(frame: Frame) -> Frame:
    """Each chain of members becomes one, where that stays in the region. Otherwise only its straight runs do."""
    first, _, angles = frame.corners
    straight = np.zeros(len(frame.nodes), bool)
    straight[frame.members.ravel()[first[np.abs(angles - np.pi) < 1e-3]]] = True
    for through in (straight, None):
        passing = (frame.degrees == 2) & ~anchored(frame) & (True if through is None else through)
        chains = connected_rows(np.where(passing[frame.members], frame.members, -1))
        owners, sides = np.nonzero(~passing[frame.members])
        order = np.argsort(chains[owners], kind="stable")
        ends, numbers = frame.members[owners, sides][order].reshape(-1, 2), chains[owners][order][::2]
        long = (np.bincount(chains)[numbers] > 1) & (ends[:, 0] != ends[:, 1])
        ends, numbers = ends[long], numbers[long]
        usable = frame.site.admits(frame.nodes[ends]) | (through is not None)
        widths = np.bincount(chains, frame.widths * frame.lengths) / np.bincount(chains, frame.lengths)
        rest = ~np.isin(chains, numbers[usable])
        frame = rewired(
            frame, np.r_[frame.members[rest], ends[usable]], np.r_[frame.widths[rest], widths[numbers[usable]]]
        )
    return frame


def tidied(frame: Frame) -> Frame | None:
    """All of the above until nothing changes, with the widths inside their limits."""
    for _ in range(6):
        before = len(frame.members), len(frame.nodes)
        if (sound := trimmed(frame)) is None:
            return None
        frame = plane(straightened(sound))
        if (len(frame.members), len(frame.nodes)) == before == (len(sound.members), len(sound.nodes)):
            break
    if (sound := trimmed(frame)) is None or sound.is_station.sum() < sum(map(len, frame.site.stations.values())):
        return None
    return replace(sound, widths=with_twins(sound, sound.widths).clip(sound.least_widths, sound.site.limits.max_width))


def joined_up(whole: Frame, chosen: np.ndarray) -> np.ndarray:
    """Some members of a frame in a blank, its chords, and the shortest paths that join the mounts that it needs."""
    if not whole.site.mounts:
        return chosen
    chosen, needed = chosen | whole.is_chord, np.flatnonzero(np.isin(whole.ports, whole.site.needed))
    graph = nx.Graph()
    for member, (ends, length) in enumerate(zip(whole.members.tolist(), whole.lengths, strict=True)):
        graph.add_edge(*ends, member=member, weight=length * (1e-3 if chosen[member] else 1.0))
    paths = nx.single_source_dijkstra_path(graph, int(needed[0]))
    for node in needed.tolist():
        chosen[[graph.edges[pair]["member"] for pair in pairwise(paths.get(node, []))]] = True
    return chosen
