"""The stages of sizing in turn, from a layout or from the user's own sizing Problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.finishing.method import FinishSettings, Milestone, Outcome, Task
from om_cwrom.finishing.sized.differences import measured
from om_cwrom.finishing.sized.passes import Passes
from om_cwrom.finishing.sized.search import Candidate, Search
from om_cwrom.frame.extraction import starts
from om_cwrom.frame.frame import Frame
from om_cwrom.frame.outline import ShapeError
from om_cwrom.frame.reading import zone_peaks
from om_cwrom.frame.site import Limits, Site
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import restrictions_of
from om_cwrom.model.problem.sizing import Sizing
from om_cwrom.model.problem.sizing_replay import replayed
from om_cwrom.model.requirements import Findings, Requirements

_STARTS = 3
_OUTGROWN = 1.4  # the solid's mass over its frame's, beyond which the search is made again
_FLARE_ROOM = 1.15  # the search stays this far below max_width, so that the ends can flare


def site_for(requirements: Requirements, rho: np.ndarray, settings: FinishSettings) -> Site:
    ground, plugins = requirements.rom.structure, requirements.plugins
    limits = Limits.of(ground, settings.min_width, settings.max_width, settings.min_radius)
    return Site(ground, rho, limits, [*requirements.restrictions, *restrictions_of(plugins, ground)], plugins)


def size_and_verify(task: Task) -> Outcome:
    requirements, journal = task.requirements, task.journal
    site = site_for(requirements, task.rho, task.settings)

    def report(frame: Frame, trials: int) -> None:
        task.say(
            f"sizing: {len(frame.members)} members, {frame.mass:.4g} kg" + f", {trials} changes tried" * bool(trials)
        )
        if trials:
            journal.write(Milestone(frame, trials))

    if (reached := journal.read(site)) is None or reached.trials is not None:
        reached = Milestone(best_frame(requirements, site, task.settings, report, reached), None)
        journal.write(reached)

    def solid(frame: Frame) -> Findings:
        sizing = Sizing.of(frame, requirements.plugins, requirements.stress_shares)
        return solid_for(requirements, sizing, task.say, lambda each: journal.write(Milestone(each, None)))

    findings = solid(reached.frame)
    if (growth := findings.analysis.structure.mass / reached.frame.mass) > _OUTGROWN:
        # A limit that the search could not see has made it heavier. The frame for a higher load suits that better.
        analysis = findings.analysis
        usages = zone_peaks(analysis).shanks.max(axis=(0, 2, 3)) / analysis.structure.material.stress_limit
        shares = np.minimum(requirements.stress_shares, max(np.quantile(usages, 0.75), 0.1 / growth))
        with suppress(InputError):
            frame = best_frame(
                replace(requirements, stress_shares=shares), site, task.settings, lambda f, _: report(f, 0)
            )
            other = solid(frame)
            findings = min(findings, other, key=partial(_standing, requirements))
    return Outcome(None, findings)


def _standing(requirements: Requirements, findings: Findings) -> tuple[bool, float]:
    if not findings.hold:
        return True, findings.worst
    goal = np.nan if requirements.goal is None else measured(requirements.goal, findings.analysis)
    return False, findings.analysis.structure.mass if np.isnan(goal) else goal


@plugins_blamed()
def best_frame(
    requirements: Requirements,
    site: Site,
    settings: FinishSettings,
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
    requirements: Requirements, sizing: Sizing, say: Callable[[str], None], report: Callable[[Frame], None]
) -> Findings:
    """Shape, correct and judge the solid of a Problem's frame. The Problem is left as it was."""
    flares = sizing.group.frame.flares
    with replayed(sizing) as replay:
        try:
            return Passes(requirements, replay, say, report).run(flares if (flares > 1).any() else None)
        except ShapeError as error:
            raise InputError(
                f"the sized frame has no outline that can be made: {error}. Its members are too wide for the room "
                "there, so spread the load over more ports, or lower min_width or min_radius"
            ) from error


def with_limits(sizing: Sizing, min_width: float | None, max_width: float | None, min_radius: float | None) -> None:
    """On the user's own Problem, ``min_width`` is by default the least that its bounds on ``width`` allow."""
    if min_width is None:
        floors = sizing.frame().widths
        for bounds in sizing.variables:
            if sizing.holds_directly(bounds, "width"):
                floors[bounds.indices] = bounds.in_units("m").lower
                min_width = float(floors.min()) if floors.min() > 0 else None
    sizing.site = replace(sizing.site, limits=Limits.of(sizing.site.ground, min_width, max_width, min_radius))
