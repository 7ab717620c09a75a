"""A ``SizingGroup`` as one of the designs in a user's model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from om_cwrom.core.structure import AnyStructure
from om_cwrom.model.problem.subject import Subject
from om_cwrom.plane.sizing.frames.frame import Frame
from om_cwrom.plane.sizing.solids.solid import SizedPart
from om_cwrom.plane.sizing.solids.widths import shank_widths


@dataclass(frozen=True, eq=False)
class Members(Subject):
    variables: ClassVar[Mapping[str, str | None]] = {"width": "m", "position": "m"}
    kind, model, hook = "frame", "beam model", "setup_sizing"
    method = "sized"

    frame: Frame

    def is_model_of(self, block: Any) -> bool:
        frame = block.options["frame"] if "frame" in block.options else self.frame  # noqa: SIM401
        return "rom" not in block.options and frame is self.frame

    def is_formula(self, name: str) -> bool:
        return name in ("nodes", "span", "length", "margin")

    def values_on(self, design: AnyStructure) -> Mapping[str, np.ndarray]:
        assert isinstance(design, SizedPart)
        return {"width": shank_widths(design), "position": design.frame.nodes[self.frame.free]}
