"""``finish``, ``extract_frame`` and ``load_design``: where a Problem, finishing and the stored files meet."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.settings import parsed
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import ReducedModel
from om_cwrom.files.folder import write_output
from om_cwrom.files.stored import made_for_others, read_design
from om_cwrom.finishing.design import Design
from om_cwrom.finishing.finish import finished, method_for, obeying, require_purpose
from om_cwrom.finishing.judging import findings_on, judged
from om_cwrom.finishing.method import FinishSettings, Journal, Outcome
from om_cwrom.model.ledger import PART, PROBLEM, STRESS, Entry, Shown
from om_cwrom.model.plugin import Plugin, not_among, overrides, plugins_in
from om_cwrom.model.plugin_entries import obeyed
from om_cwrom.model.problem.reading import requirements_of, with_setups
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.rom.settings import RomSettings, require_room
from om_cwrom.plane.search.layouts import Layout, space_of
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.method.stages import (
    best_frame,
    judged_again,
    require_sizable_for,
    site_for,
    solid_for,
    with_limits,
)
from om_cwrom.plane.sizing.model.problem import Sizing, sizing_in
from om_cwrom.plane.sizing.model.replay import replayed, with_sizing_setups
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.structures.soundness import loose_instances
from om_cwrom.plane.structures.structure import Structure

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
    _require_one_rho(rom, rho)
    say, plugins = progress or (lambda _: None), plugins_in(plugins)
    if isinstance(rom, om.Problem) and (sizing := sizing_in(rom, group)) is not None:
        return _finish_sizing(sizing, settings, plugins, say)
    return finish_layout(rom, rho, settings, say, Journal(), group, plugins, is_checked=False)


def finish_layout(
    source: om.Problem | ReducedModel,
    rho: ArrayLike | None,
    settings: FinishSettings,
    say: Callable[[str], None],
    journal: Journal,
    group: str | None = None,
    plugins: Sequence[Plugin] = (),
    is_checked: bool = True,
) -> Design:
    """A case that is to be sized ``is_checked`` by the command before its layout is optimized."""
    with _stated(source, group, plugins, settings) as (requirements, optimum):
        if not is_checked and method_for(requirements.rom.structure, settings) == "sized":
            _require_sizable(requirements, settings)
        densities = requirements.rom.densities(rho if optimum is None else optimum)
        outcome, densities = finished(requirements, densities, settings, say, journal)
    return Design(requirements, densities, outcome, write_output)


def _finish_sizing(
    sizing: Sizing, settings: FinishSettings, plugins: Sequence[Plugin], say: Callable[[str], None]
) -> Design:
    if settings.method == "threshold":
        raise InputError("is for densities, and this Problem sizes a frame", "method")
    own = sizing.group.options["plugins"]
    plugins = [*own, *not_among(plugins, own)]
    plugins += not_among([author for author in sizing.site.authors if isinstance(author, Plugin)], plugins)
    with ExitStack() as stack, serial_blas():
        replay = stack.enter_context(replayed(sizing))
        with_limits(sizing, settings.min_width, settings.max_width, settings.min_radius)
        frame = sizing.frame()
        require_purpose(frame.ground, frame.site.restriction)
        requirements = replay.added_to(Requirements(ReducedModel(frame.ground), plugins, limits=settings.limits))
        kept = (partial(obeyed, restriction) for restriction in frame.site.restrictions)  # as the layout asked
        requirements = requirements.plus(stated=[Entry("kept parts", PROBLEM, m, shown=Shown.NEVER) for m in kept])
        _require_sizable(requirements, settings)
        requirements = stack.enter_context(with_setups(requirements))
        requirements = stack.enter_context(with_sizing_setups(requirements, frame))
        notes = [
            f"'{plugin.name}' is not among the SizingGroup's plugins, so it could steer only the widths, and roughly."
            for plugin in not_among(plugins, own)
            if overrides(plugin, "setup_sizing")
        ]
        outcome = Outcome(None, solid_for(requirements, replay, say, lambda _: None), notes)
    return Design(requirements, frame.site.rho, outcome, write_output)


def extract_frame(
    rom: om.Problem | ReducedModel,
    rho: ArrayLike | None = None,
    *,
    group: str | None = None,
    plugins: Sequence[Plugin] = (),
    min_width: float | str | None = None,
    effort: float = 0.0,
    seed: int = 0,
) -> Frame:
    """A layout as a frame for a ``SizingGroup``, whose members cannot change once it is set up.

    ``extract_frame(problem)`` takes the Problem's densities, loads, material, plug-ins and kept or empty parts, and
    ``extract_frame(rom, rho)`` the structure's own. The frame is rid of the members that sizing would shed, under the
    stress limit, ``plugins`` and ``min_width``. With an ``effort``, it also tries other members, as ``"sized"`` does.
    Its widths leave room to every limit.
    """
    _require_one_rho(rom, rho)
    settings = parsed(FinishSettings, min_width=min_width, effort=effort, seed=seed)
    with _stated(rom, group, plugins_in(plugins), settings) as (requirements, optimum):
        densities = requirements.rom.densities(rho if optimum is None else optimum)
        site = site_for(requirements, obeying(requirements, densities), settings)
        with serial_blas():
            frame = best_frame(requirements, site, settings, lambda *_: None)
    return replace(frame, widths=_ROOM * frame.widths)


def _require_sizable(requirements: Requirements, settings: FinishSettings) -> None:
    if not requirements.following:  # or the loads are not known yet
        require_sizable_for(requirements.rom.structure, settings, requirements.stress_shares)


def _require_one_rho(source: object, rho: ArrayLike | None) -> None:
    if isinstance(source, om.Problem) and rho is not None:
        raise InputError("is read from the Problem, so set it there", "rho")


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
    It is held to the limits of manufacture that are given here, and if it is sized, else to those that it was made for.
    """
    settings = parsed(FinishSettings, min_width=min_width, max_width=max_width, min_radius=min_radius)
    if isinstance(rom, om.Problem) and sizing_in(rom, group) is not None:
        raise InputError("a saved design is judged by a lattice's Problem or by a ReducedModel, not by a SizingGroup")
    with _stated(rom, group, plugins_in(plugins), settings) as (requirements, _):
        ground = requirements.rom.structure
        rho, stored = (None, None) if folder is None else read_design(Path(folder), ground)
        if isinstance(stored, SizedPart):
            _require_held(stored, folder)
            outcome = Outcome(None, judged_again(requirements, stored))
        elif stored is not None:
            space = space_of(ground)
            if (trimmed := space.trimmed(stored)) is None or (trimmed.members & ~stored.members).any():
                raise InputError(f"do not all reach a support through the design in {folder}", "loads")
            _require_held(structure := space.build(stored), folder)
            outcome = _as_it_is(requirements, stored, structure)
        elif ground.blank is None:
            space = space_of(ground)
            outcome = _as_it_is(requirements, Layout(np.ones(len(space.instances), bool), space.no_stubs()), ground)
        else:
            outcome = _as_it_is(requirements, None, ground)
    if folder is not None:
        outcome = outcome._replace(notes=[*outcome.notes, *_changes(Path(folder), outcome.findings.analysis.structure)])
    return Design(requirements, rho, outcome, write_output)


