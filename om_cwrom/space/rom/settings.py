"""The choice of how many modes a cap has, and the size of the model that it gives."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from om_cwrom.base.cores import total_memory
from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Whole, Word
from om_cwrom.core.tables import RomSettings
from om_cwrom.space.library.modes import COUNTS
from om_cwrom.space.plates.meshing import Fineness
from om_cwrom.space.structures.lattice import SpaceLattice

# How near each comes to the peak stress is in docs/verification.md.
REDUCED_MODES, FULL_MODES, FINER_MODES = COUNTS[2], COUNTS[5], COUNTS[7]
_FINENESS = Fineness(3, 1.5, 0.8, 4), Fineness(3, 0.9, 0.45, 6), Fineness(4, 0.9, 0.45, 6)
# Measured on blocks of octets, for an analysis with its buckling factor. A factor grows as the 4/3 power.
_BYTES_A_STRUT, _BYTES_OF_A_FACTOR = 80_000, 1000


class CapSettings(RomSettings):
    """``modes`` are those of each cap: its strut's six resultants, and its answers to polynomial motions."""

    basis: Annotated[Literal["legendre", "full"], Word] = "legendre"
    modes: Whole | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.modes is not None and self.basis == "full":
            raise InputError('cannot be given with basis = "full"', "modes")
        if self.modes not in (None, *COUNTS):
            raise InputError(f"must be one of {', '.join(map(str, COUNTS))} in space, got {self.modes}", "modes")
        return self

    @property
    def count(self) -> int:
        return FULL_MODES if self.basis == "full" else self.modes or REDUCED_MODES

    @property
    def fineness(self) -> Fineness:
        """Of the plates' mesh, which is refined with the modes."""
        return _FINENESS[(self.count >= FULL_MODES) + (self.count >= FINER_MODES)]


def require_room_for(struts: float, key: str) -> None:
    """Refuse a lattice that is too large for this machine, before anything is allocated."""
    needed = _BYTES_A_STRUT * struts + _BYTES_OF_A_FACTOR * struts ** (4 / 3)
    if needed > (memory := total_memory()):
        raise InputError(
            f"a lattice of about {struts:,.0f} struts needs about {needed / 1e9:,.0f} GB, and this machine has "
            f"{memory / 1e9:,.0f} GB. Take larger cells, or a smaller part",
            key,
        )


def require_room(structure: SpaceLattice, _: CapSettings) -> None:
    require_room_for(len(structure), "lattice")
