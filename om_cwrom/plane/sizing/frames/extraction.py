"""From the layout's densities to frames from which sizing can start. A grey strut is a thin strut."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.frames.linking import in_blank
from om_cwrom.plane.sizing.frames.site import Site
from om_cwrom.plane.sizing.frames.statics import solved
from om_cwrom.plane.sizing.frames.tidying import joined_up, rewired, tidied, trimmed, with_twins

MOST_MEMBERS = 160  # of a start, since a step of sizing costs about the cube of the count
_THRESHOLDS = (0.15, 0.07, 0.03, 0.01, 0.0)
_SOFTER = 3.0  # than the whole grey lattice: a cut that is more so has lost a load path
_PENALTIES = (0.3, 1.0, 3.0, 10.0, 30.0)
_GENTLE = (0.02, 0.1)  # in a blank the least width is large, and the rules too many for the whole layout
_RESIZINGS = 25


def starts(site: Site) -> Iterator[Frame]:
    """Ever sparser frames within the layout. The first has all of it, unless that is too many members."""
    cut, counts, sparsest = _cut(site), set(), None
    for penalty in (*_GENTLE, *_PENALTIES) if site.mounts else (None, *_PENALTIES):
        frame = cut if penalty is None else thinned(cut, penalty)
        if frame is not None and len(frame.members) < 8 * MOST_MEMBERS + len(site.kept_struts):
            sparsest = tidied(frame) or sparsest
        if sparsest is not None and len(sparsest.members) <= MOST_MEMBERS and len(sparsest.members) not in counts:
            counts.add(len(sparsest.members))
            yield sparsest
    if sparsest is None:
        raise InputError("leave no frame that carries every load to a support", "constraints")
    if not counts:
        yield sparsest


def _cut(site: Site) -> Frame:
    """The struts above the highest threshold that leaves the loads their paths."""
    whole, densities = _grey(site, *in_blank(site)) if site.mounts else _on_lattice(site)
    cuts = (_subset(whole, densities >= least) for least in _THRESHOLDS)
    if not (sound := [cut for cut in cuts if cut is not None]):
        raise InputError("leave no frame that carries every load to a support", "constraints")
    softest = _SOFTER * _compliance(sound[-1])
    return next((cut for cut in sound if (_compliance(cut) <= softest).all()), sound[-1])


def _subset(frame: Frame, chosen: np.ndarray) -> Frame | None:
    chosen = joined_up(frame, chosen)
    return trimmed(rewired(frame, frame.members[chosen], frame.widths[chosen]))


def _grey(
    site: Site, nodes: np.ndarray, members: np.ndarray, ports: np.ndarray, densities: np.ndarray
) -> tuple[Frame, np.ndarray]:
    return Frame(
        site, nodes, members, site.grid.width * densities.clip(0.005), ports, np.ones((len(members), 2))
    ), densities


def _on_lattice(site: Site) -> tuple[Frame, np.ndarray]:
    """Every strut and stub that may be used, and its density."""
    grid, count, restriction = site.grid, len(site.grid.positions), site.restriction
    empty, solid = np.asarray(restriction.empty), np.asarray(restriction.solid)
    owners = site.ground.owners[site.ports, 0]
    ports, owners = site.ports[~empty[owners]], owners[~empty[owners]]
    # A strut on the side of a load or a support would pass through its port.
    usable = (
        ~empty[count:] & ~empty[grid.strut_nodes].any(axis=1) & ~np.isin(site.ground.ports[count:, :2], ports).any(1)
    )
    members = np.r_[np.c_[count + np.arange(len(ports)), owners], grid.strut_nodes[usable | solid[count:]]]
    densities = np.r_[np.ones(len(ports)), site.rho[count:][usable | solid[count:]]]
    nodes, numbers = np.r_[grid.positions, site.port_centres[ports]], np.r_[np.full(count, -1), ports]
    return _grey(site, nodes, members, numbers, densities)


def _compliance(frame: Frame) -> np.ndarray:
    try:
        return solved(frame).work
    except SolveError:
        return np.array(np.inf)


def thinned(frame: Frame, penalty: float) -> Frame | None:
    """Resize each member for its stress, again and again, with thin ones made softer still so that they starve."""
    kept, least = frame.is_kept, frame.site.limits.min_width
    for step in range(_RESIZINGS):
        scale = penalty * min(step / 10, 1) * np.clip(least, 0.1 * frame.widths.max(), frame.widths.max())
        try:
            usage = solved(frame, frame.widths / (frame.widths + scale)).usage
        except SolveError:
            return None
        widths = with_twins(frame, frame.widths * usage.clip(0.2, 3))
        frame = replace(frame, widths=widths.clip(2e-3 * widths.max()))
    for share in (0.03, 0.005, 0.0):
        chosen = kept | (frame.widths > share * frame.widths[~frame.is_stub].max(initial=0))
        if (sound := _subset(frame, chosen)) is not None:
            return sound
    return None
