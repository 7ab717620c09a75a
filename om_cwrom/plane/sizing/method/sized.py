"""The method ``"sized"``, and ``extract_frame``, with which a user takes it over after its first stage."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import parsed
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import ReducedModel
from om_cwrom.finishing.finish import ground_in, obeying, require_possible, require_purpose, stated
from om_cwrom.finishing.method import Method, Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.checking import Finding
from om_cwrom.model.ledger import PROBLEM, Entry, Shown
from om_cwrom.model.plugin import Plugin, not_among, overrides, plugins_in
from om_cwrom.model.plugin_entries import obeyed
from om_cwrom.model.problem.reading import with_setups
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.designs.settings import PlaneFinish
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.designs.outcome import SizedOutcome
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.site import Limits
from om_cwrom.plane.sizing.method.stages import best_frame, site_for, size_and_verify, solid_for, with_limits
from om_cwrom.plane.sizing.model.checking import check_sizing
from om_cwrom.plane.sizing.model.group import SizingGroup
from om_cwrom.plane.sizing.model.problem import Sizing
from om_cwrom.plane.sizing.model.replay import replayed, with_sizing_setups
from om_cwrom.plane.sizing.solids.sizability import require_sizable
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.structures.structure import Structure

_ROOM = 1.5  # an interior-point optimizer starts best away from the limits
_HEADROOM = 1.5  # the layout's stress limit in a blank, over the peak of its solid lattice


class Sized(Method):
    words, makes, hook = "members sized one by one", SizedPart, "setup_sizing"
    wants_polish = False

    def finish(self, task: Task) -> Outcome:
        return size_and_verify(task)

    def require_possible(
        self, ground: Structure, settings: PlaneFinish, stress_shares: np.ndarray | float = 1.0
    ) -> None:
        with shown_in(ground.units):
            limits = Limits.of(ground, settings.min_width, settings.max_width, settings.min_radius)
            require_sizable(ground, limits, stress_shares)

    def for_the_layout(self, rom: ReducedModel, plugins: Sequence[Plugin]) -> tuple[Sequence[Plugin], float | None]:
        """The lattice only shows the load paths, and its struts' width means nothing.

        So the limits that sizing can follow by itself are left to that, and in a blank it gets one that it can meet.
        """
        kept = tuple(p for p in plugins if not overrides(p, "setup_sizing") or p.steps() or overrides(p, "objective"))
        if plane_structure(rom).blank is None:
            return kept, None
        return kept, max(rom.structure.material.stress_limit, _HEADROOM * rom.analyze().peak.stress)

    def check_derivatives(self, ground: Structure, plugins: Sequence[Plugin]) -> Iterator[Finding]:
        return check_sizing(ground, plugins)

    def finish_group(
        self,
        problem: om.Problem,
        group: SizingGroup,
        settings: PlaneFinish,
        plugins: Sequence[Plugin],
        say: Callable[[str], None],
    ) -> tuple[Requirements, np.ndarray, Outcome]:
        if settings.method == "threshold":
            raise InputError("is for densities, and this Problem sizes a frame", "method")
        sizing, own = Sizing(problem, group), group.options["plugins"]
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
            require_possible(requirements, self, settings)
            requirements = stack.enter_context(with_setups(requirements))
            requirements = stack.enter_context(with_sizing_setups(requirements, frame))
            notes = [
                f"'{plugin.name}' is not among the SizingGroup's plugins, so it could steer only the widths, and "
                "roughly."
                for plugin in not_among(plugins, own)
                if overrides(plugin, "setup_sizing")
            ]
            outcome = SizedOutcome(solid_for(requirements, replay, say, lambda _: None), notes)
        return requirements, frame.site.rho, outcome


def method_for(ground: Structure, settings: PlaneFinish) -> str:
    """A part that must fit inside its outline can only be sized."""
    if ground.blank is not None and settings.method != "sized" and "method" in settings.model_fields_set:
        raise InputError(
            f'must be "sized", or be left out. "{settings.method}" keeps the lattice\'s own struts, which neither fit '
            "inside the outline nor meet its holes and edges",
            "method",
        )
    return settings.method if ground.blank is None else "sized"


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
    ground_in(rom, group, rho)
    settings = parsed(PlaneFinish, min_width=min_width, effort=effort, seed=seed)
    with stated(rom, group, plugins_in(plugins), settings) as (requirements, optimum):
        densities = requirements.rom.densities(rho if optimum is None else optimum)
        site = site_for(requirements, obeying(requirements, densities), settings)
        with serial_blas():
            frame = best_frame(requirements, site, settings, lambda *_: None)
    return replace(frame, widths=_ROOM * frame.widths)
