"""design.vtu: the mesh with its fields, in SI units.

meshio compresses at zlib's default level on one core, which took longer than the analysis.
"""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from om_cwrom.base.threads import parallel_map
from om_cwrom.core.model import Analysis
from om_cwrom.plane.elements.stress import von_mises
from om_cwrom.plane.rom.faces import plane_solution
from om_cwrom.plane.rom.mesh import Mesh

_BLOCK = 1 << 19  # bytes
_QUADRATIC_TRIANGLE = 22
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def write_vtu(path: Path, mesh: Mesh, analysis: Analysis) -> None:
    """The first load case's fields have plain names; those of the second end in ``_2``, and so on."""
    instances = mesh.structure.source[mesh.instances] if mesh.structure.keeps_instances else mesh.instances
    on_points, on_cells, count = {}, {"instance": instances.astype(np.int32)}, len(mesh.cells)
    for case in range(len(analysis.U)):
        suffix, stress = f"_{case + 1}" if case else "", mesh.stress(plane_solution(analysis), case)
        on_points[f"displacement{suffix}"] = np.pad(mesh.displacement(plane_solution(analysis), case), ((0, 0), (0, 1)))
        on_points[f"stress{suffix}"], on_points[f"von_mises{suffix}"] = mesh.nodal(stress)
        on_cells[f"peak_von_mises{suffix}"] = von_mises(stress).max(axis=1)
    cells = {
        "connectivity": mesh.cells.astype(np.int32).ravel(),
        "offsets": mesh.cells.shape[1] * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, _QUADRATIC_TRIANGLE, np.uint8),
    }
    with path.open("wb") as file:
        file.write(
            b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian" '
            b'compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(mesh.points), count)
        )
        _section(file, "Points", {"Points": np.pad(mesh.points, ((0, 0), (0, 1)))})
        _section(file, "Cells", cells)
        _section(file, "PointData", on_points)
        _section(file, "CellData", on_cells)
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _section(file: BinaryIO, tag: str, arrays: Mapping[str, np.ndarray]) -> None:
    file.write(f"<{tag}>\n".encode())
    for name, values in arrays.items():
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        parts = np.split(data, range(_BLOCK, len(data), _BLOCK))
        blocks = parallel_map(lambda part: zlib.compress(part.data, 1), parts)
        header = np.array([len(parts), _BLOCK, len(parts[-1]), *map(len, blocks)], "<u4")
        components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
        kind = f"{_KINDS[values.dtype.kind]}{8 * values.itemsize}"
        file.write(f'<DataArray type="{kind}" Name="{name}"{components} format="binary">\n'.encode())
        file.writelines([base64.b64encode(header.tobytes()), base64.b64encode(b"".join(blocks)), b"\n</DataArray>\n"])
    file.write(f"</{tag}>\n".encode())
