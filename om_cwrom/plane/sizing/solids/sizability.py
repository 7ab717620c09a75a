"""What can be said in seconds, before any search, of a case that is to be sized."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import shapely
from scipy.spatial import KDTree

from om_cwrom.base.display import length, place, quantity
from om_cwrom.base.errors import InputError, ShapeError, SolveError, warn_of_input
from om_cwrom.core.model import ReducedModel
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.least_sections import Face, faces, spokes, weakest_cut
from om_cwrom.plane.sizing.frames.site import Limits, Site
from om_cwrom.plane.sizing.solids.solid import FINE, ROUGH
from om_cwrom.plane.sizing.solids.uncut import lasting_stresses, uncut
from om_cwrom.plane.structures.structure import Structure

# In pitches. A member bends (length / width)⁴ times as easily as its elements stretch, and beyond the precision of a
# float its stiffness matrix is singular.
_THINNEST = float(np.finfo(float).eps ** 0.25)
_HOPELESS = 10.0  # times max_width. Up to this a design is still made, to show where and by how much it fails
_CLEARLY_WITHIN = 0.8  # of the limit: a rough mesh does not read so much too low


def require_sizable(ground: Structure, limits: Limits, stress_shares: np.ndarray | float = 1.0) -> None:
    """Refuse limits and loads with which no sized design can hold, and warn of a blank that is overstressed uncut.

    ``stress_shares`` is the share of the stress limit that each load case may use.
    """
    site = Site(ground, np.ones(len(ground)), limits)
    shares = dict(zip(ground.cases, np.broadcast_to(stress_shares, len(ground.cases)).tolist(), strict=True))
    _require_faces(site, shares)
    _require_members(site, shares)
    _require_widths(site)
    if site.mounts:
        _require_sections(site, shares)
        with suppress(ShapeError, SolveError):  # it is only an early word, and the design is judged by itself
            _doubt_the_uncut_blank(site, shares)


def _size_key(ground: Structure, index: int) -> str:
    return f"loads[{index}].{'force' if any(ground.loads[index].force) else 'moment'}"


def _widest_first(site: Site, needs: Iterable[Face], shares: dict[str, float]) -> list[Face]:
    cases = [load.case for load in site.ground.loads]
    return sorted((need._replace(width=need.width / shares[cases[need.load]]) for need in needs), reverse=True)


def _require_faces(site: Site, shares: dict[str, float]) -> None:
    for width, load, port in _widest_first(site, faces(site), shares):
        if (mount := site.mounts.get(port)) is None:
            room, whose = 2 * shapely.minimum_bounding_radius(site.grid.region), "the whole outline is {} across"
        else:
            room, whose = np.linalg.norm(mount.span[1] - mount.span[0]), "the edge there is {} long"
        if width > room:
            raise InputError(
                f"needs a face at least {length(width, 3)} wide at {place(site.port_centres[port])} to stay within "
                f"the stress limit, and {whose.format(length(room, 3))}. Check its unit, or take a thicker plate",
                _size_key(site.ground, load),
            )


def _require_members(site: Site, shares: dict[str, float]) -> None:
    most, stubs = site.limits.max_width, [face for face in faces(site) if site.kinds[face.port] == Kind.PORT]
    narrow = [need for need in _widest_first(site, [*stubs, *spokes(site)], shares) if need.width > most]
    for width, load, port in narrow[:1]:
        reason = (
            f"is {length(most)}, and a member that takes loads[{load}] at {place(site.port_centres[port])} must be "
            f"at least {length(width, 3)} wide to stay within the stress limit. Raise it, or take a thicker plate"
        )
        if width > _HOPELESS * most:
            raise InputError(reason, "max_width")
        warn_of_input(f"max_width: {reason}.", 4)


def _require_widths(site: Site) -> None:
    least, thinnest = site.limits.min_width, _THINNEST * site.grid.pitch
    if least < thinnest:
        raise InputError(
            f"is {length(least)}, and a member of one pitch that is thinner than {length(thinnest, 2)} cannot be "
            "solved: its bending is lost in rounding. Check the unit, and give a width that can be made",
            "max_width" if site.limits.max_width < thinnest else "min_width",
        )
    widest = 2 * shapely.maximum_inscribed_circle(site.grid.region, 1e-3 * site.grid.pitch).length
    if least > widest + 2e-3 * site.grid.pitch:
        raise InputError(
            f"is {length(least)}, and the outline is nowhere wider than {length(widest, 3)}. Lower it", "min_width"
        )
    ports = site.loaded[site.kinds[site.loaded] == Kind.PORT]
    centres, normals = site.port_centres[ports], site.port_normals[ports]
    for first, second in sorted(KDTree(centres).query_pairs(least)):
        gap = centres[second] - centres[first]
        if normals[first] @ normals[second] > 0.99 and abs(gap @ normals[first]) < site.tolerance:
            raise InputError(
                f"is {length(least)}, and the loaded faces at {place(centres[first])} and {place(centres[second])} "
                f"would run together. Lower it to less than {length(np.hypot(*gap), 3)}",
                "min_width",
            )


def _require_sections(site: Site, shares: dict[str, float]) -> None:
    for case, share in shares.items():
        limit = share * site.ground.material.stress_limit
        if (cut := weakest_cut(site, case)) is not None and cut.stress > limit:
            raise InputError(
                f"is too large for any part inside the outline. The section through {place(cut.at, digits=3)} has "
                f"{length(cut.width, 3)} of material, which is stressed to {quantity(cut.stress, 'Pa')} or more, and "
                f"the limit is {quantity(limit, 'Pa')}. Widen the outline there, or take a thicker plate",
                _size_key(site.ground, cut.load),
            )


def _doubt_the_uncut_blank(site: Site, shares: dict[str, float]) -> None:
    if not site.ground.loads:
        return
    for fineness in (ROUGH, FINE):
        blank = uncut(site, fineness)
        points, stresses = lasting_stresses(site, ReducedModel(blank, basis="full").analyze())
        limits = np.array([shares[case] for case in blank.cases]) * blank.material.stress_limit
        if (stresses < _CLEARLY_WITHIN * limits[:, None]).all():
            return
    case, vertex = np.unravel_index(np.argmax(stresses / limits[:, None]), stresses.shape)
    if (stress := stresses[case, vertex]) > limits[case]:
        gaps = np.linalg.norm(site.port_centres[site.rims] - points[vertex], axis=1)
        on_rim = (gaps < 0.55 * site.ground.port_lengths[site.rims]).any()
        warn_of_input(
            f"Even uncut, the blank is stressed to {quantity(stress, 'Pa')} at "
            f"{place(points[vertex], named=True, digits=3)}"
            + f" in load case '{blank.cases[case]}'"
            * (len(blank.cases) > 1)
            + f", and the limit is {quantity(limits[case], 'Pa')}, so the design is likely to end violated. "
            f"{'Draw that hole larger, with more material around it' if on_rim else 'Widen the outline there'}, or "
            f"take a plate more than {quantity(blank.material.thickness * stress / limits[case], 'm')} thick.",
            4,
        )
