"""Gmsh files, in each of their forms."""

from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from gmsh_files import FORMS, edges, entities_of, plate, write_msh
from om_cwrom.geometry.triangles import triangle_areas
from om_cwrom.plane.elements.plane_stress import Elements
from support import bar, column

PORTS = ["left", "right"]


def compliance(part):
    return cw.ReducedModel(column(part, 0.1, 2, [1e3, -2e3]), basis="full").analyze().compliance[0]


@pytest.mark.parametrize(("version", "binary"), FORMS)
@pytest.mark.parametrize("quadratic", [False, True])
def test_an_untidy_gmsh_file_reads_as_the_clean_mesh(version, binary, quadratic):
    """In millimetres, half clockwise, with unused nodes, lines and faces in two groups, and untagged parts."""
    part = bar(0.1, 0.04)
    elements = Elements(part, 2 if quadratic else 1, 0.3)
    cells = elements.cells + 2
    cells[::2] = cells[::2][:, [0, 2, 1, 5, 4, 3][: cells.shape[1]]]
    left, right = (
        np.c_[run[:-2:2], run[2::2], run[1::2]] + 2 if quadratic else edges(run) + 2 for run in elements.port_nodes
    )
    entities = [
        (2, cells[:40], ["steel", "all"]),
        (2, cells[40:], []),
        (1, left, ["ends", "left"]),
        (1, right[:3], ["right", "ends"]),
        (1, right[3:], ["right"]),
        (1, right[:1], []),
    ]
    path = write_msh("part.msh", np.r_[[[9, 9], [8, 8]], 1000 * elements.nodes], entities, version, binary)
    assert compliance(cw.read_component(path, PORTS, unit="mm")) == pytest.approx(compliance(part), rel=1e-8)


def quarter_ring(width, nodes_each):
    """Four second-order quadrilaterals along a quarter of the unit circle, with a port at each end."""
    grid, _, nodes = plate(8, 2, np.pi / 2, width)
    points = (1 + width / 2 + grid[:, 1:]) * np.c_[np.cos(grid[:, 0]), np.sin(grid[:, 0])]
    along, across = np.array([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)]).T
    cells = nodes[np.arange(0, 8, 2)[:, None] + along, across][:, :nodes_each]
    return points, cells, [(1, nodes[[end]][:, [0, 2, 1]], [name]) for end, name in zip((0, 8), PORTS, strict=True)]


@pytest.mark.parametrize(("version", "binary"), FORMS)
@pytest.mark.parametrize("nodes_each", [8, 9])
@pytest.mark.parametrize("width", [0.5, 0.01])
def test_second_order_quadrilaterals_follow_their_curved_edges(version, binary, nodes_each, width):
    """In the thin ring the inner edge bulges past both diagonals."""
    points, cells, ports = quarter_ring(width, nodes_each)
    part = cw.read_component(write_msh("a.msh", points, [(2, cells, ["a", "b"]), *ports], version, binary), PORTS)
    sixteenths = 8 * np.sin(np.pi / 16) / 2 * ((1 + width) ** 2 - 1)
    assert np.abs(triangle_areas(part.vertices, part.triangles)).sum() == pytest.approx(sixteenths, rel=1e-12)


def test_an_element_that_its_curved_edge_would_fold_is_refused():
    points, cells, ports = quarter_ring(0.01, 8)
    points[cells[:, 6]] = points[cells[:, 2:4]].mean(axis=1)
    with pytest.raises(cw.InputError, match=r"element at \(0.98\d*, 0.195\d*\) m is too thin"):
        cw.read_component(write_msh("a.msh", points, [(2, cells, ["a"]), *ports]), PORTS)


@pytest.mark.parametrize(("version", "binary"), FORMS)
@pytest.mark.parametrize("ghosts", [False, True])
def test_a_partitioned_mesh_is_the_whole_mesh_and_one_partition_is_refused(version, binary, ghosts):
    part = bar(0.1, 0.04)
    seam = [(1, part.triangles[30:33, :2], ["part"])] * (version == "4.1")
    mesh = part.vertices, entities_of(part) + seam, version, binary
    whole = cw.read_component(write_msh("whole.msh", part.vertices, entities_of(part)), PORTS)
    joined = cw.read_component(write_msh("part_1.msh", *mesh, partitions=3, ghosts=ghosts), PORTS)
    assert np.array_equal(joined.vertices[joined.triangles], whole.vertices[whole.triangles])
    assert joined.port_ends == pytest.approx(part.port_ends)
    with pytest.raises(cw.InputError, match="only one partition"):
        cw.read_component(write_msh("part_1.msh", *mesh, partitions=3, ghosts=ghosts, only=1), PORTS)


