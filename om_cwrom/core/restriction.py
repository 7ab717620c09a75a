"""Limits on which instances a design may keep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.base.graphs import connected_rows
from om_cwrom.core.families import numerics_of
from om_cwrom.core.structure import AnyStructure


@dataclass(frozen=True, eq=False)
class Restriction:
    """Each field has one entry for each instance of the ground structure, or is left out.

    ``solid`` and ``empty`` are masks. Instances with the same number in ``ties`` share one density, and in space
    one diameter.
    A design that is reshaped has no material where the ``empty`` instances were, or if it is given, in ``area``.
    If the ties come from a ``mirror``, given as a point and a unit normal, then in space all the shape is mirrored.
    """

    solid: ArrayLike = False
    empty: ArrayLike = False
    ties: ArrayLike | None = None
    area: Any = None
    mirror: Any = None

    @staticmethod
    def keeping_clear(structure: AnyStructure, area: Any) -> "Restriction":
        """No material in ``area``: a box by two corners, or in the plane any shapely geometry.

        A joint beside it loses only the struts that would take it in there.
        """
        return numerics_of(structure).keeping_clear(structure, area)

    @staticmethod
    def merged(restrictions: Sequence["Restriction"], structure: AnyStructure) -> "Restriction":
        """All of them at once, as whole arrays in which tied instances are restricted alike."""
        count = len(structure)
        solid, empty, table = np.zeros(count, bool), np.zeros(count, bool), [np.arange(count)]
        for restriction in restrictions:
            solid |= np.asarray(restriction.solid, bool)
            empty |= np.asarray(restriction.empty, bool)
            if restriction.ties is not None:
                table.append(len(table) * count + np.unique(restriction.ties, return_inverse=True)[1])
        ties = connected_rows(np.column_stack(table))
        solid, empty = (np.isin(ties, ties[mask]) for mask in (solid, empty))
        if (both := solid & empty).any():
            raise InputError(
                f"the part at {place(structure.centres[both][0])} is kept both solid and empty", "constraints"
            )
        for index, loaded in enumerate(structure.load_instances):
            if empty[loaded].any():
                raise InputError("acts on a part that is kept empty", f"loads[{index}]")
        return Restriction(solid, empty, ties)

    def breaches(self, design: AnyStructure) -> int:
        """For a merged restriction: how many instances a design wrongly keeps or lacks."""
        ties = np.asarray(self.ties)
        kept = np.isin(np.arange(len(ties)), design.source)
        return int(np.where(kept, self.empty, np.asarray(self.solid) | np.isin(ties, ties[kept])).sum())

    def forbidden_area(self, ground: AnyStructure) -> Any:
        """Where a design may have no material: ``area``, or else the empty instances and what they enclose."""
        return self.area if self.area is not None else numerics_of(ground).forbidden_area(self, ground)

    def density_map(self) -> tuple[sp.csr_array, np.ndarray]:
        """For a merged restriction: A and b such that A ρ + b obeys it."""
        ties, solid = np.asarray(self.ties), np.asarray(self.solid)
        free = ~(solid | np.asarray(self.empty))
        members = sp.csr_array((free.astype(float), (np.arange(len(ties)), ties)))
        return sp.csr_array(members @ sp.diags_array(1 / np.bincount(ties)) @ members.T), solid.astype(float)
