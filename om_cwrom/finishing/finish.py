"""Requirements and densities go in, and the chosen method's outcome comes out."""

from collections.abc import Callable

import numpy as np

from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import in_default_basis
from om_cwrom.core.restriction import Restriction
from om_cwrom.finishing.method import FinishSettings, Journal, Outcome, Task
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.search.layouts import require_ground
from om_cwrom.plane.search.threshold import drop_and_judge
from om_cwrom.plane.search.verified import search_and_verify
from om_cwrom.plane.sizing.method.stages import size_and_verify
from om_cwrom.plane.structures.structure import Structure

_METHODS: dict[str, Callable[[Task], Outcome]] = {
    "verified": search_and_verify,
    "threshold": drop_and_judge,
    "sized": size_and_verify,
}


def finished(
    requirements: Requirements, rho: np.ndarray, settings: FinishSettings, say: Callable[[str], None], journal: Journal
) -> tuple[Outcome, np.ndarray]:
    """The outcome, and the densities once they obey the restrictions."""
    ground, restriction = requirements.rom.structure, requirements.restriction
    require_ground(ground)
    require_purpose(ground, restriction)
    rho, method = obeying(requirements, rho), method_for(ground, settings)
    with serial_blas(), shown_in(ground.units):
        task = Task(requirements, in_default_basis(requirements.rom, order=2), rho, settings, say, journal)
        outcome = _METHODS[method](task)
    return outcome, rho


def method_for(ground: Structure, settings: FinishSettings) -> str:
    """A part that must fit inside its outline can only be sized."""
    if ground.blank is not None and settings.method != "sized" and "method" in settings.model_fields_set:
        raise InputError(
            f'must be "sized", or be left out. "{settings.method}" keeps the lattice\'s own struts, which neither fit '
            "inside the outline nor meet its holes and edges",
            "method",
        )
    return settings.method if ground.blank is None else "sized"


def obeying(requirements: Requirements, rho: np.ndarray) -> np.ndarray:
    """The densities once the restrictions are applied."""
    if requirements.restriction is None:
        return rho
    matrix, offset = requirements.restriction.density_map()
    return matrix @ rho + offset


def require_purpose(ground: Structure, restriction: Restriction | None) -> None:
    if not ground.loads and (restriction is None or not np.any(restriction.solid)):
        raise InputError(
            "are needed for a design: the lightest structure that carries only its own weight is none",
            "loads",
        )
    if not ground.forces.any() and not ground.body_forces and not any(load.moment for load in ground.loads):
        raise InputError("are all zero, so there is nothing to design for", "forces")
