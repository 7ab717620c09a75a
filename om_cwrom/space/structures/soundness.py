"""What keeps a graph from being one solid that stands. Each fault is refused by name, before anything is solved."""

from contextlib import nullcontext
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from om_cwrom.base.display import SI, coordinates, length, place, shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.core.doubts import of_load, of_material
from om_cwrom.space.plates.plating import RIM_IN_DISC
from om_cwrom.space.plates.shapes import THICKEST_IN_CORNER, THINNEST
from om_cwrom.space.solids.crossing import collisions
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.sizes import IN_LINE, Struts
from om_cwrom.space.structures.lattice import SpaceLattice

_SHARP = np.radians(35.0)  # below this, a ball outweighs the two struts that it parts
_LISTED = 3
_WIDEST_ON_PLATE = (
    3.0  # a rim's radius over the thickness. Under a wider foot, a plate bends in more ways than it has modes.
)
_SOUND: WeakKeyDictionary[Graph, np.ndarray] = WeakKeyDictionary()  # the last sizes that were found to fit


class Unsound(InputError):
    """The struts make no sound solid. The ``fault`` is kept apart from the advice, which suits a lattice as drawn."""

    def __init__(self, fault: str, advice: str) -> None:
        super().__init__(f"{fault}. {advice}", "lattice")
        self.fault = fault

    def __reduce__(self) -> tuple:
        return InputError, (self.reason, self.key)


def named(graph: Graph, strut: int) -> str:
    """After the struts come the solids of plates."""
    if graph.bases is not None and strut >= len(graph.struts):
        plates = graph.bases.plating.plates
        return f"the plate '{plates[plates.owners[plates.bodies == strut - len(graph.struts)][0, 0]].name}'"
    start, end = graph.joints[graph.struts[strut]]
    if graph.is_cap[strut].all():
        return f"strut {strut} from {place(start)} to {place(end)}"
    return f"the foot of the joint at {place(start)}"


