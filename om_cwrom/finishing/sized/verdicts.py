"""What is asked of a solid besides the requirements: that it can be made, and that its mesh is fine enough."""

from dataclasses import replace

import numpy as np
import shapely

from om_cwrom.frame.conformity import blank_breaches, displaced_loads, largest_width, thinnest_wall
from om_cwrom.frame.solid import Solid
from om_cwrom.model.plugin import Verdict
from om_cwrom.model.requirements import Findings, Requirements, Unevaluable
from om_cwrom.rom.model import ReducedModel

CONVERGENCE = "mesh convergence"
_MOST_CHANGE = 2.0  # per cent of the peak stress, when the elements are halved
_STRAY = 2e-3  # in pitches, of an axis from the region; the lattice's own may stray by half of that
_ROUNDING = 1e-9


def findings_of(requirements: Requirements, solid: Solid) -> Findings:
    """At full order, on its own mesh."""
    findings = requirements.judge(ReducedModel(solid, basis="full", backend=requirements.rom.backend).analyze())
    unchecked = dict(findings.unchecked)
    try:
        if requirements.goal is not None:
            requirements.goal(findings.analysis)
    except Unevaluable as reason:
        unchecked["objective"] = f"{reason}, so sizing minimized mass in its place"
    return replace(findings, checks=findings.checks | _made(solid), unchecked=unchecked)


def _made(solid: Solid) -> dict[str, Verdict]:
    """Each is measured on the outline, and not taken from how that was drawn."""
    frame, site, outline = solid.frame, solid.frame.site, solid.outline

    def within(value: float, limit: float, minimum: bool = False, at: tuple[float, ...] | None = None) -> Verdict:
        return Verdict(limit if abs(value / limit - 1) < _ROUNDING else float(value), limit, "m", minimum, at)

    wall, at = thinnest_wall(outline.polygon, min(frame.widths.min(), site.limits.min_width))
    made = {
        "least width": within(min(wall, frame.widths.min()), site.limits.min_width, True, at),
        "inside radius": within(outline.least_radius, site.limits.min_radius, True),
    }
    if np.isfinite(site.limits.max_width):
        made["largest width"] = within(largest_width(solid), site.limits.max_width)
    axes = shapely.linestrings(frame.ends[~frame.is_stub]) if not frame.is_stub.all() else np.empty(0, object)
    if (outside := ~shapely.covers(site.region.buffer(_STRAY * site.grid.pitch), axes)).any():
        made["region"] = Verdict(int(outside.sum()), 0, "members outside it", at=axes[outside][0].centroid.coords[0])
    if faults := displaced_loads(solid):
        made["loaded faces"] = Verdict(len(faults), 0, "out of place", at=faults[0])
    if site.ground.blank is not None:
        faults = blank_breaches(solid)
        made["fit"] = Verdict(
            len(faults), 0, "place(s) outside the drawing or off a mount", at=faults[0] if faults else None
        )
    return made


def refined(requirements: Requirements, findings: Findings) -> Findings:
    """The same solid with elements half the size."""
    analysis = findings.analysis
    return requirements.judge(analysis.rom.full_order(analysis.structure.refined()).analyze())


def confirmed(findings: Findings, finer: Findings) -> Findings:
    """Everything must hold on both meshes, and the peak must have settled."""
    change = 100 * abs(finer.analysis.peak.stress / findings.analysis.peak.stress - 1)
    broken = {name: new for name, new in finer.checks.items() if not new.holds and findings.checks.get(name, new).holds}
    checks = (
        finer.checks
        | findings.checks
        | broken
        | {CONVERGENCE: Verdict(change, _MOST_CHANGE, "%", at=finer.analysis.peak.at)}
    )
    unchecked = findings.unchecked | finer.unchecked
    return replace(findings, checks=checks, unchecked=unchecked, refined_peak=finer.analysis.peak.stress)
