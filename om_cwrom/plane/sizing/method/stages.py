"""The stages of sizing in turn, from a layout or from the user's own sizing Problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import cast

import numpy as np

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, ShapeError
from om_cwrom.finishing.judging import Findings, judged
from om_cwrom.finishing.method import Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import restrictions_of
from om_cwrom.model.requirements import Requirements
from om_cwrom.plane.designs.settings import PlaneFinish
from om_cwrom.plane.rom.faces import plane_structure
from om_cwrom.plane.sizing.designs.outcome import SizedOutcome
from om_cwrom.plane.sizing.designs.stored import Milestone, milestone_in, part_in
from om_cwrom.plane.sizing.frames.extraction import starts
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.rules import tightest
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.method.differences import value_of
from om_cwrom.plane.sizing.method.passes import Passes
from om_cwrom.plane.sizing.method.search import Candidate, Search
from om_cwrom.plane.sizing.model.problem import Sizing
from om_cwrom.plane.sizing.model.replay import SizingReplay, replayed, with_sizing_setups
from om_cwrom.plane.sizing.solids.zones import zone_peaks
from om_cwrom.plane.structures.soundness import require_held

_STARTS = 3
_OUTGROWN = 1.4  # the solid's mass over its frame's, beyond which the search is made again
_NEAR_MISS = 1.2  # of the stress limit, within which it is too
_OVERSTEP = 0.5  # least widths, which its joints' room can make up for
_FLARE_ROOM = 1.15  # the search stays this far below max_width, so that the ends can flare


def site_for(requirements: Requirements, rho: np.ndarray, settings: PlaneFinish) -> Site:
    ground, plugins = plane_structure(requirements.rom), requirements.plugins
    limits = Limits.of(ground, settings.min_width, settings.max_width, settings.min_radius)
    restrictions = [*requirements.restrictions, *restrictions_of(plugins, ground)]
    return Site(ground, rho, limits, restrictions, plugins, settings.min_width)


def size_and_verify(task: Task) -> Outcome:
    requirements, settings = task.requirements, cast(PlaneFinish, task.settings)
    site = site_for(requirements, task.rho, settings)

    def note(frame: Frame, trials: int | None = None) -> None:
        task.journal.write(frame.ground, Milestone(frame, trials).arrays())

    def report(frame: Frame, trials: int) -> None:
        task.say(
            f"sizing: {len(frame.members)} members, {frame.mass:.4g} kg" + f", {trials} changes tried" * bool(trials)
        )
        if trials:
            note(frame, trials)

    if (reached := task.journal.read(site.ground, partial(milestone_in, site))) is None or reached.trials is not None:
        reached = Milestone(best_frame(requirements, site, settings, report, reached), None)
        note(reached.frame)
    if site.mounts and (overstep := tightest(reached.frame))[0] > _OVERSTEP * site.limits.min_width:
        raise InputError(
            f"has too little room near {place(overstep[1])} for members as wide as the loads and the limits need. "
            "Try a thicker plate, or a finer pitch and more effort, with which sizing may find another way",
            "lattice.outline",
        )

    def solid(frame: Frame) -> Findings:
        with replayed(Sizing.of(frame, requirements.plugins, requirements.stress_shares)) as replay:
            both = replay.added_to(requirements)
            return solid_for(both, replay, task.say, note)

    findings = solid(reached.frame)
    if (
        growth := findings.analysis.structure.mass / reached.frame.mass
    ) > _OUTGROWN or 1 < findings.stress.usage < _NEAR_MISS:
        # Something that the search could not see has held it back. The frame for a higher load suits that better.
        analysis = findings.analysis
        usages = zone_peaks(analysis).shanks.max(axis=(0, 2, 3)) / analysis.structure.material.stress_limit
        shares = np.minimum(requirements.stress_shares, max(np.quantile(usages, 0.75), 0.1 / growth))
        with suppress(InputError):
            frame = best_frame(replace(requirements, stress_shares=shares), site, settings, lambda f, _: report(f, 0))
            other = solid(frame)
            findings = min(findings, other, key=partial(_standing, requirements))
    return SizedOutcome(findings)


def _standing(requirements: Requirements, findings: Findings) -> tuple[bool, float]:
    if not findings.hold:
        return True, findings.worst
    goal = np.nan if requirements.goal is None else value_of(requirements.goal, findings.analysis)
    return False, findings.analysis.structure.mass if np.isnan(goal) else goal


@plugins_blamed()
def best_frame(
    requirements: Requirements,
    site: Site,
    settings: PlaneFinish,
    report: Callable[[Frame, int], None],
    reached: Milestone | None = None,
) -> Frame:
    effort, limits = settings.effort, site.limits
    narrower = replace(site, limits=limits._replace(max_width=max(limits.max_width / _FLARE_ROOM, limits.min_width)))
    search = Search(requirements.plugins, requirements.stress_shares, np.random.default_rng(settings.seed), report)
    best: Candidate | None = None if reached is None else search.sized(reached.frame.on(narrower), 10, stride=0.1)
    if best is None:
        best = search.best_of(list(islice(starts(narrower), _STARTS if effort else 2))[::-1], effort)
    if best is None:
        raise InputError("no frame that is cut from this layout can be solved; check the supports and the plug-ins")
    return search.improved(best, effort, 0 if reached is None else reached.trials or 0).frame.on(site)


def solid_for(
    requirements: Requirements, replay: SizingReplay, say: Callable[[str], None], report: Callable[[Frame], None]
) -> Findings:
    """Shape, correct and judge the solid of a Problem's frame. That Problem's own are among the ``requirements``."""
    try:
        return Passes(requirements, replay, say, report).run()
    except ShapeError as error:
        raise InputError(
            f"the sized frame has no outline that can be made: {error}. There is too little room there for its "
            "members and their fillets, so spread the load, or lower min_width or min_radius"
        ) from error


def restored_part(requirements: Requirements, arrays: Arrays, path: Path) -> Outcome:
    """A stored solid, with the limits of manufacture that are asked for in place of its own."""
    require_held(solid := part_in(arrays, plane_structure(requirements.rom), path), path)
    site = solid.frame.site
    solid = replace(solid, frame=solid.frame.on(replace(site, limits=site.limits._replace(**requirements.limits))))
    with with_sizing_setups(requirements, solid.frame) as both:
        return SizedOutcome(judged(both, solid.restated(both.rom.structure.material, both.rom.structure.forces)))


def with_limits(sizing: Sizing, min_width: float | None, max_width: float | None, min_radius: float | None) -> None:
    """By default the limits on the outline's widths are the widest range that the bounds on ``width`` allow.

    ``min_width`` is also no less than what the frame was extracted for.
    """
    source, entries = sizing.sources["width"], sizing.width_limits.indices
    lower, upper = np.full(size := np.size(sizing.model.get_val(source)), np.nan), np.full(size, np.inf)
    for bounds in (each.in_units(sizing.units[source]) for each in sizing.variables if each.source == source):
        lower[bounds.indices], upper[bounds.indices] = bounds.lower * sizing.metres, bounds.upper * sizing.metres
    for bounds in (each.in_units(sizing.units[source]) for each in sizing.steering if each.source == source):
        np.minimum.at(upper, bounds.indices, bounds.upper * sizing.metres)
    if min_width is None:
        read = lower[entries]
        least = 0.0 if np.isnan(read).all() else float(np.where(np.isnan(read), sizing.widths(), read).min())
        min_width = max(least, sizing.site.asked_width or 0.0) or None
    if max_width is None and (min_width or 0.0) < (most := float(upper[entries].max())) < np.inf:
        max_width = most
    del sizing.width_limits
    sizing.site = replace(sizing.site, limits=Limits.of(sizing.site.ground, min_width, max_width, min_radius))
