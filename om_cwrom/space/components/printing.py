"""The plug-in for ``[printing]``, and the rules by which an optimizer keeps to it."""

from numbers import Real
from typing import Annotated, Any

import autograd.numpy as anp
import numpy as np
from pydantic import BeforeValidator, Field

from om_cwrom.algebra.tracing import segment_sums, taken
from om_cwrom.base.display import coordinates, length, place
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Length, Number, Settings, parsed
from om_cwrom.components.limits import LocalRules
from om_cwrom.core.model import Analysis
from om_cwrom.core.operators import CAUTION
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.verdict import Verdict
from om_cwrom.model.plugin import Plugin
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.structures.feet import SIDES
from om_cwrom.space.structures.lattice import SpaceLattice, lattice_of
from om_cwrom.space.structures.overhangs import METAL_ANGLE, Overhangs
from om_cwrom.space.structures.soundness import named

FAULTS = "struts and balls that cannot be printed"
_SLACK = 0.05  # of a density, by which a strut may be denser than all that hold up its joint


def _direction(value: Any) -> Any:
    if isinstance(value, str) and (word := value.strip().lower().replace("−", "-")) in (*SIDES, *"xyz"):
        return SIDES[word if word in SIDES else f"+{word}"].tolist()
    vector = np.asarray(value, object)
    if vector.shape == (3,) and all(isinstance(x, Real) for x in vector) and 0 < np.linalg.norm(value) < np.inf:
        return (np.array(value) / np.linalg.norm(value)).tolist()
    raise ValueError(f'must be a side such as "+z", or a vector such as [0, 0, 1], got {value!r}')


class PrintingTable(Settings):
    """The ``[printing]`` table."""

    up: Annotated[tuple[Number, Number, Number], BeforeValidator(_direction)] = (0.0, 0.0, 1.0)
    min_angle: Annotated[Number, Field(ge=0, le=90)] = METAL_ANGLE
    max_bridge: Annotated[Length, Field(ge=0)] = 0.0

    def overhangs(self, graph: Graph) -> Overhangs:
        return Overhangs(graph, np.array(self.up), self.min_angle, self.max_bridge)


