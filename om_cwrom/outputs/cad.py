"""The design's outline for CAD, in millimetres: DXF, SVG, and STL extruded to the plate's thickness."""

from pathlib import Path

import ezdxf
import meshio
import numpy as np
import shapely

from om_cwrom.library.meshing import ring_edges, triangulate

_MM = 1000.0


def _rings(outline: shapely.MultiPolygon) -> list[np.ndarray]:
    return [_MM * np.array(ring.coords)[:-1] for ring in shapely.get_rings(outline.geoms)]


def write_dxf(path: Path, outline: shapely.MultiPolygon) -> None:
    """Closed polylines: the outside on layer OUTLINE, anticlockwise, and the openings on HOLES, clockwise."""
    document = ezdxf.new("R2010", units=ezdxf.units.MM)
    for layer in ("OUTLINE", "HOLES"):
        document.layers.add(layer)
    for ring in _rings(outline):
        layer = "OUTLINE" if shapely.LinearRing(ring).is_ccw else "HOLES"
        document.modelspace().add_lwpolyline(ring.tolist(), format="xy", close=True, dxfattribs={"layer": layer})
    low, high = _MM * np.reshape(outline.bounds, (2, 2))
    document.set_modelspace_vport(1.1 * (high - low).max(), tuple((low + high) / 2))
    document.saveas(path)


def write_svg(path: Path, outline: shapely.MultiPolygon) -> None:
    low, high = _MM * np.reshape(outline.bounds, (2, 2))
    width, height = high - low
    strokes = ["M" + "L".join(f"{x - low[0]:.8g},{high[1] - y:.8g}" for x, y in ring) + "Z" for ring in _rings(outline)]
    path.write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.8g}mm" height="{height:.8g}mm" '
        f'viewBox="0 0 {width:.8g} {height:.8g}">\n'
        f'<path fill="#333" fill-rule="evenodd" d="{"".join(strokes)}"/>\n</svg>\n',
        encoding="utf-8",
    )


def write_stl(path: Path, outline: shapely.MultiPolygon, thickness: float) -> None:
    rings = _rings(outline)
    points, edges = np.concatenate(rings), ring_edges(rings)
    faces, count = triangulate(points, edges), len(points)
    start, end = edges.T
    walls = np.r_[np.c_[start, end, end + count], np.c_[start, end + count, start + count]]
    solid = np.r_[np.c_[points, np.zeros(count)], np.c_[points, np.full(count, _MM * thickness)]]
    meshio.stl.write(path, meshio.Mesh(solid, [("triangle", np.r_[faces[:, ::-1], faces + count, walls])]), binary=True)
