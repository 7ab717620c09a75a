"""A space design's figures in result.json, and its exports."""

from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.core.conditions import Selector
from om_cwrom.core.model import solution_of
from om_cwrom.finishing.design import Design, outcome_of
from om_cwrom.finishing.writer import Summary, Words, Writer, case_name
from om_cwrom.geometry.step import has_step, require_step
from om_cwrom.geometry.vtu import TRIANGLE, case_suffix, save_vtu
from om_cwrom.space.designs import fields, printing
from om_cwrom.space.designs.bolts import bolts_of
from om_cwrom.space.designs.outcome import SpaceOutcome
from om_cwrom.space.designs.words import SpaceWords
from om_cwrom.space.plates.plating import Plating
from om_cwrom.space.rom.settings import FINER_MODES
from om_cwrom.space.rom.solution import SpaceSolution
from om_cwrom.space.rom.surface import von_mises
from om_cwrom.space.solids.mesh import Mesh
from om_cwrom.space.structures.lattice import SpaceLattice, lattice_of
from om_cwrom.space.structures.overhangs import METAL_ANGLE, Overhangs

MOST_IN_STEP = 500  # struts, unless the file is asked for by name. Each takes about 20 kB.
_TOLERANCE = 0.02  # of the median diameter, by default
_FINEST = 1e-4  # of the largest diameter: a flare's finest rings are no nearer
_MOST_TRIANGLES = 200_000_000
_CLASSES = 7


