"""The design's outline for CAD, in millimetres: DXF, SVG, and STL extruded to the plate's thickness."""

from pathlib import Path

import ezdxf
import meshio
import numpy as np
import shapely

from om_cwrom.geometry.meshing import ring_edges, triangulate
from om_cwrom.geometry.outline import Outline

_MM = 1000.0
_FAR = 8.0  # in the part's own size


def _box(outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    points = _MM * np.concatenate(outline.traced(np.radians(1.0)))
    return points.min(axis=0), points.max(axis=0)


def write_dxf(path: Path, outline: Outline) -> None:
    """Closed polylines with true arcs: the outside on layer OUTLINE, anticlockwise, and the openings on HOLES.

    A round hole is a circle.
    """
    document = ezdxf.new("R2010", units=ezdxf.units.MM)
    for layer in ("OUTLINE", "HOLES"):
        document.layers.add(layer)
    for ring, traced in zip(outline.rings, outline.traced(np.pi / 8), strict=True):
        attributes = {"layer": "OUTLINE" if shapely.LinearRing(traced).is_ccw else "HOLES"}
        if len(ring) == 2 and (outline.bulges[ring] == -1).all():
            ends = _MM * outline.points[ring]
            centre, radius = ends.mean(axis=0).round(9).tolist(), round(float(np.linalg.norm(ends[1] - ends[0])) / 2, 9)
            document.modelspace().add_circle(centre, radius, dxfattribs=attributes)
            continue
        vertices = np.c_[_MM * outline.points[ring], outline.bulges[ring]].tolist()
        document.modelspace().add_lwpolyline(vertices, format="xyb", close=True, dxfattribs=attributes)
    low, high = _box(outline)
    document.set_modelspace_vport(1.1 * (high - low).max(), tuple((low + high) / 2))
    document.saveas(path)


def write_svg(path: Path, outline: Outline) -> None:
    low, high = _box(outline)
    width, height = high - low
    points = [f"{x - low[0]:.8g},{high[1] - y:.8g}" for x, y in _MM * outline.points]

    def stroke(edge: int) -> str:
        end, turn = points[outline.following[edge]], outline.turns[edge]
        radius = _MM * outline.lengths[edge] / abs(turn) if turn else 0
        return f"A{radius:.8g},{radius:.8g} 0 0 {int(turn < 0)} {end}" if turn else f"L{end}"

    strokes = [
        f"M{points[ring[0]]}{''.join(map(stroke, ring if outline.turns[ring[-1]] else ring[:-1]))}Z"
        for ring in outline.rings
    ]
    path.write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.8g}mm" height="{height:.8g}mm" '
        f'viewBox="0 0 {width:.8g} {height:.8g}">\n'
        f'<path fill="#333" fill-rule="evenodd" d="{"".join(strokes)}"/>\n</svg>\n',
        encoding="utf-8",
    )


def write_stl(path: Path, outline: shapely.MultiPolygon, thickness: float) -> np.ndarray:
    """Returns the point, in metres, that is the file's origin. Single precision would ruin a part far from (0, 0)."""
    low, high = np.reshape(outline.bounds, (2, 2))
    origin = np.floor(_MM * low) / _MM * (np.abs([low, high]).max() > _FAR * (high - low).max())
    rings = [_MM * (np.array(ring.coords)[:-1] - origin) for ring in shapely.get_rings(outline.geoms)]
    points, edges = np.concatenate(rings), ring_edges(rings)
    faces, count = triangulate(points, edges), len(points)
    start, end = edges.T
    walls = np.r_[np.c_[start, end, end + count], np.c_[start, end + count, start + count]]
    solid = np.r_[np.c_[points, np.zeros(count)], np.c_[points, np.full(count, _MM * thickness)]]
    meshio.stl.write(path, meshio.Mesh(solid, [("triangle", np.r_[faces[:, ::-1], faces + count, walls])]), binary=True)
    with path.open("r+b") as file:
        file.write(
            f"om-cwrom; mm; origin at x = {_MM * origin[0] + 0.0:.0f}, y = {_MM * origin[1] + 0.0:.0f}".encode().ljust(
                80
            )
        )
    return origin + 0.0
