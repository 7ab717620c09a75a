"""A sized design's members in result.json and in the report, and its exports."""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from om_cwrom.base.display import Unit, quantity, shown, spread
from om_cwrom.finishing.writer import Line, Summary, Table
from om_cwrom.geometry.outline import Outline
from om_cwrom.geometry.step import has_step, require_step
from om_cwrom.plane.designs.words import PlaneWords
from om_cwrom.plane.designs.writer import PlaneWriter
from om_cwrom.plane.sizing.designs.inspection import OFF_THE_DRAWING
from om_cwrom.plane.sizing.designs.members import described_frame
from om_cwrom.plane.sizing.designs.step import write_step
from om_cwrom.plane.sizing.solids.solid import SizedPart


class SizedWords(PlaneWords):
    when_met: ClassVar[Mapping[str, str]] = {OFF_THE_DRAWING: "in one piece, inside the outline and clear of its holes"}
    finer_peak = ""

    def members(self) -> Iterator[Line]:
        widths = [member["width"] for member in self.summary["frame"]["members"]]
        yield "members", f"{len(widths)}, {spread(widths, 'm')} wide"

    def pictures(self) -> dict[str, tuple[str, str]]:
        return super().pictures() | {"frame": ("Frame", "Line weights go as the widths, and are not to scale.")}

    def tables(self) -> Iterator[Table]:
        frame, (name, size) = self.summary["frame"], shown("m", Unit("mm", 1e-3))
        digits = max(0, round(math.log10(size / 1e-4)))

        def number(value: float, more: int = 0) -> str:
            return f"{round(value / size, digits + more) + 0.0:.{digits + more}f}"

        def row(index: int, member: dict[str, Any]) -> tuple:
            ends = (", ".join(map(number, frame["nodes"][node])) for node in member["nodes"])
            sizes = number(member["length"]), number(member["width"], 1)
            return index, *ends, *sizes, quantity(member["force"], "N"), quantity(member["max_stress"], "Pa")

        lengths = [f"{each} ({name})" for each in ("from", "to", "length", "width")]
        note = "The force is the largest of any load case, with tension positive. The stress includes the joints."
        yield Table(
            "Members",
            note,
            ["member", *lengths, "axial force", "peak stress"],
            [row(*each) for each in enumerate(frame["members"])],
        )
        if rings := frame["rings"]:
            heads = [f"{each} ({name})" for each in ("centre", "hole's diameter", "ring's width")]
            rows = ((", ".join(map(number, r["at"])), number(r["hole"], 1), number(r["width"], 1)) for r in rings)
            note = "A ring is narrower where the outline cuts it, and never below the least width."
            yield Table("Rings", note, heads, rows)


class SizedWriter(PlaneWriter):
    words = SizedWords
    structure: SizedPart

    @staticmethod
    def require_exports(files: Collection[str]) -> None:
        require_step(files)

    def add_figures(self, summary: Summary) -> None:
        super().add_figures(summary)
        summary["frame"] = described_frame(self.design.analysis)

    def outline(self, with_arcs: bool) -> Outline:
        return self.structure.outline

    def export(self, path: Path, summary: Summary, history: np.ndarray | None) -> None:
        if path.suffix == ".step" and has_step():
            write_step(path, self.structure.outline, self.structure.material.thickness)
        else:
            super().export(path, summary, history)
