"""From relaxed densities to a design that can be saved."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import parsed
from om_cwrom.base.threads import serial_blas
from om_cwrom.files.output import write_output
from om_cwrom.files.stored import read_design
from om_cwrom.files.tables import FinishSettings
from om_cwrom.finishing.judge import Judge
from om_cwrom.finishing.result import Result
from om_cwrom.finishing.search import Search
from om_cwrom.finishing.space import Layout, space_of
from om_cwrom.finishing.starts import thresholded
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin, labels, overrides
from om_cwrom.model.problem.reading import requirements_of
from om_cwrom.model.requirements import Findings, Requirements
from om_cwrom.rom.model import ReducedModel, in_default_basis, restated
from om_cwrom.structure.restriction import Restriction
from om_cwrom.structure.soundness import loose_instances
from om_cwrom.structure.structure import Structure


class Design(Result):
    """A solid structure, analysed at full order. Made by :func:`finish` or :func:`load_design`."""

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> Path:
        """Write result.json, the report, the mesh, the exports and the pictures into ``folder``."""
        write_output(self, Path(folder), overwrite)
        return Path(folder)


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
    with _stated(rom, group, plugins) as (requirements, optimum), serial_blas():
        model, restriction = requirements.rom, requirements.restriction
        require_purpose(model.structure, restriction)
        densities = model.densities(optimum if isinstance(rom, om.Problem) else rho)
        if restriction is not None:
            matrix, offset = restriction.density_map()
            densities = matrix @ densities + offset
        space, quadratic = space_of(model.structure, restriction), in_default_basis(model, order=2)
        notes = []
        if settings.method == "verified":
            judge, say = Judge(quadratic, space, requirements), progress or (lambda _: None)
            layout, findings = Search(judge, densities, settings.seed or 0, settings.effort, say).run()
            notes += [
                f"The search passed over designs on which '{name}' had no value: {why}."
                for name, why in judge.gaps.items()
            ]
        else:
            layout, level = thresholded(space, space.strengths(densities), settings.drop_below)
            if level < settings.drop_below:
                notes.append(f"Dropping below {settings.drop_below:g} cuts off a load, so {level:.3g} was used.")
            findings = requirements.judge(quadratic.full_order(space.build(layout)).analyze())
    return _design(requirements, densities, findings, layout, notes)


def require_purpose(ground: Structure, restriction: Restriction | None) -> None:
    if not ground.loads and (restriction is None or not np.any(restriction.solid)):
        raise InputError(
            "are needed for a design: the lightest structure that carries only its own weight is none",
            "loads",
        )
    if not ground.forces.any() and not ground.body_forces:
        raise InputError("are all zero, so there is nothing to design for", "forces")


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
        findings, notes = _judged(requirements, structure)
    return _design(requirements, rho, findings, layout, notes)


def _judged(requirements: Requirements, structure: Structure) -> tuple[Findings, list[str]]:
    """Linear elements read stress low, so even where they are asked for, the verdicts come from quadratic ones."""
    rom = requirements.rom
    if rom.settings.order == 2:
        return requirements.judge(rom.full_order(structure).analyze()), []
    try:
        quadratic = ReducedModel(structure, basis="full", backend=rom.backend)
    except InputError as error:
        findings = requirements.judge(rom.full_order(structure).analyze())
        why = f"linear elements read it low, and with quadratic ones {error.reason}"
        return replace(findings, unchecked=findings.unchecked | {"stress": why}), []
    findings = requirements.judge(quadratic.analyze())
    note = "The figures and pictures are those of linear elements, as asked. The limits are judged with quadratic ones."
    return replace(findings, analysis=rom.full_order(findings.analysis.structure).analyze()), [note]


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


def _design(
    requirements: Requirements, rho: np.ndarray | None, findings: Findings, layout: Layout, notes: Sequence[str] = ()
) -> Design:
    rom = restated(requirements.rom, findings.analysis.structure.ground)
    return Design(rom, rho, findings, layout, tuple(requirements.plugins), (*requirements.notes, *notes))
