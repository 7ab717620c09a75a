"""The beams of a 3MF file, as joints and struts."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np

from om_cwrom.base.errors import InputError, warn_of_input
from om_cwrom.space.structures.cells import joined
from om_cwrom.space.volumes.files import METRES

_LARGEST = 2**30  # bytes of one model, unpacked
_MOST_BEAMS, _DEEPEST = 20_000_000, 32
_PATH = "{http://schemas.microsoft.com/3dmanufacturing/production/2015/06}path"


class _Package:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.notes, self.count = archive, dict[str, None](), 0
        self._parts: dict[str, ElementTree.Element] = {}

    def part(self, name: str) -> ElementTree.Element:
        if (name := unquote(name).lstrip("/")) not in self._parts:
            if self.archive.getinfo(name).file_size > _LARGEST:
                raise InputError("is too large to read")
            self._parts[name] = ElementTree.fromstring(self.archive.read(name))
        return self._parts[name]

    def beams(self, name: str, placed: ElementTree.Element, depth: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Of a build item or a component in the part ``name``: their ends (k, 2, 3), and their diameters."""
        self.count += 1
        if depth > _DEEPEST or self.count > _MOST_BEAMS:
            raise InputError("has objects that contain themselves, or more beams than can be read")
        name, number = placed.get(_PATH, name), placed.attrib["objectid"]
        matrix = np.array(placed.get("transform", "1 0 0 0 1 0 0 0 1 0 0 0").split(), float).reshape(4, 3)
        (body,) = (each for each in self.part(name).iterfind("{*}resources/{*}object") if each.get("id") == number)
        found = [
            own for part in body.iterfind("{*}components/{*}component") for own in self.beams(name, part, depth + 1)
        ]
        if np.linalg.cond(matrix[:3]) > 1.001:
            self.notes["beams that are scaled unevenly stay round, with their mean scale"] = None
        for ends, diameters in (*found, *self._own_beams(body)):
            yield ends @ matrix[:3] + matrix[3], diameters * np.cbrt(abs(np.linalg.det(matrix[:3])))

    def _own_beams(self, body: ElementTree.Element) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if body.find("{*}mesh/{*}triangles/{*}triangle") is not None:
            self.notes["its triangle meshes are left out"] = None
        if (lattice := body.find("{*}mesh/{*}beamlattice")) is None or not (
            beams := lattice.findall("{*}beams/{*}beam")
        ):
            return
        points = np.array([[vertex.attrib[axis] for axis in "xyz"] for vertex in body.iterfind(".//{*}vertex")], float)
        ends = points[np.array([[beam.attrib["v1"], beam.attrib["v2"]] for beam in beams], np.uint32)]
        radii = np.array(
            [[first := beam.get("r1", lattice.attrib["radius"]), beam.get("r2", first)] for beam in beams], float
        )
        kept = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) >= float(
            lattice.get("minlength", 0)
        )  # as the format says
        if np.ptp(radii, axis=1).any():
            self.notes["a tapered beam gets its mean diameter"] = None
        if lattice.get("clippingmode", "none") != "none":
            self.notes["its beams are not clipped"] = None
        self.count += len(beams)
        yield ends[kept], radii[kept].sum(axis=1)


def read_beams(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The joints, the struts and the diameters of all that it builds, in metres. Its balls are not read."""
    try:
        with zipfile.ZipFile(path) as archive:
            package = _Package(archive)
            name = next(
                each.attrib["Target"]
                for each in package.part("_rels/.rels")
                if each.get("Type", "").endswith("/3dmodel")
            )
            found = [
                each for item in package.part(name).iterfind("{*}build/{*}item") for each in package.beams(name, item)
            ]
            unit = METRES[package.part(name).get("unit", "millimeter")]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path.name} {error.reason}") from None
    except MemoryError:
        raise
    except Exception:  # damage takes many forms
        raise InputError(f"{path.name} is not a 3MF file, or is damaged") from None
    if not sum(len(diameters) for _, diameters in found):
        raise InputError(f"{path.name} has no beam lattice. A mesh of triangles cannot be read as struts")
    ends, diameters = (unit * np.concatenate(each) for each in zip(*found, strict=True))
    if not (
        np.isfinite(ends).all() and np.ptp(ends, axis=(0, 1)).any() and (np.isfinite(diameters) & (diameters > 0)).all()
    ):
        raise InputError(f"{path.name} has coordinates or radii that are impossible")
    if package.notes:
        warn_of_input(f"In {path.name}, {' and '.join(package.notes)}.")
    joints, struts, chosen = joined(ends, 1e-6 * np.ptp(ends, axis=(0, 1)).max())
    order = np.argsort(chosen)  # the file's
    order = order[struts[order, 0] != struts[order, 1]]
    used, struts = np.unique(struts[order], return_inverse=True)
    return joints[used], struts.reshape(-1, 2), diameters[chosen[order]]
