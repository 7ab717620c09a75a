"""From a Problem or a bare model to requirements, and from those to the chosen method's outcome."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import ReducedModel, in_default_basis
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import AnyStructure, require_ground
from om_cwrom.core.tables import FinishSettings
from om_cwrom.finishing.family import method_of
from om_cwrom.finishing.method import Journal, Method, Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.problem.finding import chosen_lattice, lattices_in
from om_cwrom.model.problem.reading import require_vectors, requirements_of, with_setups
from om_cwrom.model.problem.wiring import Wiring
from om_cwrom.model.requirements import Requirements


def ground_in(source: om.Problem | ReducedModel, group: str | None, rho: ArrayLike | None = None) -> AnyStructure:
    """The structure of a model, or that of the Problem's lattice at the path ``group``."""
    if isinstance(source, om.Problem):
        if rho is not None:
            raise InputError("is read from the Problem, so set it there", "rho")
        with plugins_blamed():
            require_vectors(source)
        return chosen_lattice(lattices_in(Wiring(source.model)), group).ground
    if not isinstance(source, ReducedModel):
        raise InputError(f"expected an OpenMDAO Problem or a ReducedModel, got {source!r}")
    if group is not None:
        raise InputError("applies only to a Problem", "group")
    return source.structure


@contextmanager
def stated(
    source: om.Problem | ReducedModel, group: str | None, plugins: Sequence[Plugin], settings: FinishSettings
) -> Iterator[tuple[Requirements, np.ndarray | None]]:
    """All that a Problem or a bare model requires, and the Problem's densities."""
    with ExitStack() as stack:
        if isinstance(source, om.Problem):
            requirements, rho = stack.enter_context(requirements_of(source, group, plugins))
        else:
            requirements, rho = Requirements(source, plugins), None
        yield stack.enter_context(with_setups(replace(requirements, limits=settings.limits))), rho


def finished(
    requirements: Requirements,
    rho: ArrayLike | None,
    settings: FinishSettings,
    say: Callable[[str], None],
    journal: Journal,
) -> tuple[np.ndarray, Outcome]:
    """The densities once they obey the restrictions, and the outcome."""
    ground, rho = requirements.rom.structure, requirements.rom.densities(rho)
    require_ground(ground)
    require_purpose(ground, requirements.restriction)
    with serial_blas(), shown_in(ground.units):
        task = Task(
            requirements, in_default_basis(requirements.rom), obeying(requirements, rho), settings, say, journal
        )
        return task.rho, method_of(ground, settings).finish(task)


def require_possible(requirements: Requirements, method: Method, settings: FinishSettings) -> None:
    method.require_plugins(requirements.rom.structure.ground, settings, requirements.plugins)
    if not requirements.following:  # or the loads are not known yet
        method.require_possible(requirements.rom.structure, settings, requirements.stress_shares)


def obeying(requirements: Requirements, rho: np.ndarray) -> np.ndarray:
    """The densities once the restrictions are applied."""
    if requirements.restriction is None:
        return rho
    matrix, offset = requirements.restriction.density_map()
    return matrix @ rho + offset


def require_purpose(ground: AnyStructure, restriction: Restriction | None) -> None:
    if not ground.loads and (restriction is None or not np.any(restriction.solid)):
        raise InputError(
            "are needed for a design: the lightest structure that carries only its own weight is none", "loads"
        )
    if not ground.forces.any() and not ground.body_forces and not any(load.moment for load in ground.loads):
        raise InputError("are all zero, so there is nothing to design for", "forces")
