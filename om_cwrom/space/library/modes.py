"""The modes of a cap: the ways in which a flare can pull on its ball.

The first six carry the strut's resultants. Each further one has no resultant, and is the flare's answer to one
polynomial motion of the cap, such as the other struts cause.

About the strut's axis a mode is one harmonic. With α = 0 if it is even and 90° if it is odd, its radial and axial parts
go as cos(mφ − α), and its part around the axis as sin(mφ − α). An even and an odd mode share one ``Profile``.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

RESULTANTS = 6  # axial force, torque, two shears and two bending moments
TOP_DEGREE = 7


class Profile(NamedTuple):
    """The harmonic ``order`` m. It is the motion ξ^``degree`` along ``parts``: radial, around, axial."""

    order: int
    degree: int
    parts: tuple[int, int, int]

    @property
    def parities(self) -> tuple[int, ...]:
        """0 for even and 1 for odd. Without a harmonic, only a swirl is odd."""
        return (0, 1) if self.order else (int(bool(self.parts[1])),)


AXIAL, TORQUE, SHEAR, BENDING = (
    Profile(0, 0, (0, 0, 1)),
    Profile(0, 1, (0, 1, 0)),
    Profile(1, 0, (1, -1, 0)),
    Profile(1, 1, (0, 0, 1)),
)


def _profiles() -> tuple[Profile, ...]:
    """Those of the resultants, and then every other polynomial in x and y, by degree."""
    found = [AXIAL, TORQUE, SHEAR, BENDING]
    for degree in range(1, TOP_DEGREE + 1):
        for power in range(degree % 2, degree + 1, 2):
            found += [Profile(power, degree, (0, 0, 1)), Profile(power + 1, degree, (1, -1, 0))]
            if power == 1:
                found += [Profile(0, degree, (1, 0, 0)), Profile(0, degree, (0, 1, 0))]
            elif power > 1:
                found.append(Profile(power - 1, degree, (1, 1, 0)))
    return tuple(dict.fromkeys(found))


PROFILES = _profiles()
COUNTS = RESULTANTS, *(3 * (degree + 1) * (degree + 2) // 2 for degree in range(1, TOP_DEGREE + 1))


@dataclass(frozen=True, eq=False)
class Modes:
    """For each mode: the number of its profile, its harmonic order and its parity."""

    profiles: np.ndarray
    orders: np.ndarray
    parities: np.ndarray

    def __len__(self) -> int:
        return len(self.profiles)

    def among(self, profiles: list[int]) -> "Modes":
        """Those that have one of these."""
        chosen = np.isin(self.profiles, profiles)
        return Modes(self.profiles[chosen], self.orders[chosen], self.parities[chosen])

    def alike(self, others: "Modes") -> np.ndarray:
        """Which of these and of the others are one harmonic. About an axis of symmetry, only those do work together."""
        return (self.orders[:, None] == others.orders) & (self.parities[:, None] == others.parities)

    @cached_property
    def partners(self) -> np.ndarray:
        """The mode into which each turns about the axis. Without a harmonic that is itself."""
        return np.arange(len(self)) + (self.orders > 0) * (1 - 2 * self.parities)


@cache
def first_modes(count: int) -> Modes:
    rows = [(number, each.order, parity) for number, each in enumerate(PROFILES) for parity in each.parities]
    return Modes(*np.array(rows[:count]).T.copy())
