"""``finish``, ``extract_frame`` and ``load_design``: where a Problem, finishing and the stored files meet."""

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
from om_cwrom.finishing.design import Design
from om_cwrom.finishing.finish import finished, judged, noting, obeying, require_purpose
from om_cwrom.finishing.method import FinishSettings, Journal, Outcome
from om_cwrom.finishing.sized.stages import best_frame, judged_again, site_for, solid_for, with_limits
from om_cwrom.finishing.space import Layout, space_of
from om_cwrom.frame.frame import Frame
from om_cwrom.frame.site import Limits
from om_cwrom.frame.solid import Solid
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin, labels, not_among, overrides
from om_cwrom.model.problem.reading import requirements_of
from om_cwrom.model.problem.sizing import Sizing, sizing_in
from om_cwrom.model.requirements import Requirements
from om_cwrom.outputs.folder import write_output
from om_cwrom.outputs.stored import read_design
from om_cwrom.rom.model import ReducedModel
from om_cwrom.structure.soundness import loose_instances
from om_cwrom.structure.structure import Structure

_ROOM = 1.5  # an interior-point optimizer starts best away from the limits


class _Default(str):
    """Equal to the word, and still told from it."""


_UNCHOSEN = _Default("verified")


def finish(
    rom: om.Problem | ReducedModel,
    rho: ArrayLike | None = None,
    *,
    group: str | None = None,
    method: str = _UNCHOSEN,
    drop_below: float = 0.2,
    plugins: Sequence[Plugin] = (),
    seed: int = 0,
    effort: float = 1.0,
    progress: Callable[[str], None] | None = None,
    min_width: float | str | None = None,
    max_width: float | str | None = None,
    min_radius: float | str | None = None,
) -> Design:
    """Turn an optimum into a solid structure with streamlined joints, and judge it at full order.

    ``finish(problem)`` designs for all that the Problem says of its lattice, or of the one at the path ``group``,
    and leaves the Problem as it was. ``finish(rom, rho)`` knows only the structure's own loads and ``plugins``.

    ``"verified"`` searches for the best struts to keep; ``effort`` scales how long. ``"sized"`` also gives each member
    its own width, inside ``min_width``, ``max_width`` and ``min_radius``, and moves the nodes. It is the method for a
    Problem with a ``SizingGroup``, whose members stay as they are joined, and for a part that fits inside its outline.
    ``"threshold"`` is the paper's recipe: drop what is below ``drop_below``. In any case, read the design's ``status``.
    Its analysis uses quadratic elements.
    """
    limits = {"min_width": min_width, "max_width": max_width, "min_radius": min_radius}
    chosen = {} if method is _UNCHOSEN else {"method": method}
    settings = parsed(FinishSettings, drop_below=drop_below, seed=seed, effort=effort, **chosen, **limits)
    if isinstance(rom, om.Problem) and rho is not None:
        raise InputError("is read from the Problem, so set it there", "rho")
    say = progress or (lambda _: None)
    if isinstance(rom, om.Problem) and (sizing := sizing_in(rom, group)) is not None:
        return _finish_sizing(sizing, settings, plugins, say)
    return finish_layout(rom, rho, settings, say, Journal(), group, plugins)


def finish_layout(
    source: om.Problem | ReducedModel,
    rho: ArrayLike | None,
    settings: FinishSettings,
    say: Callable[[str], None],
    journal: Journal,
    group: str | None = None,
    plugins: Sequence[Plugin] = (),
) -> Design:
    with _stated(source, group, plugins) as (requirements, optimum):
        densities = requirements.rom.densities(optimum if isinstance(source, om.Problem) else rho)
        outcome, densities = finished(requirements, densities, settings, say, journal)
    return Design(requirements, densities, outcome, write_output)


def _finish_sizing(
    sizing: Sizing, settings: FinishSettings, plugins: Sequence[Plugin], say: Callable[[str], None]
) -> Design:
    if settings.method == "threshold":
        raise InputError("is for densities, and this Problem sizes a frame", "method")
    with_limits(sizing, settings.min_width, settings.max_width, settings.min_radius)
    site, own = sizing.site, sizing.group.options["plugins"]
    plugins = [*own, *not_among(plugins, own)]
    plugins += not_among([author for author in site.authors if isinstance(author, Plugin)], plugins)
    require_purpose(sizing.frame().ground, site.restriction)
    with _stated(ReducedModel(site.ground), None, plugins, own) as (requirements, _), serial_blas():
        outcome = Outcome(None, solid_for(requirements, sizing, say, lambda _: None))
    return Design(requirements, site.rho, outcome, write_output)