def require_apart(graph: Graph, only_feet: bool = False) -> None:
    """No ball can part two struts that leave it in one direction."""
    struts = np.sort(graph.pairs[graph.apart < IN_LINE] // 2)
    if len(struts := struts[~graph.is_cap[struts].all(axis=(1, 2))] if only_feet else struts):
        _refuse_collision(graph, struts, None)


def require_solid(lattice: SpaceLattice) -> None:
    graph = lattice.graph
    if not np.array_equal(_SOUND.get(graph, ()), lattice.solids.sizes):
        with shown_in(lattice.units) if lattice.units != SI else nullcontext():
            require_apart(graph)
            _require_fit(lattice)
            _require_footing(lattice)
            if len((found := collisions(graph, lattice.solids))[0]):
                _refuse_collision(graph, *found)
        _SOUND[graph] = lattice.solids.sizes


def _require_fit(lattice: SpaceLattice) -> None:
    graph, shares = lattice.graph, lattice.solids.crowding
    if not (misfits := np.argsort(-shares, kind="stable")[: (shares > 1).sum()]).size:
        return
    worst, is_foot = misfits[0], ~graph.is_cap[misfits].all(axis=1)
    listed = "; ".join(
        f"{named(graph, strut)} is {length(graph.lengths[strut], 4)} long and needs "
        f"{length(shares[strut] * graph.lengths[strut], 3)}"
        for strut in misfits[:_LISTED]
    )
    mends = [f"make the struts thinner, {np.floor(1e3 / shares[worst]) / 10:g}% of their diameter at most"]
    if is_foot.any():
        mends.append(
            f"give the feet a standoff of {length(1.005 * (shares * graph.lengths)[misfits[is_foot]].max(), 3)} or more"
        )
    if not is_foot.all():
        mends += [f"make the lattice {1.005 * shares[misfits[~is_foot]].max():.3g} times as coarse"]
        mends += ["set merge_short = true, which joins the two ends of each such strut"]
    sharp, near = "", np.isin(graph.end_joints[graph.pairs[:, 0]], graph.struts[worst])
    if near.any() and (angle := graph.apart[near].min()) < _SHARP:
        joint = graph.joints[graph.end_joints[graph.pairs[near][graph.apart[near].argmin(), 0]]]
        sharp = f". The ball at {place(joint)} is large because two struts meet there at only {np.degrees(angle):.0f}°"
    raise Unsound(
        f"the balls and flares do not fit on {len(misfits):,} of its {len(shares):,} struts: {listed}"
        f"{'; and more' * (len(misfits) > _LISTED)}{sharp}",
        f"To mend it, {', or '.join(mends)}",
    )


def _refuse_collision(graph: Graph, struts: np.ndarray, places: np.ndarray | None) -> None:
    (first, second), more = struts[0], f", and {len(struts) - 1:,} more pairs collide" * (len(struts) > 1)
    where = "lies along" if places is None else "runs into"
    near = "" if places is None else f", near {place(places[0], digits=4)}"
    mend = "Put a joint where they cross, move them apart or make them thinner"
    if places is None:
        mend = "Leave one out, or if they end close together, set merge_short = true"
    if not graph.is_cap[second].all():
        mend = "Choose only joints whose side is open, or another side, or a shorter standoff"
    raise Unsound(f"{named(graph, second)} {where} {named(graph, first)}{near}{more}", mend)


def _require_footing(lattice: SpaceLattice) -> None:
    """The plates' model holds only within these bounds."""
    if (plating := lattice.plating) is None:
        return
    plates, graph, rows = plating.plates, lattice.graph, lattice.graph.standing
    for number, (plate, thickness) in enumerate(zip(plates.plates, lattice.plate_thickness, strict=True)):
        most = THICKEST_IN_CORNER if any(number in corner.plates for corner in plates.corners) else np.inf
        if not 0.999 * THINNEST <= thickness / plate.thickness <= 1.001 * most:
            bound = f"at least {THINNEST:g}" if thickness < plate.thickness else f"beside its corner at most {most:g}"
            fault = f"the plate '{plate.name}' is {length(thickness, 4)} thick, and must be {bound} times as thick"
            raise Unsound(f"{fault} as it was drawn", "Give it another thickness in [[plates]]")
    for row, usages in zip(rows, footing_usages(lattice.solids.some(rows)), strict=True):
        if usages.max() > 1:
            fault, advice = f"{named(graph, row)} is too wide for", "Make the struts thinner"
            if not usages.argmax():
                raise Unsound(f"{fault} the plate's edge, a washer or another foot", advice)
            least = usages[1] * lattice.plate_thickness[graph.on_plates[graph.struts[row, 1]].argmax()]
            raise Unsound(f"{fault} so thin a plate", f"{advice}, or the plate {length(1.01 * least, 3)} thick")


def footing_usages(feet: Struts) -> Any:
    """(feet, 2): each rim over what its disc allows, and over what the plate's thickness does. This can be traced."""
    return feet.rims[:, 1:] / (np.array([RIM_IN_DISC, _WIDEST_ON_PLATE]) * feet.sizes[:, [9, 8]])


def require_one_piece(graph: Graph) -> None:
    pieces = graph.pieces()
    if pieces.max():
        sizes = np.bincount(pieces)
        first = int(np.argmax(pieces == sizes.argmin()))
        raise InputError(
            f"its struts fall into {len(sizes):,} pieces: {named(graph, first)} is "
            f"on a loose island of {sizes.min():,}. Join that to the rest, or leave it out",
            "lattice",
        )


def _free_motion(lattice: SpaceLattice, among: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """One that the supports at these joints and on the plates allow, and the directions that they hold.

    The joints are stiff, so one piece can only move as a whole.
    """
    held, axes = np.nonzero(lattice.holders[among] >= 0)
    points, plating = lattice.joints[among[held]], lattice.plating
    centre, size = (
        (plating.centre, plating.plates.size) if plating else (points[:1], np.ptp(lattice.joints, axis=0).max())
    )
    rows = np.eye(6)[axes]
    rows[:, 3:] += np.cross((points - centre) / size, rows[:, :3])
    if plating is not None:
        rows = np.concatenate([rows, *map(plating.held_rows, plating.holds)])
    stiffnesses, motions = np.linalg.eigh(rows.T @ rows)
    return None if stiffnesses[0] > 1e-10 * stiffnesses[-1] else motions[:, 0], np.flatnonzero(rows[:, :3].any(axis=0))


def is_held(lattice: SpaceLattice, among: np.ndarray) -> bool:
    """Whether the supports at these joints alone would hold it."""
    return _free_motion(lattice, among)[0] is None


def require_held(lattice: SpaceLattice) -> None:
    motion, axes = _free_motion(lattice, np.arange(len(lattice.joints)))
    if motion is None:
        return
    if free := [axis for number, axis in enumerate("xyz") if number not in axes]:
        how = f"slide along {' and '.join(free)}"
    else:
        axis = motion[3:] / motion[3:][np.abs(motion[3:]).argmax()]
        how = f"turn about an axis along {coordinates(axis.round(3), 3)}"
    raise InputError(f"leave the lattice a mechanism: it can {how}. Hold more joints, or more directions", "supports")


def suspect_units(lattice: SpaceLattice) -> list[str]:
    lines = of_material(lattice.material)
    for index, (force, feet) in enumerate(zip(lattice.forces, lattice.load_instances, strict=True)):
        if patch := lattice.plating and lattice.plating.loaded[index]:
            feet = np.flatnonzero(lattice.graph.on_plates[lattice.struts[:, 1], patch.plate])
        if len(feet):
            traction = float(np.linalg.norm(force) / (np.pi / 4 * lattice.diameter[feet] ** 2).sum())
            lines = lines or of_load(
                index, traction, lattice.material, "feet", "" if patch else ".force"
            )  # or a pressure
    return lines
