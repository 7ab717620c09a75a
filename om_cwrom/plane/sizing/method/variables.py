"""A sizing Problem's design variables as one flat array, with positive ones in logarithms."""

from typing import NamedTuple

import numpy as np

from om_cwrom.model.problem.bounds import Bounds
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.model.problem import Sizing

_LOG_STEP = 0.4
_NODE_STEP = 0.15  # of the node's shortest member
_GIVE = 0.01, 0.002  # in a blank, a foot and any other node must always be able to make way for a wider member
_OTHER_STEP = 0.05  # of a variable's size

Freedom = tuple[np.ndarray | float, float]  # the least factor on each width, and the most


class _Entries(NamedTuple):
    """``members`` and ``nodes`` say whose width or position each entry is, and are -1 for any other."""

    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    members: np.ndarray
    nodes: np.ndarray
    steps: np.ndarray


class Variables:
    """A width may change within the factors ``freedom``, a node by the share ``travel`` of its shortest member."""

    def __init__(self, sizing: Sizing, freedom: Freedom = (0.0, np.inf), travel: float = np.inf) -> None:
        self.sizing, self._frame = sizing, sizing.group.frame
        parts = [self._entries_of(bounds, freedom, travel) for bounds in sizing.variables]
        self._entries = entries = _Entries(*map(np.concatenate, zip(*parts, strict=True)))
        self.places, self.is_width = entries.places, entries.members >= 0
        self._is_log = (entries.lower > 0) & (entries.nodes < 0)
        self._steps = np.where(self._is_log, _LOG_STEP, entries.steps)
        now = sizing.outputs()[self.places].clip(entries.lower, entries.upper)
        self.lower, self.upper, self.start = (
            np.log(x, out=x.copy(), where=self._is_log) for x in (entries.lower, entries.upper, now)
        )

    def _entries_of(self, given: Bounds, freedom: Freedom, travel: float) -> _Entries:
        sizing, none = self.sizing, np.full(len(given.indices), -1)
        bounds, places = given.in_units(sizing.units[given.source]), sizing.places(given)
        now, lower, upper, members, nodes = sizing.outputs()[places], bounds.lower, bounds.upper, none, none
        if sizing.holds_directly(bounds, "width"):
            members, limits = bounds.indices, sizing.width_limits
            lower, upper = np.maximum(lower, limits.lower[members]), np.minimum(upper, limits.upper[members])
            now = now.clip(lower, upper)
            least = np.broadcast_to(freedom[0], len(self._frame.members))[members]
            lower, upper = np.clip(now * least, lower, upper), np.minimum(upper, now * freedom[1])
        elif sizing.holds_directly(bounds, "position"):
            nodes, now = self._frame.free[bounds.indices // 2], now.clip(lower, upper)
            least = np.where(self._frame.kinds[nodes] == Kind.STRETCH, *_GIVE) * bool(self._frame.site.mounts)
            room = np.maximum(travel, least) * self._shortest()[nodes]
            lower, upper = np.maximum(lower, now - room), np.minimum(upper, now + room)
        steps = np.full(len(places), _OTHER_STEP * (np.abs(now).max() or 1.0))
        return _Entries(places, lower, upper, members, nodes, steps)

    def set(self, x: np.ndarray) -> None:
        """And run the model."""
        values = np.exp(x, out=x.copy(), where=self._is_log)
        self.sizing.outputs()[self.places] = values.clip(self._entries.lower, self._entries.upper)
        self.sizing.model.run_solve_nonlinear()

    def rates(self) -> np.ndarray:
        """The derivative of each of the model's variables by its entry here."""
        return np.where(self._is_log, self.sizing.outputs()[self.places], 1.0)

    def _shortest(self) -> np.ndarray:
        """Of each node's members. A stub is held in its box anyway."""
        lengths = self.sizing.lengths()
        return self._frame.at_nodes(np.where(self._frame.is_stub, 3 * lengths, lengths), np.minimum)

    def reach(self) -> np.ndarray:
        nodes = self._entries.nodes
        return np.where(nodes >= 0, _NODE_STEP * self._shortest()[nodes], self._steps)

    def curvature(self) -> np.ndarray:
        """The logarithm of the mass curves by a member's share in its width, and by that over length² in its ends."""
        entries, lengths, widths = self._entries, self.sizing.lengths(), self.sizing.widths()
        shares = widths * lengths / (widths @ lengths)
        at_nodes = np.bincount(self._frame.members.ravel(), (shares / lengths**2).repeat(2))
        known = [shares[entries.members], at_nodes[entries.nodes]]
        return np.select([self.is_width, entries.nodes >= 0], known, 0.1 / len(self._steps) / self._steps**2)
