"""What a ``Restriction`` means for a space lattice."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from om_cwrom.base.errors import InputError
from om_cwrom.core.families import read_points
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.verdict import Verdict
from om_cwrom.space.plates.surface import pieces_at
from om_cwrom.space.structures.lattice import SpaceLattice

_ALIKE = 1e-4


def keeping_clear(lattice: SpaceLattice, area: Any) -> Restriction:
    box = np.sort(read_points(area, (2, 3), "area"), axis=0)
    for piece in _plates_in(lattice, box):
        assert lattice.plating is not None
        raise InputError(
            f"reaches into the plate '{lattice.plating.plates[lattice.plating.plates.owners[piece, 0]].name}'", "within"
        )
    return Restriction(empty=lattice.touching(box), area=box)


def _plates_in(lattice: SpaceLattice, box: np.ndarray) -> np.ndarray:
    return pieces_at(lattice.plating.plates, lattice.plate_thickness, box) if lattice.plating else np.empty(0, int)


def forbidden_area(restriction: Restriction, _: SpaceLattice) -> Any:
    """Empty struts enclose nothing."""
    return restriction.area


def breaches(restriction: Restriction, design: SpaceLattice) -> Verdict:
    """Tied struts must have one shape too. A strut that has grown into the box counts as well."""
    ground, shape, wrong = design.ground, design.ground_shape, np.zeros(len(design), bool)
    for name, projection in shape_ties(ground, [restriction]).items():
        values = shape[name]
        scale = design.diameter.min() if name == "joint_shift" else values
        off = (
            (np.abs(values - (projection @ values.ravel()).reshape(values.shape)) > _ALIKE * scale)
            .reshape(len(values), -1)
            .any(1)
        )
        if name == "plate_thickness":
            off = (ground.drawn.on_plates & off).any(axis=1)
        wrong |= (off if name in ("diameter", "flare") else off[ground.struts].any(axis=1))[design.source]
    count = Restriction.merged([restriction], ground).breaches(design) + int(wrong.sum())
    if restriction.area is not None:
        wrong |= (touching := design.touching(restriction.area))
        count = max(count, int(touching.sum()) + len(_plates_in(design, restriction.area)))
    at = tuple(design.centres[wrong][0].tolist()) if wrong.any() else None
    return Verdict(count, 0, "struts out of place", at=at)


def shape_ties(ground: SpaceLattice, restrictions: Sequence[Restriction]) -> dict[str, sp.csr_array]:
    """For each shape input that they tie, the matrix that makes its flat values obey them by taking means."""
    if all(each.ties is None for each in restrictions):
        return {}
    tied = Restriction.merged([Restriction(ties=each.ties) for each in restrictions], ground)
    found, mirrors = (
        {"diameter": tied.density_map()[0]},
        [_images(ground, *each.mirror) for each in restrictions if each.mirror],
    )
    for name in mirrors[0] if mirrors else ():
        means = [(sp.eye_array(each[name].shape[0]) + each[name]) / 2 for each in mirrors]
        found[name] = reduce(lambda first, second: first @ second, [*means, *means[-2::-1]])
        for _ in range(8 * (len(means) > 1)):  # mirrors that are not square to each other need a few turns
            found[name] = found[name] @ found[name]
    return found


def _images(ground: SpaceLattice, point: np.ndarray, normal: np.ndarray) -> dict[str, sp.sparray]:
    turn, joints = np.eye(3) - 2 * np.outer(normal, normal), ground.drawn.joints - point
    ends = (np.array([[2, 1], [1, 2]]) / 3 @ joints[ground.struts]).reshape(-1, 3)
    of_joints, of_ends = (
        sp.eye_array(len(each), format="csr")[KDTree(each).query(each @ turn)[1]] for each in (joints, ends)
    )
    found = {"flare": of_ends, "ball_scale": of_joints, "joint_shift": sp.kron(of_joints, turn.round(12), "csr")}
    if ground.plating is not None:
        normals = ground.plating.plates.normals
        found["plate_thickness"] = sp.eye_array(len(normals), format="csr")[(normals @ turn @ normals.T).argmax(axis=1)]
    return found
