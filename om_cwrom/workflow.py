"""``finish``, ``load_design`` and ``assert_partials``: where a Problem, its family and the stored files meet."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.settings import parsed
from om_cwrom.core.model import ReducedModel
from om_cwrom.files.folder import write_output
from om_cwrom.files.stored import design_file, made_for_others, read_design
from om_cwrom.finishing.design import Design
from om_cwrom.finishing.family import family_of, method_of
from om_cwrom.finishing.finish import finished, ground_in, require_possible, stated
from om_cwrom.finishing.method import Job, Journal
from om_cwrom.model.checking import check_group
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.plugin import Plugin, overrides, plugins_in
from om_cwrom.model.problem.finding import chosen_method_group
from om_cwrom.model.problem.reading import require_vectors
from om_cwrom.model.problem.subject import MethodGroup, subject_of
from om_cwrom.model.problem.wiring import Wiring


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
    min_diameter: float | str | None = None,
    max_diameter: float | str | None = None,
    keep_struts: bool | None = None,
    move_joints: bool | None = None,
) -> Design:
    """Turn an optimum into a solid structure with streamlined joints, and judge it at full order.

    ``finish(problem)`` designs for all that the Problem says of its lattice, or of the one at the path ``group``,
    and leaves the Problem as it was. ``finish(rom, rho)`` knows only the structure's own loads and ``plugins``.

    ``"verified"`` searches for the best struts to keep; ``effort`` scales how long. ``"sized"`` also gives each member
    its own width, inside ``min_width``, ``max_width`` and ``min_radius``, and moves the nodes. It is the method for a
    Problem with a ``SizingGroup``, whose members stay as they are joined, and for a part that fits inside its outline.
    ``"threshold"`` is the paper's recipe: drop what is below ``drop_below``. In any case, read the design's ``status``.
    Its analysis uses quadratic elements.

    In space the default is ``"graded"``. It drops a Problem's void struts unless ``keep_struts``, and corrects the rest
    until the solid holds, within ``min_diameter`` and ``max_diameter``. For a bare model it does the whole
    optimization, in which ``move_joints`` frees the joints too.
    """
    given = _limits(min_width=min_width, max_width=max_width, min_radius=min_radius)
    given |= _limits(
        min_diameter=min_diameter, max_diameter=max_diameter, keep_struts=keep_struts, move_joints=move_joints
    )
    given |= {"drop_below": drop_below, "seed": seed, "effort": effort} | (
        {} if method is _UNCHOSEN else {"method": method}
    )
    say, plugins = progress or (lambda _: None), plugins_in(plugins)
    if isinstance(rom, om.Problem) and rho is None and (own := _method_group(rom, group)) is not None:
        subject = subject_of(own, Wiring(rom.model))
        family = family_of(subject.ground)
        finish_group = family.methods[str(subject.method)].finish_group
        return Design(*finish_group(rom, own, parsed(family.finish, **given), plugins, say), write_output)
    settings = parsed(family_of(ground := ground_in(rom, group, rho)).finish, **given)
    if (chosen := method_of(ground, settings)).optimizes_itself:
        return Design(*chosen.design(Job(rom, group, plugins, rho, settings, say, Journal())), write_output)
    with stated(rom, group, plugins, settings) as (requirements, optimum):
        require_possible(requirements, chosen, settings)
        found = finished(requirements, rho if optimum is None else optimum, settings, say, Journal())
    return Design(requirements, *found, write_output)


def _limits(**limits: Any) -> dict[str, Any]:
    """Those that are given. The family refuses any that it does not have."""
    return {key: value for key, value in limits.items() if value is not None}


def _method_group(problem: om.Problem, path: str | None) -> MethodGroup | None:
    require_vectors(problem)
    return chosen_method_group(problem.model, path)


def load_design(
    rom: om.Problem | ReducedModel,
    folder: str | os.PathLike | None,
    *,
    group: str | None = None,
    plugins: Sequence[Plugin] = (),
    min_width: float | str | None = None,
    max_width: float | str | None = None,
    min_radius: float | str | None = None,
    min_diameter: float | str | None = None,
    max_diameter: float | str | None = None,
) -> Design:
    """Judge the design saved in ``folder`` by a Problem, or under the loads of a reduced model.

    With None for the folder it is the solid ground structure, in space with the Problem's diameters. ``group`` and
    ``plugins`` are as for :func:`finish`. It is held to the limits of manufacture that are given here, and if it is
    sized, else to those that it was made for.
    """
    if isinstance(rom, om.Problem) and (own := _method_group(rom, group)) is not None:
        other = type(own).__name__
        raise InputError(f"a saved design is judged by a lattice's Problem or by a ReducedModel, not by a {other}")
    family = family_of(ground_in(rom, group))
    widths = _limits(min_width=min_width, max_width=max_width, min_radius=min_radius)
    settings = parsed(family.finish, **widths, **_limits(min_diameter=min_diameter, max_diameter=max_diameter))
    with stated(rom, group, plugins_in(plugins), settings) as (requirements, _):
        if folder is None:
            return Design(requirements, None, family.uncut(requirements), write_output)
        arrays = read_design(Path(folder), requirements.rom.structure)
        outcome = family.restored(requirements, arrays, design_file(Path(folder)))
    for change in (changes := made_for_others(Path(folder), outcome.findings.analysis.structure)):
        warn_of_input(change)
    return Design(requirements, arrays.get("rho"), replace(outcome, notes=[*outcome.notes, *changes]), write_output)


def assert_partials(plugin: Plugin, rom: ReducedModel) -> None:
    """Check a plug-in's partial derivatives, and the totals of its constraints, in both modes on ``rom``.

    If it has ``setup_sizing``, the same is done on a frame that is cut from that lattice.
    """
    findings = list(check_group(LatticeGroup(rom=rom, plugins=[plugin])))
    for method in family_of(rom.structure).methods.values():
        if method.hook is not None and overrides(plugin, method.hook):
            findings += method.check_derivatives(rom.structure, [plugin])
    if wrong := [str(finding) for finding in findings if not finding.passed]:
        raise AssertionError(f"plug-in '{plugin.name}' has wrong derivatives:\n" + "\n".join(wrong))
