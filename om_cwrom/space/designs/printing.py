"""The files for a printer, in millimetres: the mesh as 3MF and as STL, and the struts as a 3MF beam lattice.

Each is written piece by piece, so that memory stays small.
"""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from om_cwrom.space.plates.surface import surface
from om_cwrom.space.solids.graph import Graph
from om_cwrom.space.solids.mesh import Mesh
from om_cwrom.space.structures.lattice import SpaceLattice

_MM = 1000.0
_FAR = 8.0  # in the part's own size
_ROWS = 20_000
_PACKAGE, _3MF = "http://schemas.openxmlformats.org/package/2006", "http://schemas.microsoft.com/3dmanufacturing"
_MODEL = "3D/3dmodel.model"
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types">'
    '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/></Types>',
    "_rels/.rels": f'<Relationships xmlns="{_PACKAGE}/relationships">'
    f'<Relationship Id="model" Target="/{_MODEL}" Type="{_3MF}/2013/01/3dmodel"/></Relationships>',
}
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_TRIANGLE = b'<triangle v1="%d" v2="%d" v3="%d"/>\n'
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def origin_of(graph: Graph) -> np.ndarray:
    """Of the meshes' coordinates, in metres. Readers keep single precision, which would ruin a part far from zero."""
    joints, of_plates = graph.joints, graph.bases.plating.plates.size if graph.bases else 0.0
    is_far = np.abs(joints).max() > _FAR * max(np.ptp(joints, axis=0).max(), of_plates)
    return np.floor(_MM * joints.min(axis=0)) / _MM * is_far + 0.0


def _write_rows(file: IO[bytes], pattern: bytes, rows: np.ndarray) -> None:
    for first in range(0, len(rows), _ROWS):
        own = rows[first : first + _ROWS]
        file.write(pattern * len(own) % tuple(own.ravel().tolist()))


def _write_vertices(file: IO[bytes], points: np.ndarray) -> None:
    _write_rows(file, b'<vertex x="%.8g" y="%.8g" z="%.8g"/>\n', (_MM * points).round(10))


@contextmanager
def _model(path: Path, origin: np.ndarray, is_large: bool, extensions: str = "") -> Iterator[IO[bytes]]:
    """Open inside the ``mesh`` of its one object, which is built at ``origin``."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in _PARTS.items():
            archive.writestr(name, _XML + text)
        with archive.open(_MODEL, "w", force_zip64=is_large) as file:
            file.write(
                f'{_XML}<model unit="millimeter" xmlns="{_3MF}/core/2015/02"{extensions}>\n'
                '<metadata name="Application">om-cwrom</metadata>\n'
                '<resources><object id="1" type="model" name="lattice"><mesh>\n'.encode()
            )
            yield file
            placed = "1 0 0 0 1 0 0 0 1 " + " ".join(f"{x:.0f}" for x in _MM * origin)
            build = f'<build><item objectid="1" transform="{placed}"/></build>'
            file.write(f"</mesh></object></resources>\n{build}\n</model>\n".encode())


def write_3mf(path: Path, mesh: Mesh) -> None:
    origin = origin_of(mesh.graph)
    with (
        _model(path, origin, mesh.triangle_count > 15_000_000) as file,
        tempfile.TemporaryFile(dir=path.parent) as later,
    ):
        file.write(b"<vertices>\n")
        for piece in mesh.closed():
            _write_vertices(file, piece.points[piece.is_new] - origin)
            _write_rows(later, _TRIANGLE, piece.numbers[piece.triangles])
        file.write(b"</vertices>\n<triangles>\n")
        later.seek(0)
        shutil.copyfileobj(later, file, 1 << 20)
        file.write(b"</triangles>\n")


def write_stl(path: Path, mesh: Mesh) -> None:
    origin, count = origin_of(mesh.graph), 0
    with path.open("wb") as file:
        file.write("om-cwrom; mm; origin at {:.0f}, {:.0f}, {:.0f}".format(*_MM * origin).encode()[:80].ljust(84))
        for piece in mesh.closed():
            facets = np.zeros(len(piece.triangles), _FACET)
            facets["corners"] = corners = _MM * (piece.points - origin)[piece.triangles]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            file.write(facets.tobytes())
            count += len(facets)
        file.seek(80)
        file.write(count.to_bytes(4, "little"))


def write_beams(path: Path, lattice: SpaceLattice) -> None:
    """The format has beams, balls and triangles for the plates, but no flares."""
    names = (
        f' xmlns:b="{_3MF}/beamlattice/2017/02" xmlns:b2="{_3MF}/beamlattice/balls/2020/07" requiredextensions="b b2"'
    )
    radii, balls, origin = _MM * lattice.diameter / 2, np.flatnonzero(lattice.balls), origin_of(lattice.graph)
    with _model(path, origin, False, names) as file:
        file.write(b"<vertices>\n")
        _write_vertices(file, lattice.joints - origin)
        plates = (
            lattice.plating
            and surface(lattice.plating.plates, lattice.plate_thickness, 0.02 * lattice.diameter.min())[0]
        )
        _write_vertices(file, plates.points - origin if plates else np.empty((0, 3)))
        file.write(b"</vertices>\n<triangles>\n")
        _write_rows(file, _TRIANGLE, len(lattice.joints) + plates.triangles if plates else np.empty((0, 3)))
        file.write(
            b'</triangles>\n<b:beamlattice radius="%.8g" minlength="%.8g" cap="butt" b2:ballmode="mixed" '
            b'b2:ballradius="%.8g">\n<b:beams>\n' % (radii[0], 1e-3 * radii.min(), _MM * lattice.balls[balls[0]] / 2)
        )
        _write_rows(file, b'<b:beam v1="%d" v2="%d" r1="%.8g" r2="%.8g"/>\n', np.c_[lattice.struts, radii, radii])
        file.write(b"</b:beams>\n<b2:balls>\n")
        _write_rows(file, b'<b2:ball vindex="%d" r="%.8g"/>\n', np.c_[balls, _MM * lattice.balls[balls] / 2])
        file.write(b"</b2:balls>\n</b:beamlattice>\n")
