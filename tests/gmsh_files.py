"""Writes Gmsh files as Gmsh lays them out, in each of its four forms."""

import struct
from pathlib import Path

import numpy as np

FORMS = [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]
_TYPES = {(1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 4): 3, (2, 6): 9, (3, 4): 4}


def write_msh(path, points, entities, version="2.2", binary=False):
    """``entities`` lists (dimension, cells, names); one without names is in no physical group."""
    points = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - np.shape(points)[1])))
    entities = sorted(entities, key=lambda entity: entity[0])
    groups = list(dict.fromkeys((dimension, name) for dimension, _, names in entities for name in names))
    out = [
        f"$MeshFormat\n{version} {int(binary)} 8\n".encode()
        + (struct.pack("i", 1) + b"\n") * binary
        + b"$EndMeshFormat\n"
    ]
    named = "".join(f'{dimension} {tag} "{name}"\n' for tag, (dimension, name) in enumerate(groups, 1))
    out.append(f"$PhysicalNames\n{len(groups)}\n{named}$EndPhysicalNames\n".encode())

    def row(codes, *values):
        out.append(struct.pack(f"={codes}", *values) if binary else (" ".join(map(repr, values)) + "\n").encode())

    def section(ending, beginning):
        out.append(
            b"\n" * (binary and bool(ending))
            + (f"$End{ending}\n" * bool(ending) + f"${beginning}\n" * bool(beginning)).encode()
        )

    tagged = [
        (d, _TYPES[d, cells.shape[1]], (cells + 1).tolist(), [groups.index((d, n)) + 1 for n in names])
        for d, cells, names in entities
    ]
    number = 0
    if version == "2.2":
        out.append(f"$Nodes\n{len(points)}\n".encode())
        for node, point in enumerate(points.tolist(), 1):
            row("i3d", node, *point)
        section("Nodes", "Elements")
        out.append(f"{sum(len(cells) * max(1, len(tags)) for _, _, cells, tags in tagged)}\n".encode())
        for entity, (_, kind, cells, tags) in enumerate(tagged, 1):
            for tag in tags or [0]:
                if binary:
                    row("3i", kind, len(cells), 2)
                for cell in cells:
                    number += 1
                    row(f"{3 + len(cell)}i", number, *([] if binary else [kind, 2]), tag, entity, *cell)
    else:
        section("", "Entities")
        row("4Q", *(sum(entity[0] == d for entity in tagged) for d in range(4)))
        for entity, (_, _, _, tags) in enumerate(tagged, 1):
            row(f"i6dQ{len(tags)}iQ", entity, *[0.0] * 6, len(tags), *tags, 0)
        section("Entities", "Nodes")
        row("4Q", 1, len(points), 1, len(points))
        row("3iQ", 2, len(tagged), 0, len(points))
        for node in range(len(points)):
            row("Q", node + 1)
        for point in points.tolist():
            row("3d", *point)
        section("Nodes", "Elements")
        total = sum(len(cells) for _, _, cells, _ in tagged)
        row("4Q", len(tagged), total, 1, total)
        for entity, (dimension, kind, cells, _) in enumerate(tagged, 1):
            row("3iQ", dimension, entity, kind, len(cells))
            for cell in cells:
                number += 1
                row(f"{1 + len(cell)}Q", number, *cell)
    section("Elements", "")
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
