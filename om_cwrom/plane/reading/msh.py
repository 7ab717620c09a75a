"""Gmsh's file format, versions 2.2 and 4.1, as text or binary, whole or partitioned.

meshio's public reader refuses a file in which only some elements are in a physical group, which is how parts
with named ports are often saved.
"""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Gmsh's number for a type of element: its name, its dimension and its count of nodes.
_TYPES = {
    15: ("vertex", 0, 1),
    **{code: (f"line{nodes}", 1, nodes) for code, nodes in ((1, 2), (8, 3), (26, 4), (27, 5), (28, 6))},
    2: ("triangle", 2, 3),
    3: ("quad", 2, 4),
    **{code: (f"triangle{nodes}", 2, nodes) for code, nodes in ((9, 6), (20, 9), (21, 10), (23, 15), (25, 21))},
    **{code: (f"quad{nodes}", 2, nodes) for code, nodes in ((10, 9), (16, 8), (36, 16), (37, 25))},
    **{code: ("solid", 3, nodes) for code, nodes in ((4, 4), (5, 8), (6, 6), (7, 5), (11, 10), (12, 27), (13, 18))},
    **{code: ("solid", 3, nodes) for code, nodes in ((14, 14), (17, 20), (18, 15), (19, 13), (29, 20))},
}
_HOW_TO_JOIN = "merge its meshes in Gmsh, and save them as one"


class Cells(NamedTuple):
    """Elements of one ``kind`` in the same physical groups. ``nodes`` are rows of the points, or -1 if unlisted."""

    kind: str
    dimension: int
    nodes: np.ndarray
    names: frozenset[str]


class _Entity(NamedTuple):
    """The physical tags of a point, curve, surface or volume, and the partitions that it lies in."""

    physical: list[int]
    partitions: list[int]


class _Block(NamedTuple):
    """Elements of one type, with the tags of their nodes."""

    code: int
    nodes: np.ndarray
    entity: _Entity


class _Numbers:
    """The numbers of a section, one after another."""

    def __init__(self, file: io.BytesIO, section: str, binary: bool, size: int) -> None:
        self._file, self._binary, self._codes = file, binary, {"int": "i4", "size": f"u{size}", "real": "f8"}
        self._section = section
        if not binary:
            self._words, self._next = _text_of(file, section).split(), 0

    def read(self, kind: str, count: int) -> np.ndarray:
        if self._binary:
            values = self.records(np.dtype(self._codes[kind]), count)
        else:
            values = np.array(self._words[self._next : self._next + count], float if kind == "real" else np.int64)
            self._next += count
        if count < 0 or len(values) != count:
            raise ValueError("it ends in the middle of a section")
        return values if kind == "real" else values.astype(np.int64)

    def records(self, dtype: np.dtype, count: int) -> np.ndarray:
        return np.frombuffer(self._file.read(dtype.itemsize * count), dtype, count)

    def one(self, kind: str) -> int:
        return int(self.read(kind, 1)[0])

    def counted(self) -> list[int]:
        """Tags that follow their count."""
        return self.read("int", self.one("size")).tolist()

    def require_end(self) -> None:
        """Or a count that is too low would leave out part of the mesh unseen."""
        if _text_of(self._file, self._section).strip() if self._binary else self._words[self._next :]:
            raise ValueError(f"its ${self._section} section holds more than it counts")


def _text_of(file: io.BytesIO, section: str) -> str:
    """From here to the section's end."""
    start = file.tell()
    end = file.getvalue().find(f"$End{section}".encode(), start)
    if end < 0:
        raise ValueError(f"its ${section} section has no end")
    return file.read(end - start).decode("utf-8", "replace")


def _sections(file: io.BytesIO) -> Iterator[str]:
    """Each one's name. The file then stands at its first line, and what is left unread of it is skipped."""
    for line in iter(file.readline, b""):
        if found := re.search(rb"\$(?!End)(\w+)\s*$", line):
            yield (name := found[1].decode())
            _text_of(file, name)


def parse_msh(data: bytes, stem: str) -> tuple[np.ndarray, list[Cells]]:
    """The points, (n, 3), and the elements. A file that cannot be read raises ``ValueError`` or the like.

    Any section may come several times, and then adds to the earlier ones.
    ``stem`` is the file's name, which in 2.2 is all that tells one partition from a whole mesh.
    """
    file, version, binary, size = io.BytesIO(data), "", False, 8
    names: dict[tuple[int, int], str] = {}
    entities: dict[tuple[int, int], _Entity] = {}
    listed_nodes = [(np.empty(0, np.int64), np.empty((0, 3)))]
    blocks: list[_Block] = []
    for section in _sections(file) if b"$MeshFormat" in data else ():
        if section == "MeshFormat":
            version, binary, size = _format(file)
        elif section == "PhysicalNames":
            listed = re.findall(r'^[ \t]*(\d+)[ \t]+(\d+)[ \t]+"?(.*?)"?\s*$', _text_of(file, section), re.MULTILINE)
            for dimension, tag, name in listed:
                if (first := names.setdefault((int(dimension), int(tag)), name)) != name:
                    raise ValueError(f"it calls physical group {tag} both '{first}' and '{name}'; {_HOW_TO_JOIN}")
        elif section == "ParametricNodes":
            raise ValueError("its nodes are parametric; save it as 4.1, or without Mesh.SaveParametric")
        elif section in ("Entities", "PartitionedEntities") and version == "4.1":
            entities |= _entities(_Numbers(file, section, binary, size), partitioned=section != "Entities")
        elif section == "Nodes" and version == "4.1":
            listed_nodes.append(_nodes_4(_Numbers(file, section, binary, size)))
        elif section == "Elements" and version == "4.1":
            blocks += _elements_4(_Numbers(file, section, binary, size), entities)
        elif section in ("Nodes", "Elements") and version:
            count = int(file.readline())
            if section == "Nodes":
                listed_nodes.append(_nodes_2(_Numbers(file, section, binary, size), count, binary))
            else:
                blocks += _elements_2(_Numbers(file, section, binary, size), count, binary)
    if not version:
        raise ValueError("it has no $MeshFormat section")
    held = {number for code, _, entity in blocks if _type(code)[1] == 2 for number in entity.partitions}
    listed_partitions = {number for entity in entities.values() for number in entity.partitions}
    if len(held) == 1 and (listed_partitions > held if version == "4.1" else stem.endswith(f"_{min(held)}")):
        raise ValueError("it holds only one partition of a mesh; save it without Mesh.PartitionSplitMeshFiles")
    tags, points = _each_once(*map(np.concatenate, zip(*listed_nodes, strict=True)))
    rows = dict(zip(tags.tolist(), range(len(tags)), strict=True))
    cells = []
    for code, nodes, (physical, _) in blocks:
        kind, dimension, _ = _type(code)
        # A curve that enters its group reversed has the group's tag negated.
        named = frozenset(names[key] for tag in physical if (key := (dimension, abs(tag))) in names)
        places = np.array([rows.get(tag, -1) for tag in nodes.ravel().tolist()], np.int64).reshape(nodes.shape)
        cells.append(Cells(kind, dimension, places, named))
    return points, cells


