"""From a bare graph to a lattice: its feet, and the merging of struts that are too short for their balls."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from om_cwrom.base.display import length, place
from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.core.conditions import Selector
from om_cwrom.space.library.shape import USUAL_FLARE
from om_cwrom.space.plates.plating import Plating
from om_cwrom.space.solids.graph import Bases, Graph
from om_cwrom.space.solids.sizes import solids_of
from om_cwrom.space.structures.soundness import require_apart

SIDES = {f"{sign}{axis}": unit * int(f"{sign}1") for axis, unit in zip("xyz", np.eye(3), strict=True) for sign in "-+"}
_NEAR = 1e-3  # of the median strut: a joint so near a selector's box is in it
_LEAST_KEPT = 0.5  # of the joints. What has lost more by merging is another lattice.


@dataclass(frozen=True, eq=False)
class Site:
    """A support or a load, its key in the case, and the ``joints`` that it has selected."""

    selector: Selector
    key: str
    joints: np.ndarray


@dataclass(frozen=True, eq=False)
class Bare:
    """Joints and struts without feet, and where those are to go.

    Each row of ``standing`` has a joint, and the flat of the ``plating`` on which that stands.
    """

    joints: np.ndarray
    struts: np.ndarray
    diameters: np.ndarray
    sites: Sequence[Site] = ()
    plating: Plating | None = None
    standing: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))

    def selected_by(self, reach: float = 0.0, **tables: Sequence[Selector]) -> "Bare":
        """A box also selects the joints within ``reach`` of it. One on a plate selects none."""
        near, sites = reach + _NEAR * np.median(np.linalg.norm(np.diff(self.joints[self.struts], axis=1), axis=2)), []
        used = np.unique(self.struts)
        for table, selectors in tables.items():
            for index, selector in enumerate(selectors):
                if selector.plate is not None:
                    sites.append(Site(selector, f"{table}[{index}]", np.empty(0, int)))
                    continue
                site = Site(selector, f"{table}[{index}]", used[selector.holds(self.joints[used], near)])
                if selector.side is None:
                    raise InputError('is required: the way in which the feet point, "-x" to "+z"', f"{site.key}.side")
                if not len(site.joints):
                    inside = self.joints[used].clip(*np.sort(np.array(selector.within), axis=0))
                    nearest = self.joints[used[np.linalg.norm(self.joints[used] - inside, axis=1).argmin()]]
                    raise InputError(f"holds no joint; the nearest is at {place(nearest)}", f"{site.key}.within")
                sites.append(site)
        return replace(self, sites=sites)

    def with_feet(self) -> tuple[Graph, np.ndarray, list[np.ndarray]]:
        """The graph, its diameters, and each site's faces. Sites that choose one joint and one side share a foot.

        Without a ``standoff``, a site's feet are as long as the longest must be to have one diameter of plain shank.
        The feet on plates come last.
        """
        count, sides = len(self.joints), list(SIDES)
        codes = [len(sides) * site.joints + sides.index(site.selector.side or "-x") for site in self.sites]
        feet = np.unique(np.concatenate([np.empty(0, int), *codes]))
        (joints, ways), own = np.divmod(feet, len(sides)), [np.searchsorted(feet, each) for each in codes]
        thickest = np.zeros(count)
        np.maximum.at(thickest, self.struts, self.diameters[:, None])
        tops = np.r_[joints, self.standing[:, 0]]
        diameters, struts = np.r_[self.diameters, thickest[tops]], np.c_[tops, count + np.arange(len(tops))]
        on_plates, bases = self._bases(count + len(feet), thickest[self.standing[:, 0]])

        def standing(standoffs: np.ndarray) -> Graph:
            faces = self.joints[joints] + standoffs[:, None] * np.array(list(SIDES.values()))[ways]
            is_face = np.arange(count + len(tops)) >= count
            return Graph(np.r_[self.joints, faces, on_plates], np.r_[self.struts, struts], is_face, bases=bases)

        given, usual = np.zeros((2, len(feet)))
        for site, rows in zip(self.sites, own, strict=True):
            if (standoff := site.selector.standoff) is not None:
                if (others := given[rows][(given[rows] > 0) & ~np.isclose(given[rows], standoff, atol=0)]).size:
                    raise InputError(
                        f"is {length(others[0])} where the same feet are used before", f"{site.key}.standoff"
                    )
                given[rows] = standoff
        graph = standing(np.where(given > 0, given, thickest[joints]))
        if len(feet):
            require_apart(graph, only_feet=True)
        if given.all():
            return graph, diameters, [count + rows for rows in own]
        needed = solids_of(graph, diameter=diameters).reaches[len(self.struts) :, 0][: len(feet)] + thickest[joints]
        for rows in own:
            usual[rows] = np.maximum(usual[rows], needed[rows].max(initial=0.0))
        return standing(np.where(given > 0, given, usual)), diameters, [count + rows for rows in own]

    def _bases(self, first: int, diameters: np.ndarray) -> tuple[np.ndarray, Bases | None]:
        """The faces on the plates, the first of which has this number among the joints."""
        if self.plating is None:
            return np.empty((0, 3)), None
        plates, (joints, under) = self.plating.plates, self.standing.T
        own = plates.owners[under, 0]
        heights = np.array([plate.heights(self.joints[joints]) for plate in plates.plates])[own, np.arange(len(own))]
        places = self.joints[joints] - heights[:, None] * plates.normals[own]
        plating = replace(self.plating, under=under, places=places, rims=diameters / 2 / USUAL_FLARE)
        faces = places + plates.thickness[own, None] * plates.normals[own]
        return faces, Bases(plating, np.r_[np.full(first, -1), np.arange(len(own))], plates.thickness)

    def without(self, gone: np.ndarray) -> "Bare":
        """Less some of the struts and feet of :meth:`with_feet`. A joint that has no strut left loses its feet too."""
        kept = ~gone[: len(self.struts)]
        sites = [replace(site, joints=np.intersect1d(site.joints, self.struts[kept])) for site in self.sites]
        for site in (site for site in sites if site.selector.plate is None and not len(site.joints)):
            raise InputError("holds no joint that can be joined to the rest. Take smaller cells", f"{site.key}.within")
        standing = self.standing[
            ~gone[len(gone) - len(self.standing) :] & np.isin(self.standing[:, 0], self.struts[kept])
        ]
        return replace(self, struts=self.struts[kept], diameters=self.diameters[kept], sites=sites, standing=standing)

    def compacted(self) -> "Bare":
        """Without the joints that no strut uses."""
        used, struts = np.unique(self.struts, return_inverse=True)
        sites = [replace(site, joints=np.searchsorted(used, site.joints)) for site in self.sites]
        standing = np.c_[np.searchsorted(used, self.standing[:, 0]), self.standing[:, 1]]
        return replace(self, joints=self.joints[used], struts=struts.reshape(-1, 2), sites=sites, standing=standing)

    def merged(self) -> "Bare":
        """With the two joints of each strut that is too short made one, midway, until all the balls fit."""
        bare, moved_to = self, np.arange(len(self.joints))
        while len(pairs := bare.too_short()):
            targets, joints = np.arange(len(bare.joints)), bare.joints.copy()
            targets[pairs[:, 1]], joints[pairs[:, 0]] = pairs[:, 0], joints[pairs].mean(axis=1)
            kept, targets = np.unique(targets, return_inverse=True)
            order = np.argsort(-bare.diameters, kind="stable")  # of two that fall together, the thicker stays
            struts, chosen = np.unique(np.sort(targets[bare.struts[order]], axis=1), axis=0, return_index=True)
            chosen = np.sort(order[chosen[struts[:, 0] != struts[:, 1]]])
            if len(kept) < _LEAST_KEPT * len(self.joints) or not len(chosen):
                raise InputError("would leave under half of the joints. Make the struts thinner", "lattice.merge_short")
            sites = [replace(site, joints=np.unique(targets[site.joints])) for site in bare.sites]
            bare, moved_to = (
                Bare(joints[kept], targets[bare.struts[chosen]], bare.diameters[chosen], sites),
                targets[moved_to],
            )
        if bare is not self:
            warn_of_input(
                f"merge_short left {len(bare.struts):,} of the {len(self.struts):,} struts and {len(bare.joints):,} of "
                f"the {len(self.joints):,} joints. No joint moved more than "
                f"{length(np.linalg.norm(bare.joints[moved_to] - self.joints, axis=1).max(), 3)}."
            )
        return bare

    def too_short(self) -> np.ndarray:
        """The joints of those struts that do not fit, and are the shortest such at both their ends."""
        graph, diameters, _ = self.with_feet()
        shares = solids_of(graph, diameter=diameters).crowding[: len(self.struts)]
        misfits = np.flatnonzero(shares > 1)
        # The shortest go first. A sliver makes a huge ball, and the others may fit once that is gone.
        misfits = misfits[graph.lengths[misfits] <= 2 * graph.lengths[misfits].min(initial=np.inf)]
        ends, firsts = (
            self.struts[misfits[np.argsort(graph.lengths[misfits], kind="stable")]],
            np.full(len(self.joints), len(shares)),
        )
        np.minimum.at(firsts, ends, ranks := np.arange(len(ends))[:, None])
        return ends[(firsts[ends] == ranks).all(axis=1)]
