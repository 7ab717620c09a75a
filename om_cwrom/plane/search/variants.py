"""Every joint and strut that a lattice design can use, tabled for the compiled screen."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.base.lanes import LANES, SIDE
from om_cwrom.base.progress import counted
from om_cwrom.geometry.triangles import boundary_edges
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.elements.stress import VON_MISES
from om_cwrom.plane.library import shapes
from om_cwrom.plane.library.catalogue import Library
from om_cwrom.plane.library.reference import ReferenceComponent
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.structure import Structure

MODES = SIDE
_MOST_POINTS = 96
_TRIALS = 1500


class Tables(NamedTuple):
    """A *variant* is a strut of one length, or a joint with one set of arms in order of slot.

    A port's unknowns are the default basis in its joint's frame, in units that make stress come out
    in limits. ``schur[v]`` is (ports, ports) blocks, each by columns. ``stress[v]`` is (groups, modes, 3, lanes),
    at the ``points[v]`` points where a peak can lie.
    """

    joint_variant: np.ndarray  # (node kinds, masks), -1 where the arms do not fit
    node_kinds: np.ndarray
    strut_variant: np.ndarray
    schur: np.ndarray
    stress: np.ndarray
    points: np.ndarray
    mass: np.ndarray
    terminal_masks: np.ndarray  # (nodes,) the arms of loads and supports
    loaded: np.ndarray  # (nodes,)
    held: np.ndarray  # (arms, modes)
    forces: np.ndarray  # (arms, cases, modes)


def tabulate(ground: Structure, order: int) -> Tables:
    grid = ground.grid
    assert grid is not None
    material = ground.material
    library = Library(material.poisson_ratio, order, "legendre", MODES)
    keys = _joint_keys(grid)
    joints = [grid.joint(kind, mask) for kind, mask in keys]
    lengths, strut_kind = np.unique(grid.strut_lengths, return_inverse=True)
    struts = [shapes.strut(length) for length in lengths.tolist()]
    references = list(dict.fromkeys([*(joint.reference for joint in joints), *struts]))
    summaries = dict(
        zip(references, counted("condensing joints", lambda r: _summary(r, library), references), strict=True)
    )

    # A strut's ports face its joints', and its modes change sign accordingly.
    facing = np.tile([-1.0, 1.0], MODES)
    variants = [(j.reference, (MODES * np.argsort(j.slots)[:, None] + np.arange(MODES)).ravel(), 1.0) for j in joints]
    variants += [(strut, np.arange(2 * MODES), facing) for strut in struts]  # type: ignore[misc]
    widest = max(len(modes) for _, modes, _ in variants)
    schur, stress = (np.zeros((len(variants), widest, widest)), np.zeros((len(variants), widest, 3, _MOST_POINTS)))
    points = np.empty(len(variants), np.int64)
    for index, (reference, modes, signs) in enumerate(variants):
        summary, size = summaries[reference], len(modes)
        points[index] = summary["stress"].shape[1] // 3
        schur[index, :size, :size] = summary["schur"][np.ix_(modes, modes)] * np.outer(signs, signs)
        stress[index, :size, :, : points[index]] = (summary["stress"][modes] * np.c_[signs]).reshape(size, 3, -1)
    joint_variant = np.full((len(grid.cell.nodes), 1 << grid.slot_count), -1)
    joint_variant[tuple(np.transpose(keys))] = np.arange(len(keys))

    angles = np.radians(np.tile(grid.cell.directions, len(grid.positions)))
    frames = rotation(-angles)
    forces = np.zeros((len(angles), len(ground.cases), MODES))
    capacity = material.stress_limit * material.thickness * grid.width
    for load, arms in zip(grid.loads, grid.load_arms, strict=True):
        forces[arms, ground.cases.index(load.case), ::2] += frames[arms] @ load.force / (len(arms) * capacity)
    held = np.repeat(np.einsum("adx,ax->ad", frames**2, grid.fixed) > 0.5, 2, axis=1)
    held[grid.pinned, 1::2] = False, True  # a rigid face turns, and does not stretch
    return Tables(
        joint_variant,
        grid.node_kinds.copy(),
        len(joints) + strut_kind,
        np.ascontiguousarray(schur.reshape(len(variants), -1, MODES, widest // MODES, MODES).transpose(0, 1, 3, 4, 2)),
        np.ascontiguousarray(stress.reshape(len(variants), widest, 3, -1, LANES).transpose(0, 3, 1, 2, 4)),
        points,
        np.array([r.areas.sum() for r, _, _ in variants]) * grid.width**2 * material.thickness * material.density,
        grid.held_masks | grid.loaded_masks,
        grid.loaded_masks > 0,
        held,
        forces,
    )


def _joint_keys(grid: Grid) -> list[tuple[int, int]]:
    """Each (kind, mask) made of strut arms and of the arms that some node's loads and supports need."""
    keys = set()
    terminals = grid.held_masks | grid.loaded_masks
    for kind in np.unique(grid.node_kinds).tolist():
        slots = np.unique(grid.cell.slots[grid.cell.ends == kind]).tolist()
        masks = [
            sum(1 << s for s in chosen) for count in range(len(slots) + 1) for chosen in combinations(slots, count)
        ]
        keys |= {(kind, mask | extra) for mask in masks for extra in {0, *terminals[grid.node_kinds == kind].tolist()}}
    directions, reaches = grid.cell.directions, grid.cell.reaches
    return sorted((k, m) for k, m in keys if m and shapes.arms_fit(tuple(directions[grid.slots_of(m)]), reaches[k]))


def _summary(reference: ReferenceComponent, library: Library) -> Arrays:
    """The Schur complement, and the stress operator at the few points that can hold the peak.

    They are chosen greedily, until they see the peak of many random deformations to 0.3%.
    """

    def compute() -> Arrays:
        part = library[reference]
        edge = np.isin(reference.triangles, boundary_edges(reference.triangles))
        operator = VON_MISES @ part.stress_operator[edge][..., : part.size]
        random = np.random.default_rng(0)
        # Forces and moments on the ports, of very different sizes: most real joints carry a few large ones.
        loads = random.normal(size=(part.size, _TRIALS)) * 10 ** random.uniform(-2, 0, (part.size, _TRIALS))
        loads[MODES - 1 :: MODES] = 0
        loads[1::MODES] *= 0.5
        loads[:, : _TRIALS // 10] += 0.1 * random.normal(size=(part.size, _TRIALS // 10))
        trials = np.linalg.pinv(part.schur, rcond=1e-10, hermitian=True) @ loads
        squares = sum((operator[:, k] @ trials) ** 2 for k in range(3))
        sees = np.asarray(squares >= 0.994 * np.max(squares, axis=0))
        chosen: list[int] = []
        while sees.size and len(chosen) < _MOST_POINTS:
            chosen.append(int(np.argmax(sees.sum(axis=1))))
            sees = sees[:, ~sees[chosen[-1]]]
        padded = np.resize(chosen, -(-len(chosen) // 4) * 4)
        return {"schur": part.schur, "stress": operator[padded].transpose(2, 1, 0).reshape(part.size, -1)}

    return cached(
        "screen", (reference.key, library.order, library.poisson_ratio, MODES, _MOST_POINTS, _TRIALS), compute
    )
