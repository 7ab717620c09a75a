"""Writes Gmsh files as Gmsh lays them out, in each of its four forms."""

import struct
from pathlib import Path

import numpy as np

FORMS = [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]
_TYPES = {(1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 4): 3, (2, 6): 9, (2, 8): 16, (2, 9): 10, (3, 4): 4}


def write_msh(path, points, entities, version="2.2", binary=False, *, partitions=0, ghosts=False, only=None):
    """``entities`` lists (dimension, cells, names); one without names is in no physical group.

    Each entity is dealt out among the ``partitions``; ``only`` writes the elements of just one. A line whose name
    is that of a surface is a seam between partitions, and carries the surface's tag. Tags count by dimension.
    """
    points = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - np.shape(points)[1])))
    entities = sorted(entities, key=lambda entity: entity[0])
    faces = {name for dimension, _, names in entities for name in names if dimension == 2}
    listed = list(dict.fromkeys((2 if n in faces else d, n) for d, _, names in entities for n in names))
    groups = {name: (d, [n for e, n in listed if e == d].index(name) + 1) for d, name in listed}
    out = [
        f"$MeshFormat\n{version} {int(binary)} 8\n".encode()
        + (struct.pack("i", 1) + b"\n") * binary
        + b"$EndMeshFormat\n"
    ]
    named = "".join(f'{dimension} {tag} "{name}"\n' for name, (dimension, tag) in groups.items())
    out.append(f"$PhysicalNames\n{len(groups)}\n{named}$EndPhysicalNames\n".encode())

    def row(codes, *values):
        out.append(struct.pack(f"={codes}", *values) if binary else (" ".join(map(repr, values)) + "\n").encode())

    def section(ending, beginning):
        out.append(
            b"\n" * (binary and bool(ending))
            + (f"$End{ending}\n" * bool(ending) + f"${beginning}\n" * bool(beginning)).encode()
        )

    tagged = [
        (d, _TYPES[d, cells.shape[1]], (piece + 1).tolist(), [groups[n][1] for n in names], owner, names)
        for d, cells, names in entities
        for owner, piece in enumerate(np.array_split(cells, partitions or 1), 1)
    ]
    written = [
        (entity, d, kind, cells, tags, owner)
        for entity, (d, kind, cells, tags, owner, _) in enumerate(tagged, 1)
        if len(cells) and only in (None, owner)
    ]
    number = 0
    if version == "2.2":
        out.append(f"$Nodes\n{len(points)}\n".encode())
        for node, point in enumerate(points.tolist(), 1):
            row("i3d", node, *point)
        section("Nodes", "Elements")
        out.append(f"{sum(len(cells) * max(1, len(tags)) for *_, cells, tags, _ in written)}\n".encode())
        for entity, _, kind, cells, tags, owner in written:
            shared = [] if not partitions else [2, owner, -(owner % partitions + 1)] if ghosts else [1, owner]
            for tag in tags or [0]:
                labels = [tag, entity, *shared]
                if binary:
                    row("3i", kind, len(cells), len(labels))
                for cell in cells:
                    number += 1
                    values = [number, *([] if binary else [kind, len(labels)]), *labels, *cell]
                    row(f"{len(values)}i", *values)
    else:
        section("", "Entities")
        if partitions:
            row("4Q", 0, 0, 0, 0)
            section("Entities", "PartitionedEntities")
            row("2Q", partitions, partitions * ghosts)
            for owner in range(1, partitions * ghosts + 1):
                row("2i", len(tagged) + owner, owner)
        row("4Q", *(sum(entity[0] == d for entity in tagged) for d in range(4)))
        for entity, (d, _, _, tags, owner, names) in enumerate(tagged, 1):
            parent = [groups[names[0]][0] if names else d, 1, 1, owner] * bool(partitions)
            row(f"i{'2iQi' * bool(partitions)}6dQ{len(tags)}iQ", entity, *parent, *[0.0] * 6, len(tags), *tags, 0)
        section("Partitioned" * bool(partitions) + "Entities", "Nodes")
        row("4Q", 1, len(points), 1, len(points))
        row("3iQ", 2, len(tagged), 0, len(points))
        for node in range(len(points)):
            row("Q", node + 1)
        for point in points.tolist():
            row("3d", *point)
        section("Nodes", "Elements")
        total = sum(len(cells) for *_, cells, _, _ in written)
        row("4Q", len(written), total, 1, total)
        for entity, dimension, kind, cells, _, _ in written:
            row("3iQ", dimension, entity, kind, len(cells))
            for cell in cells:
                number += 1
                row(f"{1 + len(cell)}Q", number, *cell)
    if ghosts and version == "4.1":
        section("Elements", "GhostElements")
        row("Q", 1)
        row("QiQi", number, partitions, 1, 1)
    section("Ghost" * (ghosts and version == "4.1") + "Elements", "")
    Path(path).write_bytes(b"".join(out))
    return path


def edges(run):
    return np.c_[run[:-1], run[1:]]


def entities_of(part):
    return [
        (2, part.triangles, ["part"]),
        *((1, edges(run), [name]) for name, run in zip(part.port_names, part.ports, strict=True)),
    ]


def plate(columns, rows, length, height, grading=1.0):
    """A rectangle in quadrilaterals: points, cells, and its nodes as a table."""
    x, y = np.meshgrid(
        np.linspace(0, length, columns + 1),
        height * (np.linspace(0, 1, rows + 1) ** grading - 0.5),
        indexing="ij",
    )
    nodes = np.arange(x.size).reshape(x.shape)
    return (
        np.c_[x.ravel(), y.ravel()],
        np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], -1).reshape(-1, 4),
        nodes,
    )