class Printing(Plugin):
    """The lattice can be printed along ``up`` without supports inside it.

    Each strut rises at ``min_angle`` degrees or more, or is no longer than ``max_bridge``. And no ball starts in
    mid-air: it is among the lowest joints, or such a steep strut comes to it from below. A plate that hangs flat
    over the lattice must bridge from foot to foot, and keeps all of those.
    """

    def __init__(self, up: Any = "+z", min_angle: float = METAL_ANGLE, max_bridge: float | str = 0.0) -> None:
        self.table = parsed(PrintingTable, up=up, min_angle=min_angle, max_bridge=max_bridge)

    def restrict(self, structure: Any) -> Restriction:
        if not isinstance(structure, SpaceLattice):
            raise InputError("applies only to a space lattice")
        overhangs, is_prop = self.table.overhangs(graph := structure.drawn), np.zeros(len(structure), bool)
        for plate in overhangs.ceilings:
            is_prop |= graph.on_plates[graph.struts[:, 1], plate]
        return Restriction(solid=is_prop & (kept := overhangs.buildable()), empty=~kept & ~structure.is_loaded)

    def setup(self, group: Any) -> None:
        rules = _PrintingRules(rom=group.rom, table=self.table)
        group.add_subsystem(group.name_for(self), rules, promotes_inputs=[("rho", group.density), "*"])

    def check(self, analysis: Analysis) -> Verdict:
        design = lattice_of(analysis)
        overhangs = self.table.overhangs(design.graph)
        every = np.ones(len(design), bool)
        hanging = np.reshape([at for span, at in overhangs.spans(every) if span > self.table.max_bridge], (-1, 3))
        places = np.r_[design.centres[overhangs.is_too_flat], design.joints[overhangs.in_mid_air(every)], hanging]
        return Verdict(len(places), 0, FAULTS, at=tuple(places[0].tolist()) if len(places) else None)

    def report(self, analysis: Analysis) -> dict[str, str]:
        overhangs = self.table.overhangs(graph := lattice_of(analysis).graph)
        bridges = graph.lengths[~overhangs.is_steep]
        return {
            "built along": next(
                (side for side, unit in SIDES.items() if np.array_equal(unit, self.table.up)),
                coordinates(self.table.up, 3),
            ),
            f"struts flatter than {self.table.min_angle:g}°": f"{len(bridges):,}"
            + f", up to {length(bridges.max(initial=0), 3)} long" * bool(len(bridges)),
            "balls that start in mid-air": f"{overhangs.in_mid_air(np.ones(len(graph.struts), bool)).sum():,}",
        }

    def require_possible(self, ground: SpaceLattice, keeps_all: bool) -> None:
        """Say at once what no design can mend."""
        overhangs = self.table.overhangs(graph := ground.drawn)
        kept, advice = overhangs.buildable(), "Choose another up, a smaller min_angle or a longer max_bridge"
        pieces, plating = graph.pieces(kept), ground.plating
        on_plates = [len(ground) + plating.bodies_under(hold.patch) for hold in plating.holds] if plating else []
        on_feet = np.flatnonzero(kept & (ground.holders[graph.struts[:, 1]] >= 0).any(axis=1))
        held = np.isin(pieces, pieces[np.concatenate([on_feet, *on_plates])])
        loaded = np.r_[np.flatnonzero(ground.is_loaded), len(ground) : len(pieces)]
        for strut in np.flatnonzero(~kept & (ground.is_loaded | keeps_all)).tolist():
            angle, size = np.degrees(np.arcsin(min(abs(overhangs.rises[strut]), 1))), length(graph.lengths[strut], 4)
            why = (
                f"rises at {angle:.0f}° and is {size} long"
                if overhangs.is_too_flat[strut]
                else "would start in mid-air"
            )
            if ground.is_loaded[strut]:
                raise InputError(f"{named(graph, strut)} carries a load, but {why}. {advice}", "printing")
            raise InputError(f"{named(graph, strut)} {why}. {advice}, or turn keep_struts off", "printing")
        for strut in loaded[~held[loaded]].tolist():
            raise InputError(f"no printable struts lead from {named(graph, strut)} to a support. {advice}", "printing")
        for number, (span, at) in zip(overhangs.ceilings, overhangs.spans(kept), strict=True):
            if plating is not None and span > self.table.max_bridge:
                raise InputError(
                    f"the plate '{plating.plates[number].name}' hangs flat over the lattice, and would have to bridge "
                    f"{length(1.001 * span, 4)} at {place(at, digits=4)}. Choose another up, or a longer max_bridge",
                    "printing",
                )
        for strut in loaded[pieces[loaded] != pieces[loaded[:1]]].tolist():
            ends = f"{named(graph, int(loaded[0]))} to {named(graph, strut)}"
            raise InputError(f"the design must be one piece, and no printable struts join {ends}. {advice}", "printing")


class _PrintingRules(LocalRules):
    """As its joints move, a steep strut stays steep and a bridge stays short. A strut's joints are held up."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("table", types=PrintingTable, recordable=False)

    def setup(self) -> None:
        lattice = lattice_of(self.rom)
        self._drawn = drawn = self.options["table"].overhangs(lattice.drawn)
        self._is_free = ~drawn.is_on_plate & ~lattice.drawn.is_face
        self.add_density()
        self.add_shape()
        self.add_rules(rho=np.zeros(self.count), **lattice.shape)

    def usages(self, **inputs: Any) -> Any:
        drawn, rho = self._drawn, inputs["rho"]
        graph, count = drawn.graph.moved(inputs["joint_shift"]), len(self._is_free)
        rises = anp.dot(graph.frames[:, 2], drawn.up) * np.sign(drawn.rises)
        # Each is eased to where it was drawn, if that is nearer its limit than the optimizer's tolerance.
        least = np.minimum(np.sin(np.radians(drawn.min_angle)) + CAUTION, np.abs(drawn.rises))
        longest = np.maximum(drawn.max_bridge / (1 + CAUTION), drawn.graph.lengths)
        shapes = anp.where(drawn.is_steep, 1 + least - rises, graph.lengths / longest)
        held = segment_sums(anp.ravel(rho[:, None] * drawn.props), graph.end_joints, count)
        standing = self._is_free[graph.struts] * (1 - _SLACK + rho[:, None] - taken(held, graph.struts))
        return anp.concatenate([inputs["presence"] * shapes * ~drawn.is_too_flat, anp.ravel(standing)])[None]
