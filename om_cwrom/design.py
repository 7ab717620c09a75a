"""From relaxed densities to a design that can be saved."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.files.output import write_output
from om_cwrom.files.stored import read_design
from om_cwrom.files.tables import FinishSettings
from om_cwrom.finishing.judge import Judge, final_verdicts
from om_cwrom.finishing.result import Result
from om_cwrom.finishing.search import Search
from om_cwrom.finishing.space import Layout, space_of
from om_cwrom.finishing.starts import thresholded
from om_cwrom.plugin import Plugin, joint_restriction
from om_cwrom.rom.model import ReducedModel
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
    rom: ReducedModel,
    rho: ArrayLike,
    *,
    method: str = "verified",
    drop_below: float = 0.2,
    plugins: Sequence[Plugin] = (),
    seed: int = 0,
    effort: float = 1.0,
    progress: Callable[[str], None] | None = None,
) -> Design:
    """Turn densities into a solid structure with streamlined joints, and analyse it at full order.

    ``"verified"`` searches for the lightest design that meets the stress limit and every plug-in's check;
    ``effort`` scales how long. ``"threshold"`` is the paper's recipe: drop what is below ``drop_below``.
    Either way, read the design's ``verified``. The final analysis always uses quadratic elements.
    """
    settings = FinishSettings._parse(method=method, drop_below=drop_below, seed=seed, effort=effort)
    restriction = joint_restriction(plugins, rom.structure)
    require_purpose(rom.structure, restriction)
    densities = rom.densities(rho)
    if restriction is not None:
        matrix, offset = restriction.density_map()
        densities = matrix @ densities + offset
    space, quadratic = space_of(rom.structure, restriction), rom._default_basis(order=2)
    notes = []
    with serial_blas():
        if settings.method == "verified":
            search = Search(
                Judge(quadratic, space, plugins),
                densities,
                settings.seed or 0,
                settings.effort,
                progress or (lambda _: None),
            )
            layout, analysis, checks = search.run()
        else:
            layout, level = thresholded(space, space.strengths(densities), settings.drop_below)
            if level < settings.drop_below:
                notes.append(f"Dropping below {settings.drop_below:g} cuts off a load, so {level:.3g} was used.")
            analysis = quadratic.full_order(space.build(layout)).analyze()
            checks = final_verdicts(plugins, analysis)
    return Design(rom, densities, analysis, checks, layout, plugins, notes)


def require_purpose(ground: Structure, restriction: Restriction | None) -> None:
    if not ground.loads and (restriction is None or not np.any(restriction.solid)):
        raise InputError(
            "are needed for a design: the lightest structure that carries only its own weight is none",
            "loads",
        )


def load_design(rom: ReducedModel, folder: str | os.PathLike | None, *, plugins: Sequence[Plugin] = ()) -> Design:
    """Analyse the design saved in ``folder`` under the loads of ``rom``; with None, the solid ground structure."""
    space = space_of(rom.structure)
    if folder is None:
        rho, layout = None, Layout(np.ones(len(space.instances), bool), space.no_stubs())
        structure = rom.structure
    else:
        rho, layout = read_design(Path(folder), space)
        if (trimmed := space.trimmed(layout)) is None or (trimmed.members & ~layout.members).any():
            raise InputError(f"do not all reach a support through the design in {folder}", "loads")
        structure = space.build(layout)
        if loose_instances(structure).any():
            raise InputError(f"leave a part of the design in {folder} free to move", "supports")
    analysis = rom.full_order(structure).analyze()
    return Design(rom, rho, analysis, final_verdicts(plugins, analysis), layout, plugins)
