"""The report's view that can be turned, zoomed and cut. Plotly draws it, and is packed into the page with the mesh."""

import base64
import gzip
import json
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from scipy.spatial import ConvexHull

from om_cwrom.base.display import Unit, quantity, shown
from om_cwrom.space.designs.fields import skins
from om_cwrom.space.designs.pictures import SIZE_COLOURS, Pictures
from om_cwrom.space.solids.mesh import Mesh, spread

_MOST_TRIANGLES = 300_000  # of the true surface. With more, each strut is a plain prism and has the colour of its peak.
_COARSE = 0.06  # of the median diameter: the tolerance of that surface
_SIDES, _CORNERS = 4, 12  # of a plain strut and of a plain ball


class _Part(NamedTuple):
    """Each point has a stress, in the unit that is shown, and a diameter."""

    points: np.ndarray
    triangles: np.ndarray
    stresses: np.ndarray
    diameters: np.ndarray


def _true(pictures: Pictures, mesh: Mesh, of_joints: np.ndarray) -> Iterator[_Part]:
    lattice = pictures.lattice
    for piece in mesh.pieces():
        sizes = lattice.diameter[piece.ends // 2] if piece.rings else of_joints[lattice.struts.flat[piece.ends]]
        yield _Part(piece.points, piece.triangles, pictures.field(mesh, piece)[1], sizes)


def _plain(pictures: Pictures, of_joints: np.ndarray) -> Iterator[_Part]:
    lattice = pictures.lattice
    peaks, count = pictures.solution.peak_stresses.max(axis=0)[: len(lattice)] / pictures.unit.size, len(lattice)
    turns, sides = 2 * np.pi / _SIDES * np.arange(_SIDES), np.arange(_SIDES)
    around = 0.6 * lattice.diameter[:, None, None] * (np.c_[np.cos(turns), np.sin(turns)] @ lattice.graph.frames[:, :2])
    a, b, c, d = sides, (sides + 1) % _SIDES, (sides + 1) % _SIDES + _SIDES, sides + _SIDES
    triangles = np.c_[a, b, c, a, c, d].reshape(-1, 3) + 2 * _SIDES * np.arange(count)[:, None, None]
    values = (each.repeat(2 * _SIDES) for each in (peaks, lattice.diameter))
    yield _Part(
        (lattice.joints[lattice.struts][:, :, None] + around[:, None]).reshape(-1, 3), triangles.reshape(-1, 3), *values
    )
    np.maximum.at(worst := np.zeros(len(lattice.joints)), lattice.struts, peaks[:, None])
    balls, corners = np.flatnonzero(lattice.balls), spread(_CORNERS)
    faces = ConvexHull(corners).simplices
    faces = np.where(np.linalg.det(corners[faces])[:, None] > 0, faces, faces[:, ::-1])
    points = lattice.joints[balls, None] + 0.56 * lattice.balls[balls, None, None] * corners
    triangles = faces + _CORNERS * np.arange(len(balls))[:, None, None]
    yield _Part(
        points.reshape(-1, 3), triangles.reshape(-1, 3), *(each[balls].repeat(_CORNERS) for each in (worst, of_joints))
    )


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 4, mtime=0)).decode()


@cache
def _library() -> str:
    from plotly.offline import get_plotlyjs

    return _packed(get_plotlyjs().encode())


def _joined(parts: list[_Part], bounds: np.ndarray, scales: list[tuple[float, float]]) -> dict[str, str]:
    """Each coordinate and each value as a 16-bit share of its range."""
    firsts = np.cumsum([0, *(len(part.points) for part in parts)])
    triangles = np.concatenate([part.triangles + first for part, first in zip(parts, firsts, strict=False)])
    columns = np.concatenate([np.c_[part.points, part.stresses, part.diameters] for part in parts])
    low, high = np.r_[bounds.T, scales].T
    shares = np.rint(65535 * ((columns - low) / (high - low)).clip(0, 1))
    return {
        "columns": _packed(shares.T.astype("<u2").tobytes()),
        "triangles": _packed(triangles.astype("<u4").tobytes()),
    }


def viewer(pictures: Pictures) -> str:
    """A piece of HTML."""
    lattice, unit = pictures.lattice, shown("m", Unit("mm", 1e-3))
    np.maximum.at(of_joints := np.zeros(len(lattice.joints)), lattice.struts, lattice.diameter[:, None])
    mesh = Mesh(lattice.graph, lattice.solids, _COARSE * np.median(lattice.diameter))
    is_true = mesh.triangle_count <= _MOST_TRIANGLES
    struts = list(_true(pictures, mesh, of_joints) if is_true else _plain(pictures, of_joints))
    plates = [
        _Part(skin.points, skin.triangles, skin.worst(pictures.solution) / pictures.unit.size, 0 * skin.nodes)
        for skin in skins(pictures.solution)
    ]
    bounds = lattice.bounds + 0.6 * lattice.balls.max() * np.array([[-1], [1]])
    sizes = lattice.diameter.min(), max(lattice.diameter.max(), 1.01 * lattice.diameter.min())
    stresses = 0.0, pictures.top
    data = {
        "library": _library(),
        "parts": [_joined(parts, bounds, [stresses, sizes]) for parts in (struts, plates) if parts],
        "bounds": (bounds / unit.size).tolist(),
        "unit": unit.name,
        "peak": (np.array(pictures.peak.at) / unit.size).tolist(),
        "eye": pictures.close_up[0].tolist(),
        "peakWords": quantity(pictures.peak.stress, "Pa"),
        "near": 1.1 * np.median(lattice.graph.lengths) / unit.size,
        "scales": {
            "stress": [
                f"von Mises stress ({pictures.unit.name})",
                stresses,
                list(map(to_hex, colormaps["turbo"](np.linspace(0, 1, 12)))),
            ],
            "diameter": [f"diameter ({unit.name})", [each / unit.size for each in sizes], SIZE_COLOURS],
        },
    }
    page = files(__package__).joinpath("viewer.html").read_text(encoding="utf-8")
    note = "" if is_true else " So many struts are drawn without their flares, each in the colour of its peak."
    return page.replace("{note}", note).replace("{data}", json.dumps(data).replace("<", "\\u003c"))
