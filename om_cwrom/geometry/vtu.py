"""VTU files of cells of one kind.

meshio compresses at zlib's default level on one core, which takes longer than the analysis.
"""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from om_cwrom.base.threads import parallel_map

TRIANGLE, QUADRATIC_TRIANGLE = 5, 22
_BLOCK = 1 << 19  # bytes
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}

Fields = Mapping[str, np.ndarray]


def case_suffix(case: int) -> str:
    """The first load case's fields have plain names; those of the second end in ``_2``, and so on."""
    return f"_{case + 1}" if case else ""


def save_vtu(path: Path, points: np.ndarray, cells: np.ndarray, kind: int, on_points: Fields, on_cells: Fields) -> None:
    count = len(cells)
    described = {
        "connectivity": cells.astype(np.int32, copy=False).ravel(),
        "offsets": cells.shape[1] * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, kind, np.uint8),
    }
    with path.open("wb") as file:
        file.write(
            b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian" '
            b'compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(points), count)
        )
        _section(file, "Points", {"Points": points})
        _section(file, "Cells", described)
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
