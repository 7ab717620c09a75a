"""A round shank, by Saint-Venant's solution, for a Young's modulus of 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Section:
    radius: Any
    poisson_ratio: float

    @property
    def area(self) -> Any:
        return np.pi * self.radius**2

    @property
    def inertia(self) -> Any:
        """About a diameter."""
        return np.pi / 4 * self.radius**4

    @property
    def torsion(self) -> Any:
        """G J."""
        return self.inertia / (1 + self.poisson_ratio)

    @property
    def shear(self) -> Any:
        """κ G A, from the energy of the exact shear stresses."""
        nu = self.poisson_ratio
        return self.area * 3 * (1 + nu) / (7 + 14 * nu + 8 * nu**2)

    @property
    def surface_shear(self) -> Any:
        """The largest shear stress on the surface under a unit shear force."""
        return (1 + 2 * self.poisson_ratio) / (1 + self.poisson_ratio) / self.area

    def flexibility(self, start: Any, end: Any) -> list[Any]:
        """Of the stretch between two distances from the point about which the moments are taken.

        They are that of the axial force and of the torque; and of shear, of shear with bending, and of bending.
        """
        length, bending = end - start, 1 / self.inertia
        shear = length / self.shear + (end**3 - start**3) / 3 * bending
        return [length / self.area, length / self.torsion, shear, (start**2 - end**2) / 2 * bending, length * bending]

    def tractions(self, resultants: np.ndarray, x: float, y: float) -> np.ndarray:
        """(k, 3): τzx, τzy and σzz at a point of one section, under each row of resultants."""
        (radius, area, inertia), nu = np.ravel([self.radius, self.area, self.inertia]), self.poisson_ratio
        scale = 8 * (1 + nu) * inertia
        own, other = (((3 + 2 * nu) * (radius**2 - a**2) - (1 - 2 * nu) * b**2) / scale for a, b in ((x, y), (y, x)))
        across, polar = -2 * (1 + 2 * nu) * x * y / scale, 2 * inertia
        forces = [[0, 0, 1 / area], [-y / polar, x / polar, 0], [own, across, 0], [across, other, 0]]
        return resultants @ np.array([*forces, [0, 0, -x / inertia], [0, 0, -y / inertia]])
