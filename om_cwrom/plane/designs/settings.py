"""The plane's ``[finish]`` and ``[output]`` tables."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from om_cwrom.base.settings import Size, Word
from om_cwrom.core.tables import FinishSettings, OutputSettings

_PICTURES = "problem", "densities", "frame", "stress", "buckling", "out_of_plane", "design", "convergence"


class PlaneFinish(FinishSettings):
    limit_keys = "min_width", "max_width", "min_radius"

    method: Annotated[Literal["verified", "threshold", "sized"], Word] = "verified"
    refine: bool = False
    min_width: Size | None = None
    max_width: Size | None = None
    min_radius: Size | None = None


class PlaneOutput(OutputSettings):
    kinds: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **{suffix: (f"design.{suffix}",) for suffix in ("vtu", "dxf", "svg", "stl", "step", "inp")},
        "png": tuple(f"{name}.png" for name in _PICTURES),
        "report": ("report.html",),
    }
