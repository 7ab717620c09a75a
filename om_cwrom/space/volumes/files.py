"""One solid from a STEP, STL, OBJ or 3MF file."""

import codecs
import io
from pathlib import Path

import numpy as np

from om_cwrom.base.display import place, quantity
from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.base.units import length_of
from om_cwrom.geometry.step import has_step
from om_cwrom.space.volumes.bodies import Body, bodies_in
from om_cwrom.space.volumes.volume import Volume

METRES = {"micron": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2, "inch": 0.0254, "foot": 0.3048, "meter": 1.0}
_KINDS = {".step": "STEP", ".stp": "STEP", ".stl": "STL", ".obj": "OBJ", ".3mf": "3MF"}
_LISTED = 8


def read_volume(path: Path, unit: str | None, usual_unit: str | None, body: int | None) -> Volume:
    """``unit`` overrules the file's own, and ``usual_unit`` serves if it has none. Bodies are counted from 1."""
    if (kind := _KINDS.get(path.suffix.lower())) is None:
        raise InputError(f"must be a box by two corners, or a STEP, STL, OBJ or 3MF file, got '{path.name}'", "volume")
    if kind == "STEP" and unit is not None:
        raise InputError("cannot be given for a STEP file, which always declares its own", "unit")
    if kind in ("STL", "OBJ") and not (unit := unit or usual_unit):
        raise InputError(f'is required, such as "mm": {path.name} declares none', "unit")
    try:
        scale = None if unit is None else length_of(unit)
    except ValueError as error:
        raise InputError(str(error), "unit") from None
    try:
        meshes = _of_step(path) if kind == "STEP" else _of_meshes(path.read_bytes(), kind, scale)
        bodies = [body for name, mesh in meshes for body in bodies_in(name, mesh)]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}", "volume") from None
    except InputError as error:
        raise InputError(f"{path.name} {error.reason}", "volume") from None
    chosen = _chosen(path, sorted(bodies, key=_place_in_list), body)
    if chosen.mended:
        warn_of_input(f"{path.name} was mended as it was read: {', and '.join(chosen.mended)}.")
    return chosen.volume


def _of_step(path: Path) -> list[tuple[str, Volume]]:
    path.open("rb").close()
    if not has_step():
        raise InputError("needs om-cwrom's [step] extra. Install that, or save the solid as STL or 3MF")
    from om_cwrom.space.volumes.step import read_solids

    return [("", solid) for solid in read_solids(path)]


def _of_meshes(data: bytes, kind: str, scale: float | None) -> list[tuple[str, Volume]]:
    """An OBJ's groups and an STL's parts may each be a few faces of one solid. A 3MF's objects are solids."""
    import trimesh

    if kind == "OBJ":  # or a mark before its first vertex would hide that
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        scene, found = trimesh.load_scene(io.BytesIO(data), kind.lower(), process=False, skip_materials=True), []
        for node in scene.graph.nodes_geometry:
            placing, name = scene.graph[node]
            if len(getattr(mesh := scene.geometry[name], "faces", ())):
                points = trimesh.transform_points(mesh.vertices, placing) * (
                    scale or METRES[mesh.units.removesuffix("s")]
                )
                found.append((str(name), Volume(np.array(points), np.array(mesh.faces))))
        is_sound = all(np.isfinite(mesh.points[mesh.triangles]).all() and mesh.size > 0 for _, mesh in found)
    except MemoryError:
        raise
    except Exception:  # damage takes many forms
        is_sound = False
    if not is_sound:
        raise InputError(f"is not a readable {kind} file")
    return found if kind == "3MF" or not found else [("", Volume.joined([mesh for _, mesh in found]))]


def _place_in_list(body: Body) -> tuple[float, ...]:
    """The largest first, so that its number does not depend on how the file was saved."""
    return -float(f"{body.volume.content:.2e}"), *body.volume.bounds[0].round(6)


def _chosen(path: Path, bodies: list[Body], number: int | None) -> Body:
    if not bodies:
        hint = ". For a beam lattice, use graph" * (path.suffix.lower() == ".3mf")
        raise InputError(f"{path.name} has no solid in it, or is damaged{hint}", "volume")
    if (number or len(bodies)) == 1 or (number is not None and number <= len(bodies)):
        return bodies[(number or 1) - 1]
    listed = "; ".join(
        f"{k}{f' ({body.name})' * bool(body.name)} has {quantity(1e6 * body.volume.content, '', 4)} cm³, from "
        f"{place(body.volume.bounds[0], digits=4)} to {place(body.volume.bounds[1], digits=4)}"
        for k, body in enumerate(bodies[:_LISTED], 1)
    )
    count = "one body" if len(bodies) == 1 else f"{len(bodies):,} bodies"
    raise InputError(
        f"must pick one, such as body = 1. {path.name} has {count}: {listed}{'; and more' * (len(bodies) > _LISTED)}",
        "body",
    )
