"""A plane design's figures in result.json, and its exports."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.finishing.design import Design, outcome_of
from om_cwrom.finishing.outcome import lowest
from om_cwrom.finishing.writer import Summary, Words, Writer
from om_cwrom.geometry.outline import Outline
from om_cwrom.plane.designs.deck import write_inp
from om_cwrom.plane.designs.outcome import PlaneOutcome
from om_cwrom.plane.designs.statement import stated_problem
from om_cwrom.plane.designs.vtu import write_vtu
from om_cwrom.plane.designs.words import PlaneWords
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.rom.faces import plane_model, plane_solution, plane_structure
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.settings import port_modes
from om_cwrom.plane.structures.structure import Structure


class PlaneWriter(Writer):
    words: ClassVar[type[Words]] = PlaneWords

    def __init__(self, design: Design, output: Any) -> None:
        super().__init__(design, output)
        self.outcome, self.structure = cast(PlaneOutcome, outcome_of(design)), plane_structure(design.analysis)
        self.mesh = Mesh(self.structure)

    @staticmethod
    def require_exports(files: Collection[str]) -> None:
        if "design.step" in files:
            raise InputError('design.step is only for a design by method = "sized"', "output.files")

    def largest_displacement(self, case: int) -> tuple[float, np.ndarray]:
        moved = np.linalg.norm(self.mesh.displacement(plane_solution(self.design.analysis), case), axis=1)
        return moved.max(), self.mesh.points[moved.argmax()]

    def add_figures(self, summary: Summary) -> None:
        design, ground, outcome = self.design, self.structure.ground, self.outcome
        modes, finer = outcome.sideways, outcome.findings.finer
        summary["problem"] |= stated_problem(self.structure)
        summary["model"] |= {"ports": len(ground.fixed), "full_dofs": _full_size(plane_model(design.rom))}
        summary["model"] |= {} if ground.blank is None else {"blank_mass": ground.blank_mass}
        is_reduced = not isinstance(modes, SolveError) and lowest(modes).rom.settings.basis != "full"
        summary["design"] |= {"out_of_plane_reduced": is_reduced, "plastic_mass": design.plastic_mass}
        summary["design"] |= {"out_of_plane_frequency": outcome.ringing} if isinstance(outcome.ringing, float) else {}
        summary["mesh"] = {
            "elements": self.structure.element_count,
            "order": plane_model(design.analysis.rom).settings.order,
            "max_stress": design.analysis.peak.stress,
            "finer_elements": None if finer is None else finer.elements,
            "finer_max_stress": None if finer is None else max(finer.peaks).stress,
        }

    def outline(self, with_arcs: bool) -> Outline:
        polygon = Outline.of(self.mesh.outline)
        return polygon.with_arcs() if with_arcs and self.structure.ground.grid is not None else polygon

    def export(self, path: Path, summary: Summary, history: np.ndarray | None) -> None:
        if path.suffix == ".vtu":
            write_vtu(path, self.mesh, self.design.analysis)
        elif path.suffix == ".inp":
            write_inp(path, self.mesh)
        elif path.suffix == ".png":
            found = {
                key: modes
                for key, modes in self.outcome.buckling().items()
                if summary["design"][f"{key}_factor"] is not None
            }
            if draw := self.outcome.pictures().by_name(found, self.design.rho, history).get(path.stem):
                draw().savefig(path, pil_kwargs={"compress_level": 3})
        elif path.suffix != ".step":
            self._write_for_cad(path, summary)

    def _write_for_cad(self, path: Path, summary: Summary) -> None:
        from om_cwrom.plane.designs import cad  # ezdxf and meshio are slow to import

        if path.suffix == ".dxf":
            cad.write_dxf(path, self.outline(with_arcs=True))
        elif path.suffix == ".svg":
            cad.write_svg(path, self.outline(with_arcs=False))
        else:
            origin = cad.write_stl(path, self.mesh.outline, self.structure.material.thickness)
            summary["stl_origin"] = origin.tolist()
            if origin.any():
                point = place(origin, named=True, digits=12)
                summary["warnings"].append(f"The origin of design.stl is the drawing's point {point}.")


def write_problem(ground: Structure, path: Path) -> None:
    from om_cwrom.plane.designs import pictures  # Matplotlib is slow to import

    pictures.problem(ground).savefig(path)


def _full_size(model: PortModel) -> int:
    """The unknowns without reduction."""
    ground, modes = model.structure, port_modes(model.structure, model.settings.unreduced())
    per_port = np.array([modes[ground.kinds[instance]][local] for instance, local in ground.owners])
    free = (~ground.fixed).sum(axis=1)
    return int(np.where(ground.pinned, free + 1, per_port * free // DIRECTIONS).sum())