class SpaceWriter(Writer):
    words: ClassVar[type[Words]] = SpaceWords

    def __init__(self, design: Design, output: Any) -> None:
        super().__init__(design, output)
        self.outcome, self.lattice = cast(SpaceOutcome, outcome_of(design)), lattice_of(design)
        self.solution, diameters = cast(SpaceSolution, solution_of(design.analysis)), self.lattice.diameter
        tolerance = output.tolerance or max(_TOLERANCE * np.median(diameters), 2 * _FINEST * diameters.max())
        self.mesh = Mesh(self.lattice.graph, self.lattice.solids, float(tolerance))
        if tolerance < 2 * _FINEST * diameters.max() or self.mesh.triangle_count > _MOST_TRIANGLES:
            count = self.mesh.triangle_count
            raise InputError(
                f"is finer than can be written: the mesh would have {count:,} triangles or more", "output.tolerance"
            )

    @staticmethod
    def require_exports(files: Collection[str]) -> None:
        require_step(files)

    def largest_displacement(self, case: int) -> tuple[float, np.ndarray]:
        """Of the part's surface."""
        found = list(fields.furthest_moved(self.solution, case))
        for skin in fields.skins(self.solution):
            sizes = np.linalg.norm(self.solution.plates_moved(case)[skin.nodes], axis=1)
            found.append((sizes.max(), skin.points[sizes.argmax()]))
        return max(found, key=lambda each: each[0])

    @cached_property
    def _of_struts(self) -> np.ndarray:
        """Each one's peak stress in any load case."""
        return self.solution.peak_stresses[:, : len(self.lattice)].max(axis=0)

    @cached_property
    def _pictures(self) -> Any:
        from om_cwrom.space.designs.pictures import Pictures  # Matplotlib is slow to import

        return Pictures(self.outcome.findings)

    def viewer(self) -> str:
        from om_cwrom.space.designs.viewer import viewer

        return viewer(self._pictures)

    def _add_plates(self, summary: Summary, plating: Plating) -> None:
        """A corner counts half for each of its two."""
        lattice, finer, (supports, loads) = (
            self.lattice,
            self.outcome.findings.finer,
            (summary["problem"][key] for key in ("supports", "loads")),
        )
        for hold in plating.holds:
            supports[hold.support]["held_about"] = [
                axis for axis, is_held in zip("xyz", hold.motions[3:], strict=True) if is_held
            ]
        for site, patch in (
            *((supports[hold.support], hold.patch) for hold in plating.holds),
            *zip(loads, plating.loaded, strict=True),
        ):
            site |= {"area": patch.shape.area, "at": patch.at, "washer": patch.washer or None} if patch else {}
        stresses = np.maximum(self.solution.peak_stresses, finer.stresses if finer else 0.0)[:, len(lattice) :]
        summary |= {"plates": [], "bolts": list(bolts_of(self.design.analysis))}
        for number, plate in enumerate(plating.plates.plates):
            shares = (plating.plates.owners[plating.plates.tiles.pieces] == number).mean(axis=1)
            figures = {"thickness": lattice.plate_thickness[number], "mass": lattice.fixed_masses @ shares}
            figures |= {"feet": lattice.graph.on_plates[:, number].sum(), "max_stress": stresses[:, shares > 0].max()}
            summary["plates"].append({"name": plate.name, "side": plate.side} | figures)

    def _site(self, selector: Selector, faces: np.ndarray) -> dict[str, Any]:
        lengths = self.lattice.graph.lengths[np.isin(self.lattice.struts[:, 1], faces)]
        site = selector.model_dump(exclude={"standoff"}, exclude_none=True)
        return site | {"feet": len(faces), "standoffs": [lengths.min(), lengths.max()] if len(faces) else []}

    def _by_diameter(self) -> Iterator[dict[str, Any]]:
        """The thinnest struts, and the rest in a few classes."""
        sizes, stresses = self.lattice.diameter, self._of_struts
        classes = np.searchsorted(np.geomspace(1.001 * sizes.min(), 1.001 * sizes.max(), _CLASSES), sizes)
        for own in (classes == each for each in np.unique(classes)):
            yield {
                "diameters": [sizes[own].min(), sizes[own].max()],
                "struts": own.sum(),
                "mass": self.lattice.masses[own].sum(),
                "median_stress": np.median(stresses[own]),
                "max_stress": stresses[own].max(),
            }

    def add_figures(self, summary: Summary) -> None:
        lattice, findings, vibration = self.lattice, self.outcome.findings, self.outcome.vibration
        ground = lattice.ground
        feet, balls, peak = lattice.graph.is_face.sum(), lattice.balls[lattice.balls > 0], findings.peak
        summary["problem"] |= {
            "supports": list(map(self._site, lattice.supports, lattice.support_faces)),
            "loads": list(map(self._site, lattice.loads, lattice.load_faces)),
        }
        if lattice.plating is not None:
            self._add_plates(summary, lattice.plating)
        summary["model"]["full_dofs"] = self.solution.model.size
        summary["lattice"] = {
            "struts": len(lattice) - feet,
            "feet": feet,
            "joints": len(balls),
            "mass": lattice.masses.sum(),
            "size": np.ptp(lattice.bounds, axis=0).max(),
            "diameters": [lattice.diameter.min(), lattice.diameter.max()],
            "balls": [balls.min(), balls.max()],
            "dropped": len(lattice.ground) - len(lattice),
            "largest_shift": np.linalg.norm(
                lattice.joints[lattice.struts] - ground.joints[ground.struts[lattice.source]], axis=-1
            ).max(where=~lattice.graph.is_face[lattice.struts], initial=0.0),
            "too_flat": Overhangs(lattice.graph, np.array([0, 0, 1]), METAL_ANGLE, 0.0).is_too_flat.sum(),
            "by_diameter": list(self._by_diameter()),
        }
        summary["governing"] = [price._asdict() for price in self.outcome.prices]
        summary["design"] |= {
            "peak_strut": peak.instance if peak.instance < len(lattice) else None,
            "peak_on": lattice.face_at(peak.instance, peak.at),
        }
        summary["design"]["frequency"] = None if isinstance(vibration, SolveError) else vibration.value
        summary["caps"] = {
            "modes": self.solution.model.settings.count,
            "max_stress": findings.analysis.peak.stress,
            "finer_modes": findings.finer and FINER_MODES,
            "finer_max_stress": findings.finer and max(findings.finer.peaks).stress,
        }
        summary["mesh_tolerance"] = self.mesh.tolerance

    def export(self, path: Path, summary: Summary, history: np.ndarray | None) -> None:
        if path.suffix == ".png":
            self._draw(path, summary, history)
        elif path.suffix == ".csv":
            self._write_table(path)
        elif path.suffix == ".vtu":
            self._write_vtu(path)
        elif path.suffix == ".step":
            self._write_step(path, summary)
        elif path.name == "beams.3mf":
            printing.write_beams(path, self.lattice)
        elif path.suffix == ".3mf":
            printing.write_3mf(path, self.mesh)
        else:
            printing.write_stl(path, self.mesh)
            summary["stl_origin"] = (origin := printing.origin_of(self.lattice.graph)).tolist()
            if origin.any():
                summary["warnings"].append(
                    f"The origin of design.stl is the point {place(origin, named=True, digits=12)}."
                )

    def _draw(self, path: Path, summary: Summary, history: np.ndarray | None) -> None:
        from om_cwrom.finishing.convergence import convergence
        from om_cwrom.space.drawing.problem import beside_its_volume

        pictures, design, analysis = self._pictures, summary["design"], self.design.analysis
        if path.stem == "problem":
            write_problem(self.lattice.ground, path)
        elif path.stem == "design" and self.lattice.room is not None:
            beside_its_volume(self.lattice).savefig(path)
        elif path.stem == "stress":
            pictures.stress().savefig(path)
        elif path.stem == "diameters" and np.ptp(self.lattice.diameter) > 0:
            pictures.diameters().savefig(path)
        elif path.stem == "convergence" and history is not None and len(history) > 1:
            convergence(history).savefig(path)
        elif path.stem == "buckling" and design["buckling_factor"] is not None:
            case = case_name(summary, self.lattice.cases[analysis.buckling_by_case.index(analysis.buckling)])
            title = f"It buckles at {design['buckling_factor']:.4g} times its load" + f" in case {case}" * bool(case)
            pictures.mode(analysis.buckling, title).savefig(path)
        elif path.stem == "vibration" and design["frequency"] is not None:
            pictures.mode(analysis.vibration, f"It rings at {quantity(design['frequency'], 'Hz')}").savefig(path)

    def _write_table(self, path: Path) -> None:
        """A strut's force is the largest in size of any load case, with its sign, and its stress the largest."""
        lattice, forces = self.lattice, self.solution.axial_forces
        if path.stem == "joints":
            heads, columns = "x,y,z,ball", [lattice.joints + 0.0, lattice.balls]
        else:
            largest = forces[np.abs(forces).argmax(axis=0), np.arange(len(lattice))]
            heads = "start,end,diameter,force,max_stress"
            columns = [lattice.struts, lattice.diameter, largest, self._of_struts]
        np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=heads, comments="")

    def _write_vtu(self, path: Path) -> None:
        """In SI units, on the surface. The fields have single precision, and a cell's peak is its whole strut's."""
        solution, points, triangles, struts = self.solution, [], [], []
        parts: dict[str, list[np.ndarray]] = {}

        def add(case: int, stress: np.ndarray, moved: np.ndarray) -> None:
            for name, values in (("displacement", moved), ("stress", stress), ("von_mises", von_mises(stress))):
                parts.setdefault(name + case_suffix(case), []).append(values.astype(np.float32))

        for piece in self.mesh.pieces():
            points.append(piece.points[piece.is_new])
            triangles.append(piece.numbers[piece.triangles].astype(np.int32))
            struts.append((piece.ends[piece.triangles[:, 0]] // 2).astype(np.int32))
            own = (
                piece
                if piece.rings
                else piece._replace(**{key: getattr(piece, key)[piece.is_new] for key in ("points", "normals", "ends")})
            )
            for case in range(len(solution.U) if len(own.points) else 0):
                add(case, *(field(solution, case, self.mesh, own) for field in (fields.stresses, fields.displacements)))
        for skin in fields.skins(solution):
            triangles.append((sum(map(len, points)) + skin.triangles).astype(np.int32))
            points.append(skin.points)
            struts.append((len(self.lattice) + skin.tiles).astype(np.int32))
            for case in range(len(solution.U)):
                add(case, skin.stresses(solution, case), solution.plates_moved(case)[skin.nodes])
        owners, on_points = np.concatenate(struts), {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        on_cells = {
            "instance": np.r_[self.lattice.source, -np.ones(len(self.lattice.fixed_masses))][owners].astype(np.int32)
        }
        for case, peaks in enumerate(solution.peak_stresses.astype(np.float32)):
            on_cells[f"peak_von_mises{case_suffix(case)}"] = peaks[owners]
        save_vtu(path, np.concatenate(points), np.concatenate(triangles), TRIANGLE, on_points, on_cells)

    def _write_step(self, path: Path, summary: Summary) -> None:
        if not has_step():
            summary["left_out"] = {path.name: "it needs om-cwrom's [step] extra"}
        elif len(self.lattice) > MOST_IN_STEP and self.output.files is None:
            summary["left_out"] = {
                path.name: f'above {MOST_IN_STEP} struts it is written only if [output] files names "step"'
            }
        else:
            from om_cwrom.space.designs.step import write_step

            write_step(path, self.lattice)


def write_problem(ground: SpaceLattice, path: Path) -> None:
    from om_cwrom.space.drawing.problem import problem  # Matplotlib is slow to import

    problem(ground).savefig(path)