def extract_frame(
    rom: ReducedModel,
    rho: ArrayLike,
    *,
    plugins: Sequence[Plugin] = (),
    min_width: float | str | None = None,
    effort: float = 0.0,
    seed: int = 0,
) -> Frame:
    """The layout ``rho`` as a frame for a ``SizingGroup``, whose members cannot change once it is set up.

    So it is first rid of the members that sizing would shed, under the stress limit, ``plugins`` and ``min_width``.
    With an ``effort``, it also tries other members, as ``"sized"`` does. Its widths leave room to every limit.
    """
    if not isinstance(rom, ReducedModel):
        raise InputError(f"expected a ReducedModel, got {rom!r}", "rom")
    labels(plugins)
    settings, requirements = (
        parsed(FinishSettings, min_width=min_width, effort=effort, seed=seed),
        Requirements(rom, plugins),
    )
    site = site_for(requirements, obeying(requirements, rom.densities(rho)), settings)
    with serial_blas():
        frame = best_frame(requirements, site, settings, lambda *_: None)
    return replace(frame, widths=_ROOM * frame.widths)


def load_design(
    rom: om.Problem | ReducedModel,
    folder: str | os.PathLike | None,
    *,
    group: str | None = None,
    plugins: Sequence[Plugin] = (),
    min_width: float | str | None = None,
    max_width: float | str | None = None,
    min_radius: float | str | None = None,
) -> Design:
    """Judge the design saved in ``folder`` by a Problem, or under the loads of a reduced model.

    With None for the folder it is the solid ground structure. ``group`` and ``plugins`` are as for :func:`finish`.
    A sized design is held to the limits of manufacture that it was made for, or to those that are given here.
    """
    settings = parsed(FinishSettings, min_width=min_width, max_width=max_width, min_radius=min_radius)
    limits = {key: value for key in Limits._fields if (value := getattr(settings, key)) is not None}
    if isinstance(rom, om.Problem) and sizing_in(rom, group) is not None:
        raise InputError("a saved design is judged by a lattice's Problem or by a ReducedModel, not by a SizingGroup")
    with _stated(rom, group, plugins) as (requirements, _):
        ground = requirements.rom.structure
        if folder is None and ground.blank is not None:
            why = "this is the lattice, which only stands in for the part; run gives a design that fits the drawing"
            requirements = replace(requirements, unchecked={**requirements.unchecked, "fit": why})
            return Design(requirements, None, judged(requirements, None, ground), write_output)
        if folder is None:
            space = space_of(ground)
            rho, layout, structure = None, Layout(np.ones(len(space.instances), bool), space.no_stubs()), ground
        else:
            rho, stored = read_design(Path(folder), ground)
            if isinstance(stored, Solid):
                _require_held(stored, folder)
                return Design(
                    requirements, rho, Outcome(None, judged_again(requirements, stored, limits)), write_output
                )
            space = space_of(ground)
            if (trimmed := space.trimmed(stored)) is None or (trimmed.members & ~stored.members).any():
                raise InputError(f"do not all reach a support through the design in {folder}", "loads")
            layout, structure = stored, space.build(stored)
            _require_held(structure, folder)
        return Design(requirements, rho, noting(judged(requirements, layout, structure), limits), write_output)


def _require_held(structure: Structure, folder: str | os.PathLike) -> None:
    if loose_instances(structure).any():
        raise InputError(f"leave a part of the design in {folder} free to move", "supports")


@contextmanager
def _stated(
    source: om.Problem | ReducedModel, group: str | None, plugins: Sequence[Plugin], sizing: Sequence[Plugin] = ()
) -> Iterator[tuple[Requirements, np.ndarray | None]]:
    """What a Problem or a bare model requires, and the Problem's densities.

    The plug-ins in ``sizing`` are those of a ``SizingGroup``, where they can state their limits instead.
    """
    if not isinstance(source, om.Problem):
        if not isinstance(source, ReducedModel):
            raise InputError(f"expected an OpenMDAO Problem or a ReducedModel, got {source!r}")
        if group is not None:
            raise InputError("applies only to a Problem", "group")
        labels(plugins)
        unstated = [plugin for plugin in plugins if not (plugin in sizing and overrides(plugin, "setup_sizing"))]
        if all(overrides(plugin, "check") or not overrides(plugin, "setup") for plugin in unstated):
            yield Requirements(source, plugins), None
            return
        # A plug-in without a check states its limits only in the model.
        source = om.Problem(LatticeGroup(rom=source, plugins=list(plugins)), reports=False).setup()
    with requirements_of(source, group, plugins) as stated:
        yield stated
