"""A design that is judged as it is: the uncut structure, or a stored layout."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from om_cwrom.base.arrays import FLAG, WHOLE, Arrays, Rule, require, require_keys
from om_cwrom.base.errors import InputError
from om_cwrom.finishing.judging import findings_on, judged
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.ledger import PART, STRESS, Entry
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.designs.outcome import PlaneOutcome
from om_cwrom.plane.layouts.spaces import Layout, space_of
from om_cwrom.plane.rom.faces import plane_model, plane_structure
from om_cwrom.plane.rom.settings import PortSettings, require_room
from om_cwrom.plane.structures.soundness import require_held
from om_cwrom.plane.structures.structure import Structure

LAYOUT_RULES = {"members": Rule(FLAG, ("candidates",)), "stubs": Rule(WHOLE, ("joints",), lambda masks: masks >= 0)}


def uncut_outcome(requirements: Requirements) -> Outcome:
    if (ground := plane_structure(requirements.rom)).blank is not None:
        return _as_it_is(requirements, None, ground)
    space = space_of(ground)
    return _as_it_is(requirements, Layout(np.ones(len(space.instances), bool), space.no_stubs()), ground)


def restored_layout(requirements: Requirements, arrays: Arrays, path: Path) -> Outcome:
    if (ground := plane_structure(requirements.rom)).blank is not None:
        raise InputError(f"{path} holds the analysis of a lattice, and no design that fits the drawing")
    require_keys(arrays, path, *Layout._fields)
    space, layout = space_of(ground), Layout(arrays["members"], arrays["stubs"])
    fits = (len(layout.members), len(layout.stubs)) == (len(space.instances), len(space.no_stubs()))
    arms = 0 if ground.grid is None else ground.grid.slot_count
    require(fits and not (layout.stubs >> arms).any(), path, "its members and stubs do not fit its ground structure")
    require(layout.members.any() | ((trimmed := space.trimmed(layout)) is not None), path, "it has no members")
    if trimmed is None or (trimmed.members & ~layout.members).any():
        raise InputError(f"do not all reach a support through the design in {path}", "loads")
    require_held(structure := space.build(layout), path)
    return _as_it_is(requirements, layout, structure)


def _as_it_is(requirements: Requirements, layout: Layout | None, structure: Structure) -> Outcome:
    """Linear elements read stress low, so where those were asked for, the verdicts still come from quadratic ones."""
    rom = requirements.rom
    if plane_model(rom).settings.order == 2:
        return PlaneOutcome(judged(requirements, structure), layout=layout)
    try:
        require_room(structure, PortSettings(basis="full"), rom.backend)
    except InputError as error:
        why = f"linear elements read it low, and with quadratic ones {error.reason}"
        requirements = requirements.plus(stated=[Entry(STRESS, PART, why=why)])
        return PlaneOutcome(findings_on(requirements, structure, rom.full_order(structure).analyze()), layout=layout)
    findings = judged(requirements, structure)
    linear = replace(findings, analysis=rom.full_order(findings.analysis.structure).analyze(), is_linear=True)
    note = "The figures and pictures are those of linear elements, as asked. The limits are judged with quadratic ones."
    return PlaneOutcome(linear, [note], layout)
