"""The tables of a case file that every family has. A family adds its own tables and keys in subclasses."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator

from om_cwrom.base.display import Unit, UnitSystem
from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.input_files import InputFile
from om_cwrom.base.settings import AnyPoint, Count, Number, Pressure, Settings, Whole, Word
from om_cwrom.base.units import to_number
from om_cwrom.core.conditions import BodyForce, Load, Material, Support
from om_cwrom.core.structure import AnyStructure


class UnitsTable(Settings):
    length: str | None = None
    force: str | None = None
    stress: str | None = None

    def system(self) -> UnitSystem:
        units = []
        for key, si, usual in (("length", "m", "mm"), ("force", "N", "kN"), ("stress", "Pa", "MPa")):
            name = getattr(self, key)
            try:
                units.append(None if name is None else Unit(name.strip(), to_number(f"1.0 {name.strip() or '?'}", si)))
            except ValueError:
                raise InputError(f"'{name}' is not a unit of {key}, such as {si} or {usual}", key) from None
        return UnitSystem(*units)


class ProbeTable(Settings):
    at: AnyPoint


class StressSettings(Settings):
    regions: Annotated[Whole, Field(ge=1, le=200)] = 10
    p: Annotated[Number, Field(ge=1, le=1000)] = 15.0
    seed: Count = 0
    working_limit: Pressure | None = None
    normalization: Annotated[Literal["adaptive", "initial"], Word] = "adaptive"


class OptimizerSettings(Settings):
    name: Annotated[Literal["auto", "ipopt", "mma"], Word] = "auto"
    max_iterations: Count | None = None
    options: dict[str, str | int | float] = {}  # noqa: RUF012
    warm_start: bool | None = None
    start: str | None = None
    stress_points: Annotated[Literal["area", "boundary"], Word] | None = None


class RomSettings(Settings):
    """The ``[rom]`` table. Every family has the basis ``"full"``, which does not reduce."""

    basis: str

    def unreduced(self) -> Self:
        return type(self)(basis="full")


class FinishSettings(Settings):
    """The ``[finish]`` table. ``limit_keys`` are those of its keys that are limits of manufacture."""

    limit_keys: ClassVar[tuple[str, ...]] = ()

    method: str
    drop_below: Annotated[Number, Field(ge=0, le=1)] = 0.2
    seed: Count | None = None
    effort: Annotated[Number, Field(ge=0, le=1000)] = 1.0

    @property
    def limits(self) -> dict[str, float]:
        """Those that were given."""
        return {key: value for key in self.limit_keys if (value := getattr(self, key)) is not None}


class OutputSettings(Settings):
    """The ``[output]`` table. None stands for every file. ``kinds`` has the files that one word asks for."""

    kinds: ClassVar[Mapping[str, tuple[str, ...]]]

    files: tuple[str, ...] | None = None

    @classmethod
    def names(cls) -> list[str]:
        """In the order in which they are written."""
        return [name for names in cls.kinds.values() for name in names]

    @field_validator("files", mode="before")
    @classmethod
    def _named(cls, words: Any) -> tuple[str, ...] | None:
        """From kinds, such as ``"dxf"``, and from the files' own names."""
        if words is None:
            return None
        known = (
            dict(cls.kinds) | {name: (name,) for name in cls.names()} | dict.fromkeys(("result.json", "design.npz"), ())
        )
        words = [words] if isinstance(words, str) else words
        if not isinstance(words, list | tuple | set | frozenset) or not all(isinstance(word, str) for word in words):
            raise InputError(f'must be a list such as ["dxf", "report"], got {words!r}')
        for word in words:
            if word.strip().lower() not in known:
                raise InputError(f"there is no export '{word}'; {suggest(word, known)}")
        chosen = {name for word in words for name in known[word.strip().lower()]}
        return tuple(name for name in cls.names() if name in chosen)


class CaseTables(Settings):
    """A whole case file. It is read by the family that has most of its ``[lattice]`` keys among its ``marks``."""

    marks: ClassVar[set[str]]

    units: UnitsTable | None = None
    material: Material
    supports: tuple[Support, ...]
    loads: tuple[Load, ...] = ()
    body_forces: tuple[BodyForce, ...] = ()
    probes: tuple[ProbeTable, ...] = ()
    rom: RomSettings
    stress: StressSettings = StressSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    finish: FinishSettings
    output: OutputSettings | None = None
    constraints: tuple[dict[str, Any], ...] = ()

    @abstractmethod
    def input_files(self, folder: Path) -> Iterator[InputFile]:
        """The drawings and meshes that it names, if it lies in ``folder``."""

    @abstractmethod
    def structure(self, folder: Path) -> AnyStructure: ...

    def own_plugins(self) -> list[Any]:
        """Those that its family's own tables stand for."""
        return []

    def require_material(self, structure: Any, point: tuple[float, ...]) -> None:
        """Refuse a probe at which no design can have material."""
        structure.locate(point)

    def mesh_keys(self, structure: Any) -> list[str]:
        """Digests of the user's own meshes, for a checkpoint."""
        return []