def test_a_mesh_that_cannot_be_a_part_raises_and_never_exits():
    points, quads, nodes = plate(3, 3, 1, 1)
    face, left = (2, quads, ["a"]), (1, edges(nodes[0]), ["left"])
    ring = np.r_[nodes[:-1, 0], nodes[-1, :-1], nodes[:0:-1, -1], nodes[0, ::-1]]
    for entities, ports, message in [
        (
            [face, left, (1, edges(nodes[:, -1]), ["top"])],
            ["left", "top"],
            r"'left' and 'top'.*touch at \(0, 0.5\)",
        ),
        ([face, left], ["lefft"], "it has left; did you mean 'left'"),
        ([face], ["left"], "Physical Curve"),
        ([left], ["left"], "no triangles"),
        ([face, (1, edges(ring), ["rim"])], ["rim"], "closed curve"),
        ([face, (1, edges(ring[:6]), ["corner"])], ["corner"], "not straight"),
        ([face, (1, edges(nodes[1]), ["cut"])], ["cut"], "leaves the boundary"),
        ([(2, quads[[0, 1, 2, 8]], ["a"]), left], ["left"], "in 2 pieces"),
        ([(3, quads, ["a"]), left], ["left"], "3D mesh"),
    ]:
        with pytest.raises(cw.InputError, match=message):
            cw.read_component(write_msh("bad.msh", points, entities), ports)
    whole = Path(write_msh("bad.msh", points, [face, left], "4.1", True)).read_bytes()
    for damaged in (b"", b"hello", whole[: len(whole) // 2], whole[:-60]):
        Path("bad.msh").write_bytes(damaged)
        with pytest.raises(cw.InputError, match="mesh"):
            cw.read_component("bad.msh", ["left"])
    with pytest.raises(cw.InputError, match="cannot read"):
        cw.read_component("missing.msh", ["left"])


def test_a_curve_that_enters_its_group_reversed_is_part_of_the_port():
    part = bar(0.1, 0.04)
    left, right = map(edges, part.ports)
    entities = [(2, part.triangles, ["a"]), (1, left, ["left"]), (1, right[:4], ["right"]), (1, right[4:], ["right"])]
    text = Path(write_msh("part.msh", part.vertices, entities, "4.1")).read_text()
    assert text.count(" 1 2 0\n") == 2
    Path("part.msh").write_text(text.replace(" 1 2 0\n", " 1 -2 0\n", 1))
    read = cw.read_component("part.msh", PORTS)
    assert read.port_ends == pytest.approx(part.port_ends)
    pulled = column(read, 0.1, 2, [1e3, 0])
    stress = cw.ReducedModel(pulled, basis="full").analyze().vertex_stress(1)[0, ..., 0]
    assert stress == pytest.approx(1e3 / (0.04 * pulled.material.thickness), rel=1e-3)


@pytest.mark.parametrize(("version", "binary"), FORMS)
def test_a_damaged_file_is_read_or_refused_cleanly(version, binary):
    points, quads, nodes = plate(2, 2, 1, 1)
    whole = Path(write_msh("a.msh", points, [(2, quads, ["a"]), (1, edges(nodes[0]), ["left"])], version, binary))
    data, random, refused = whole.read_bytes(), np.random.default_rng(0), 0
    for place in range(0, len(data), 3):
        for damaged in (data[:place], data[:place] + random.bytes(1) + data[place + 1 :]):
            whole.write_bytes(damaged)
            try:
                cw.read_component(whole, ["left"])
            except cw.InputError:
                refused += 1
    assert refused >= len(data) // 3


def in_two(version, binary, shift=0.0):
    """Two files' bytes: the halves of a 2 × 1 plate, each with a port, under one numbering of nodes and groups."""
    points, quads, nodes = plate(4, 2, 2, 1)
    left, right, none = edges(nodes[0]), edges(nodes[-1]), np.empty((0, 2), int)
    halves = [
        (points[:9], [(2, quads[:4], ["a"]), (1, left, ["left"])]),
        (points + shift, [(2, quads[4:], ["a"]), (1, none, ["left"]), (1, right, ["right"])]),
    ]
    return [Path(write_msh("a.msh", *half, version, binary)).read_bytes() for half in halves]


@pytest.mark.parametrize(("version", "binary"), FORMS)
@pytest.mark.parametrize("repeats_format", [False, True])
def test_sections_that_come_twice_are_both_read(version, binary, repeats_format):
    first, second = in_two(version, binary)
    second = second.replace(b'3\n1 1 "left"\n', b"2\n")
    Path("a.msh").write_bytes(first + second[0 if repeats_format else second.index(b"$PhysicalNames") :])
    part = cw.read_component("a.msh", PORTS)
    assert (len(part.vertices), len(part.triangles)) == (15, 16)
    assert np.abs(triangle_areas(part.vertices, part.triangles)).sum() == pytest.approx(2.0)
    assert part.port_ends[..., 0] == pytest.approx(np.array([[0, 0], [2, 2]]))


@pytest.mark.parametrize(("version", "binary"), FORMS)
def test_sections_that_contradict_each_other_are_refused(version, binary):
    Path("b.msh").write_bytes(b"".join(in_two(version, binary, shift=1.0)))
    with pytest.raises(cw.InputError, match="lists node 1 in two places"):
        cw.read_component("b.msh", PORTS)
    first, second = in_two(version, binary)
    Path("b.msh").write_bytes(first + second.replace(b'"left"', b'"top"'))
    with pytest.raises(cw.InputError, match="both 'left' and 'top'"):
        cw.read_component("b.msh", PORTS)


@pytest.mark.parametrize(("version", "binary"), FORMS)
def test_elements_beyond_their_count_are_not_left_out_unseen(version, binary):
    first, _ = in_two(version, binary)
    start = first.index(b"$Elements\n") + len(b"$Elements\n")
    fewer = first[start] - (4 if version == "2.2" else 1)  # without the faces, or their block
    Path("a.msh").write_bytes(first[:start] + bytes([fewer]) + first[start + 1 :])
    with pytest.raises(cw.InputError, match="holds more than it counts"):
        cw.read_component("a.msh", ["left"])