def _each_once(tags: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A node may be listed again, but not in another place: that is two meshes, each numbered from 1."""
    _, firsts, same = np.unique(tags, return_index=True, return_inverse=True)
    moved = ~np.isclose(points, points[firsts[same]], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    if moved.any():
        raise ValueError(f"it lists node {tags[moved][0]} in two places; {_HOW_TO_JOIN}")
    kept = np.sort(firsts)
    return tags[kept], points[kept]


def _format(file: io.BytesIO) -> tuple[str, bool, int]:
    version, binary, size = file.readline().decode("ascii").split()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise ValueError(f"its format is {version}; save it as 2.2 or 4.1")
    if binary != "0" and np.frombuffer(file.read(4), "i4")[0] != 1:
        raise ValueError("it was written with another byte order; save it as text")
    return version, binary != "0", int(size)


def _type(code: int) -> tuple[str, int, int]:
    if code not in _TYPES:
        raise ValueError(f"it has elements of the unknown type {code}")
    return _TYPES[code]


def _nodes_2(numbers: _Numbers, count: int, binary: bool) -> tuple[np.ndarray, np.ndarray]:
    if binary:
        table = numbers.records(np.dtype([("tag", "i4"), ("point", "f8", 3)]), count)
        return table["tag"], table["point"]
    table = numbers.read("real", 4 * count).reshape(count, 4)
    return table[:, 0].astype(np.int64), table[:, 1:]


def _elements_2(numbers: _Numbers, count: int, binary: bool) -> list[_Block]:
    """Runs of elements with one type, one physical tag and one partition, in the file's order."""
    runs: list[tuple[int, list[list[int]], _Entity]] = []
    while count > 0:
        if binary:
            code, length, tags = numbers.read("int", 3).tolist()
            table = numbers.read("int", length * (1 + tags + _type(code)[2])).reshape(length, -1)[:, 1:].tolist()
        else:
            _, code, tags = numbers.read("int", 3).tolist()
            table = [numbers.read("int", tags + _type(code)[2]).tolist()]
        for row in table:
            # The tags are the group, the entity, a count of partitions, the owner and those that keep a ghost.
            entity = _Entity(row[:tags][:1], row[:tags][3:4])
            if not runs or (runs[-1][0], runs[-1][2]) != (code, entity):
                runs.append((code, [], entity))
            runs[-1][1].append(row[tags:])
        count -= len(table)
    numbers.require_end()
    return [_Block(code, np.array(nodes), entity) for code, nodes, entity in runs]


def _entities(numbers: _Numbers, *, partitioned: bool) -> dict[tuple[int, int], _Entity]:
    """By dimension and tag. A ``partitioned`` entity is a piece of a parent, or a seam between its pieces."""
    if partitioned:
        numbers.one("size")
        numbers.read("int", 2 * numbers.one("size"))  # ghost entities, which only repeat elements
    entities = {}
    for dimension, count in enumerate(numbers.read("size", 4).tolist()):
        for _ in range(count):
            tag = numbers.one("int")
            parent_dimension, partitions = dimension, []
            if partitioned:
                parent_dimension, partitions = int(numbers.read("int", 2)[0]), numbers.counted()
            numbers.read("real", 6 if dimension else 3)
            physical = numbers.counted()
            # A seam may carry its surface's tags, which among curves would mean other groups.
            entities[dimension, tag] = _Entity(physical if parent_dimension == dimension else [], partitions)
            if dimension:
                numbers.counted()
    return entities


def _nodes_4(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.read("size", 4)[0]):
        (dimension, _, parametric), count = numbers.read("int", 3).tolist(), numbers.one("size")
        width = 3 + dimension * parametric
        tags.append(numbers.read("size", count))
        points.append(numbers.read("real", width * count).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, entities: dict[tuple[int, int], _Entity]) -> Iterator[_Block]:
    for _ in range(numbers.read("size", 4)[0]):
        (dimension, entity, code), count = numbers.read("int", 3).tolist(), numbers.one("size")
        width = 1 + _type(code)[2]
        yield _Block(
            code,
            numbers.read("size", width * count).reshape(count, width)[:, 1:],
            entities.get((dimension, entity), _Entity([], [])),
        )
    numbers.require_end()
