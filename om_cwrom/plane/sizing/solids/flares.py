"""The shape of each member: a shank of one width, and at each end a straight taper that widens into the joint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from om_cwrom.plane.sizing.frames.frame import Frame

# A taper's start raises the shank's stress, so the longer a member, the more it gains from a gentle one.
_SLOPE = 0.7  # the steepest, times the cube root of width over length
_SHORTEST_TAPER = 2.0, 0.35  # in widths, and times the square root of width times length
_TOE = 0.35  # how far a held port's foot spreads on each side, in its widths


@dataclass(frozen=True, eq=False)
class Flares:
    """Arrays are (members, 2), one for each end, in metres. Distances run along the member from that end's node."""

    frame: Frame

    @cached_property
    def half(self) -> np.ndarray:
        """Half the shank's width."""
        return self.frame.widths[:, None].repeat(2, axis=1) / 2

    @cached_property
    def rise(self) -> np.ndarray:
        """How far each edge stands out from the shank's, where the end meets the others."""
        frame = self.frame
        least = frame.site.on_kept_joints(frame.nodes)[frame.members] * frame.site.grid.width / 2
        flared = np.minimum(np.maximum(self.half * frame.flares, least), frame.most_widths[:, None] / 2)
        return np.where(flared > 1.01 * self.half, flared - self.half, 0.0)

    @cached_property
    def toes(self) -> np.ndarray:
        """At a held port the edges spread at 45° by this much. A square corner's stress would have no finite peak."""
        frame = self.frame
        held = (frame.is_tip & frame.fixed.any(axis=1))[frame.members]
        least = frame.site.limits.min_radius * (2 if frame.site.mounts else 1)  # there a stub slants over its toe
        return held * np.maximum(2 * _TOE * (self.half + self.rise), least)

    @cached_property
    def crotch(self) -> np.ndarray:
        """Where the end comes clear of its neighbours."""
        (first, second, angles), half = self.frame.corners, (self.half + self.rise).ravel()
        result = (self.toes + self.frame.ring_radii[self.frame.members]).ravel()
        for own, other in ((first, second), (second, first)):
            # The tapers go on widening towards the node, and the corner has a fillet.
            beside = (
                half[other] + 0.3 * self.rise.ravel()[other] + self.frame.site.limits.min_radius * (1 + np.cos(angles))
            )
            meeting = (beside + half[own] * np.cos(angles)) / np.maximum(np.sin(angles), 0.05)
            np.maximum.at(result, own, np.where(angles < np.pi / 2, meeting, np.minimum(meeting, beside)))
        return np.minimum(result.reshape(-1, 2), 0.6 * self.frame.lengths[:, None])

    @cached_property
    def _tapers(self) -> tuple[np.ndarray, np.ndarray]:
        frame, (first, second, angles) = self.frame, self.frame.corners
        lengths, widest = frame.lengths[:, None], frame.at_nodes(2 * (self.half + self.rise))[frame.members]
        slope = _SLOPE * np.cbrt(np.minimum(2 * self.half / lengths, 0.2))
        shortest = np.maximum(_SHORTEST_TAPER[0] * 2 * self.half, _SHORTEST_TAPER[1] * np.sqrt(2 * self.half * lengths))
        run = np.maximum.reduce([self.rise / slope, shortest, self.crotch / 2, widest])
        neck = np.minimum(self.crotch + run, lengths)
        hub = np.minimum(self.half + self.rise * neck / (neck - self.crotch), frame.most_widths[:, None] / 2)
        radii = frame.ring_radii[frame.members]
        hub = np.where(radii > 0, np.minimum(hub, np.maximum(0.9 * radii, self.half + self.rise)), hub)
        # Where the outline runs on past a node, the thinner member must rise to the wider, or there would be a step.
        level = hub.ravel().copy()
        for own, other in ((first, second), (second, first)):
            np.maximum.at(level, own, -np.cos(angles) * hub.ravel()[other])
        level = np.where((level.reshape(-1, 2) > hub + 0.01 * self.half) & (hub > radii), level.reshape(-1, 2), hub)
        return level, np.minimum(np.maximum(neck, (level - self.half) / slope), lengths)

    @property
    def hub(self) -> np.ndarray:
        """Half the width at the node itself."""
        return self._tapers[0]

    @property
    def neck(self) -> np.ndarray:
        """Where the taper meets the shank."""
        return self._tapers[1]

    def profile(self, along: np.ndarray) -> np.ndarray:
        """Half the width of every member at distances (..., members) from its first node."""
        from_ends = np.stack([along, self.frame.lengths - along], axis=-1)
        return (self.half + (self.hub - self.half) * np.clip(1 - from_ends / self.neck, 0, 1)).max(axis=-1)

    def placed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point and member: how far along it is, how far to the left, and how far outside the member."""
        frame = self.frame
        along, left = (
            points @ v.T - (frame.ends[:, 0] * v).sum(axis=1) for v in (frame.axes.tangent, frame.axes.normal)
        )
        within = along.clip(0, frame.lengths)
        beside, beyond = np.abs(left) - self.profile(within), np.abs(along - within)
        return within, left, np.where(beyond > 0, np.hypot(beyond, beside.clip(0)), beside)