def _changes(folder: Path, design: Structure) -> list[str]:
    """How the material and the loads that it was judged under differ from those that it was made for."""
    for change in (changes := made_for_others(folder, design)):
        warn_of_input(change, stacklevel=3)
    return changes


def _as_it_is(requirements: Requirements, layout: Layout | None, structure: Structure) -> Outcome:
    """Linear elements read stress low, so where those were asked for, the verdicts still come from quadratic ones."""
    rom = requirements.rom
    if rom.settings.order == 2:
        return Outcome(layout, judged(requirements, structure))
    try:
        require_room(structure, RomSettings(basis="full"), rom.backend)
    except InputError as error:
        why = f"linear elements read it low, and with quadratic ones {error.reason}"
        requirements = requirements.plus(stated=[Entry(STRESS, PART, why=why)])
        return Outcome(layout, findings_on(requirements, structure, rom.full_order(structure).analyze()))
    findings = judged(requirements, structure)
    linear = replace(findings, analysis=rom.full_order(findings.analysis.structure).analyze(), is_linear=True)
    note = "The figures and pictures are those of linear elements, as asked. The limits are judged with quadratic ones."
    return Outcome(layout, linear, [note])


def _require_held(structure: Structure, folder: str | os.PathLike | None) -> None:
    if loose_instances(structure).any():
        raise InputError(f"leave a part of the design in {folder} free to move", "supports")


@contextmanager
def _stated(
    source: om.Problem | ReducedModel, group: str | None, plugins: Sequence[Plugin], settings: FinishSettings
) -> Iterator[tuple[Requirements, np.ndarray | None]]:
    """All that a Problem or a bare model requires, and the Problem's densities."""
    with ExitStack() as stack:
        if isinstance(source, om.Problem):
            requirements, rho = stack.enter_context(requirements_of(source, group, plugins))
        elif not isinstance(source, ReducedModel):
            raise InputError(f"expected an OpenMDAO Problem or a ReducedModel, got {source!r}")
        elif group is not None:
            raise InputError("applies only to a Problem", "group")
        else:
            requirements, rho = Requirements(source, plugins), None
        yield stack.enter_context(with_setups(replace(requirements, limits=settings.limits))), rho
