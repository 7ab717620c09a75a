"""The choice of a port basis, and the size of the model that it gives."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from om_cwrom.algebra.factors import FRONTAL, most_entries, pick_backend
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Number, Whole, Word
from om_cwrom.core.tables import RomSettings
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.library.catalogue import DEFAULT_MODES
from om_cwrom.plane.structures.structure import Structure


class PortSettings(RomSettings):
    """``order`` is that of the elements."""

    basis: Annotated[Literal["legendre", "pod", "full"], Word] = "legendre"
    modes: Annotated[Whole, Field(ge=4, le=200)] | None = None
    energy: Annotated[Number, Field(gt=0, le=1)] | None = None
    order: Annotated[Whole, Field(ge=1, le=2)] = 2

    @model_validator(mode="after")
    def _consistent(self) -> "PortSettings":
        if self.modes is not None and self.modes % DIRECTIONS:
            raise InputError(f"counts both directions, so it must be even, got {self.modes}", "modes")
        if self.modes is not None and (self.energy is not None or self.basis == "full"):
            raise InputError('cannot be given with energy, or with basis = "full"', "modes")
        if self.energy is not None and self.basis != "pod":
            raise InputError('applies only to basis = "pod"', "energy")
        return self

    def unreduced(self) -> "PortSettings":
        return PortSettings(basis="full", order=self.order)


def port_modes(structure: Structure, settings: PortSettings) -> list[np.ndarray]:
    """The most modes that each port of each reference component can have, without condensing it."""
    most = (
        np.inf
        if settings.basis == "full"
        else settings.modes or (DEFAULT_MODES if settings.basis == "legendre" else 12)
    )
    nodes = [np.array([settings.order * (len(port) - 1) + 1 for port in r.ports]) for r in structure.references]
    return [np.minimum(DIRECTIONS * count, most) for count in nodes]


def require_room(structure: Structure, settings: PortSettings, backend: str | None = None) -> None:
    """Refuse a model too large to factor, from an estimate made before anything is allocated."""
    sizes = np.array([modes.sum() for modes in port_modes(structure, settings)])
    entries = (sizes[structure.kinds] ** 2).sum() / 2
    if entries > (most := most_entries(pick_backend(backend))):
        hint = (
            f" with SuperLU; the other back ends take {most_entries(FRONTAL) // 10**6} million"
            if most < most_entries(FRONTAL)
            else ""
        )
        model = "full-order" if settings.basis == "full" else "reduced"
        raise InputError(
            f"the {model} matrix of these {len(structure):,} components would have about {entries / 1e6:,.0f} million "
            f"entries, and the limit is {most // 10**6} million{hint}",
            "instances" if structure.grid is None else "lattice.pitch",
        )
