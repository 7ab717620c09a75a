"""``finish`` and ``load_design``: where a Problem, finishing and the stored files meet."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import parsed
from om_cwrom.finishing.design import Design
from om_cwrom.finishing.finish import finished, judged
from om_cwrom.finishing.method import FinishSettings
from om_cwrom.finishing.space import Layout, space_of
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin, labels, overrides
from om_cwrom.model.problem.reading import requirements_of
from om_cwrom.model.requirements import Requirements
from om_cwrom.outputs.folder import write_output
from om_cwrom.outputs.stored import read_design
from om_cwrom.rom.model import ReducedModel
from om_cwrom.structure.soundness import loose_instances


def finish(
    rom: om.Problem | ReducedModel,
    rho: ArrayLike | None = None,
    *,
    group: str | None = None,
    method: str = "verified",
    drop_below: float = 0.2,
    plugins: Sequence[Plugin] = (),
    seed: int = 0,
    effort: float = 1.0,
    progress: Callable[[str], None] | None = None,
) -> Design:
    """Turn an optimum into a solid structure with streamlined joints, and judge it at full order.

    ``finish(problem)`` designs for all that the Problem says of its lattice, or of the one at the path ``group``,
    and leaves the Problem as it was. ``finish(rom, rho)`` knows only the structure's own loads and ``plugins``.

    ``"verified"`` searches for the best design that meets every requirement; ``effort`` scales how long.
    ``"threshold"`` is the paper's recipe: drop what is below ``drop_below``. Either way, read the design's
    ``status``. The final analysis always uses quadratic elements.
    """
    settings = parsed(FinishSettings, method=method, drop_below=drop_below, seed=seed, effort=effort)
    if isinstance(rom, om.Problem) and rho is not None:
        raise InputError("is read from the Problem, so set it there", "rho")
    with _stated(rom, group, plugins) as (requirements, optimum):
        densities = requirements.rom.densities(optimum if isinstance(rom, om.Problem) else rho)
        outcome, densities = finished(requirements, densities, settings, progress or (lambda _: None))
    return Design(requirements, densities, outcome, write_output)


def load_design(
    rom: om.Problem | ReducedModel,
    folder: str | os.PathLike | None,
    *,
    group: str | None = None,
    plugins: Sequence[Plugin] = (),
) -> Design:
    """Judge the design saved in ``folder`` by a Problem, or under the loads of a reduced model.

    With None for the folder it is the solid ground structure. ``group`` and ``plugins`` are as for :func:`finish`.
    """
    with _stated(rom, group, plugins) as (requirements, _):
        ground = requirements.rom.structure
        space = space_of(ground)
        if folder is None:
            rho, layout, structure = None, Layout(np.ones(len(space.instances), bool), space.no_stubs()), ground
        else:
            rho, layout = read_design(Path(folder), space)
            if (trimmed := space.trimmed(layout)) is None or (trimmed.members & ~layout.members).any():
                raise InputError(f"do not all reach a support through the design in {folder}", "loads")
            structure = space.build(layout)
            if loose_instances(structure).any():
                raise InputError(f"leave a part of the design in {folder} free to move", "supports")
        return Design(requirements, rho, judged(requirements, layout, structure), write_output)


@contextmanager
def _stated(
    source: om.Problem | ReducedModel, group: str | None, plugins: Sequence[Plugin]
) -> Iterator[tuple[Requirements, np.ndarray | None]]:
    """What a Problem or a bare model requires, and the Problem's densities."""
    if not isinstance(source, om.Problem):
        if not isinstance(source, ReducedModel):
            raise InputError(f"expected an OpenMDAO Problem or a ReducedModel, got {source!r}")
        if group is not None:
            raise InputError("applies only to a Problem", "group")
        labels(plugins)
        if all(overrides(plugin, "check") or not overrides(plugin, "setup") for plugin in plugins):
            yield Requirements(source, plugins), None
            return
        # A plug-in without a check states its limits only in the model.
        source = om.Problem(LatticeGroup(rom=source, plugins=list(plugins)), reports=False).setup()
    with requirements_of(source, group, plugins) as stated:
        yield stated
