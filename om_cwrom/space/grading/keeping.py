"""Which struts a design keeps: those that are dense enough, as one piece that is held and has no loose ends."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from om_cwrom.base.errors import InputError
from om_cwrom.core.restriction import Restriction
from om_cwrom.space.structures.lattice import SpaceLattice
from om_cwrom.space.structures.overhangs import Overhangs
from om_cwrom.space.structures.soundness import is_held, named


class Keeping:
    """``restriction`` is a merged one. Each ball must be held up in all the ``overhangs``."""

    def __init__(self, ground: SpaceLattice, restriction: Restriction | None, overhangs: Sequence[Overhangs]) -> None:
        restriction = restriction or Restriction.merged([], ground)
        self.ground, self.overhangs, self.ties = ground, overhangs, np.asarray(restriction.ties)
        self.allowed, self.needed = ~np.asarray(restriction.empty), np.asarray(restriction.solid) | ground.is_loaded
        self._solids = len(ground.joints) + np.arange(len(ground.drawn.pieces()) - len(ground))  # their hubs
        self._anchors = np.r_[np.flatnonzero(self.needed), len(ground) + np.arange(len(self._solids))]

    def kept(self, rho: np.ndarray, level: float) -> np.ndarray:
        """What else is needed for that is taken where the densities are highest."""
        kept = self._trimmed((self.allowed & (rho >= level)) | self.needed)
        while ((more := self._mended(kept, rho)) != kept).any():
            kept = more
        return kept

    def _trimmed(self, kept: np.ndarray) -> np.ndarray:
        """Without the pieces that nothing needs, and without loose ends."""
        graph, pieces = self.ground.drawn, self.ground.drawn.pieces(kept)
        kept = kept & np.isin(pieces, pieces[self._anchors])[: len(kept)]
        while True:
            is_tip = (np.bincount(graph.struts[kept].ravel(), minlength=len(graph.is_face)) == 1) & ~graph.is_face
            if not (loose := kept & is_tip[graph.struts].any(axis=1) & ~self.needed).any():
                return kept
            kept = kept & ~loose

    def _mended(self, kept: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """With what the first fault needs."""
        graph, pieces = self.ground.drawn, self.ground.drawn.pieces(kept)
        struts, links = graph.struts, np.r_[graph.hubs[graph.struts], np.c_[self._solids, self._solids]]
        present = np.r_[kept, np.ones(len(self._solids), bool)]
        main = present & (pieces == pieces[self._anchors[0]])
        if (rest := present & ~main).any():
            return kept | self._way(links[main], links[rest].ravel(), kept, rho, named(graph, int(rest.argmax())))
        if not is_held(self.ground, joints := np.unique(struts[kept])):
            faces = np.setdiff1d(np.concatenate(self.ground.support_faces), joints)
            return kept | self._way(links[main], faces, kept, rho, "enough supports")
        if not kept.any():  # the plates hold alone, but a lattice has at least one strut
            return np.arange(len(kept)) == graph.standing[np.where(self.allowed, rho, -1)[graph.standing].argmax()]
        for overhangs in self.overhangs:
            kept = kept.copy()
            for joint in np.flatnonzero(overhangs.in_mid_air(kept)):
                if (props := self.allowed & (overhangs.props & (struts == joint)).any(axis=1)).any():
                    kept[np.where(props, rho, -1).argmax()] = True
        return np.isin(self.ties, self.ties[kept])

    def _way(self, start: np.ndarray, goals: np.ndarray, kept: np.ndarray, rho: np.ndarray, what: str) -> np.ndarray:
        """The struts of the cheapest path from some hubs to one of the ``goals``."""
        graph, rows = self.ground.drawn, np.flatnonzero(self.allowed | kept)
        costs, shape = (
            graph.lengths * np.where(kept, 1e-6, 1.001 - rho.clip(0, 1) ** 0.5),
            (len(graph.is_face) + len(self._solids),) * 2,
        )
        rows = rows[np.argsort(costs[rows], kind="stable")]  # a joint may have two feet on one solid
        ends, chosen = np.unique(graph.hubs[graph.struts[rows]], axis=0, return_index=True)
        links, numbers = (sp.csr_array((each[chosen], ends.T), shape) for each in (costs[rows], rows + 1))
        distances, before, _ = dijkstra(links, False, np.unique(start), True, min_only=True)
        if not np.isfinite(distances[goals]).any():
            loaded = named(graph, int(self._anchors[0]))
            raise InputError(f"the struts that may be kept do not join {loaded} to {what}", "constraints")
        way, joint = np.zeros(len(kept), bool), goals[distances[goals].argmin()]
        while (other := before[joint]) >= 0:
            way[numbers[joint, other] + numbers[other, joint] - 1], joint = True, other
        return way
