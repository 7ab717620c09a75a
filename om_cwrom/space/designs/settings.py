"""The ``[finish]`` and ``[output]`` tables of a space case."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import Size, Word
from om_cwrom.core.tables import FinishSettings, OutputSettings


class SpaceFinish(FinishSettings):
    limit_keys = "min_diameter", "max_diameter"

    method: Annotated[Literal["graded", "threshold"], Word] = "graded"
    min_diameter: Size | None = None
    max_diameter: Size | None = None
    keep_struts: bool = False
    move_joints: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_diameter and self.max_diameter and self.min_diameter > self.max_diameter:
            raise InputError("is more than max_diameter", "min_diameter")
        if self.move_joints and self.method == "threshold":
            raise InputError('needs method = "graded"', "move_joints")
        return self


class SpaceOutput(OutputSettings):
    """``tolerance`` is how far the triangles of the 3MF, the STL and the VTU may lie from the solid."""

    kinds: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "csv": ("joints.csv", "struts.csv"),
        **{suffix: (f"design.{suffix}",) for suffix in ("vtu", "3mf", "stl", "step")},
        "beams": ("beams.3mf",),
        "png": tuple(
            f"{name}.png"
            for name in ("problem", "design", "stress", "diameters", "buckling", "vibration", "convergence")
        ),
        "report": ("report.html",),
    }

    tolerance: Size | None = None
