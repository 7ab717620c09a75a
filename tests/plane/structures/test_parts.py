"""The user's own components."""

import json

import numpy as np
import pytest
import shapely

import om_cwrom as cw
from gmsh_files import FORMS, edges, entities_of, plate, write_msh
from monolithic import Monolithic
from om_cwrom.cli.main import main
from om_cwrom.plane.elements.plane_stress import Elements
from support import CASE, TITANIUM, bar, column, small_lattice, write_case

PORTS = ["left", "right"]


def read_plate(*shape, **options):
    points, quads, nodes = plate(*shape, **options)
    return cw.read_component(
        write_msh(
            "plate.msh",
            points,
            [(2, quads, ["a"]), (1, edges(nodes[0]), ["left"]), (1, edges(nodes[-1]), ["right"])],
        ),
        PORTS,
    )


def test_the_timoshenko_goodier_cantilever():
    """The customary 48 by 12 beam: δ = P L³ / 3EI + (4 + 5ν) P D² L / 24EI = 0.0089."""
    material = cw.Material(youngs_modulus=3e7, poisson_ratio=0.3, stress_limit=1e4, density=1000, thickness=1)
    structure = column(read_plate(12, 12, 12.0, 12.0), 12.0, 4, [0, -1000], material)
    for options in ({"basis": "full"}, {"modes": 8}):
        tip = cw.ReducedModel(structure, **options).analyze().displacement_at([48, 0])
        assert tip[0, 1] == pytest.approx(-0.0089, rel=5e-3)


def holed_strip(segments):
    hole = shapely.Point(0.15, 0).buffer(0.01, segments // 4)
    ports = {"left": [(0, -0.05), (0, 0.05)], "right": [(0.3, -0.05), (0.3, 0.05)]}
    return cw.mesh_component(shapely.box(0, -0.05, 0.3, 0.05) - hole, ports, element_size=0.01)


def concentration(part):
    structure = cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=bar(0.1, 0.1), at=[-0.1, 0]), cw.Instance(component=part)],
        supports=[cw.Support(within=[[-0.1, 0]] * 2)],
        loads=[cw.Load(within=[[0.3, 0]] * 2, force=[5e5, 0])],
    )
    return cw.ReducedModel(structure, basis="full").analyze().peak.stress / 1e8


def test_howlands_strip_with_a_hole():
    assert concentration(holed_strip(256)) == pytest.approx(3.14, rel=0.02)


def test_howlands_strip_from_curved_six_node_triangles():
    elements = Elements(holed_strip(96), 2, 0.3)
    points, radius = elements.nodes.copy(), np.linalg.norm(elements.nodes - [0.15, 0], axis=1, keepdims=True)
    points = np.where(radius < 0.01001, [0.15, 0] + (points - [0.15, 0]) * 0.01 / radius, points)
    lines = [(1, edges(run), [name]) for name, run in zip(PORTS, elements.reference.ports, strict=True)]
    part = cw.read_component(write_msh("strip.msh", points, [(2, elements.cells, ["a"]), *lines], "4.1"), PORTS)
    assert 0.03 - part.areas.sum() == pytest.approx(np.pi * 1e-4, rel=3e-4)
    assert concentration(part) == pytest.approx(3.14, rel=0.02)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({"basis": "full"}, 1e-8), ({"modes": 8}, 0.01), ({"basis": "pod", "energy": 0.999999}, 0.01)],
)
def test_ports_may_differ_in_length_count_and_spacing(options, tolerance):
    points, quads, nodes = plate(8, 4, 0.1, 0.04, grading=1.4)
    points[:, 1] *= 1 + 5 * points[:, 0]
    taper = cw.read_component(
        write_msh(
            "taper.msh",
            points,
            [(2, quads, ["a"]), (1, edges(nodes[0]), ["left"]), (1, edges(nodes[-1]), ["right"])],
        ),
        PORTS,
    )
    wide = read_plate(8, 4, 0.1, 0.06, grading=1.4)
    points, quads, nodes = plate(8, 4, 0.1, 0.06, grading=1.4)
    tee = cw.read_component(
        write_msh(
            "tee.msh",
            points,
            [
                (2, quads, ["a"]),
                (1, edges(nodes[0]), ["left"]),
                (1, edges(nodes[4:7, -1]), ["top"]),
                (1, edges(nodes[-1]), ["free"]),
            ],
        ),
        ["left", "top", "free"],
    )
    structure = cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=part, at=[0.1 * index, 0]) for index, part in enumerate((taper, wide, tee))],
        supports=[cw.Support(within=[[0, 0], [0, 0]], side="left")],
        loads=[cw.Load(within=[[0.2, -1], [0.3, 1]], force=[3e3, -1e4])],
    )
    whole = Monolithic(structure)
    assert len(structure.load_ports[0]) == 2
    assert cw.ReducedModel(structure, **options).analyze().compliance[0] == pytest.approx(
        whole.solve() @ whole.load(0), rel=tolerance
    )


@pytest.mark.parametrize(
    ("other", "at", "message"),
    [
        ({}, [0.1001, 0], r"nearly meet at \(0.1, 0\).*0.0001 m apart"),
        ({}, [0.1, 0.01], "nearly meet.*0.01 m apart"),
        ({"port_edges": 8}, [0.1, 0], "one has 10 edges and the other 8"),
        (None, [0.1, 0], "spaced differently"),
        ({}, [0.05, 0], "overlap at"),
        ({}, [0.2, 0], r"loads\[0\]: has no path to a support"),
    ],
)
def test_parts_that_do_not_fit_are_refused_with_the_place(other, at, message):
    second = read_plate(4, 10, 0.1, 0.04, grading=1.2) if other is None else bar(0.1, 0.04, **other)
    with pytest.raises(cw.InputError, match=message):
        cw.build_assembly(
            TITANIUM,
            [cw.Instance(component=bar(0.1, 0.04)), cw.Instance(component=second, at=at)],
            supports=[cw.Support(within=[[0, 0], [0, 0]])],
            loads=[cw.Load(within=[[at[0] + 0.1, -1], [1, 1]], force=[1e4, 0])],
        )


def test_a_lattice_of_own_components_equals_the_built_in_one_and_runs():
    lattice = small_lattice(2, 2, force=-9e4)
    text = CASE[: CASE.index("[lattice]")] + CASE[CASE.index("[optimizer]") :]
    text += '[[supports]]\nwithin = [[-0.03, 0], [0, 0.2]]\nside = "left"\n'
    text += "[[loads]]\nwithin = [[0.2, 0.2], [0.2, 0.3]]\nforce = [0, -9e4]\n"
    for kind, part in enumerate(lattice.references):
        write_msh(f"p{kind}.msh", 12.5 * part.vertices, entities_of(part), *FORMS[kind % 4])
        text += f'[components.p{kind}]\nmesh = "p{kind}.msh"\nunit = "mm"\nports = {json.dumps(part.port_names)}\n'
    for kind, origin, angle in zip(lattice.kinds, lattice.origins.tolist(), np.degrees(lattice.angles), strict=True):
        text += f'[[instances]]\ncomponent = "p{kind}"\nat = {origin}\nrotate = {angle}\n'
    own = cw.load_case(write_case(text)).structure
    rho = np.linspace(0.3, 1, len(own))
    for basis in ("legendre", "full"):
        mine, theirs = (cw.ReducedModel(structure, basis=basis).analyze(rho) for structure in (own, lattice))
        assert mine.peak_stresses == pytest.approx(theirs.peak_stresses, rel=1e-7)

    assert main(["run", "case.toml", "--out", "out", "--set", "finish.effort=0.2", "--set", "finish.refine=true"]) == 0
    result = cw.load_result("out")
    assert result["design"]["components"] < len(own) - 10
    assert shapely.Polygon(*cw.read_outline("out/design.dxf")).area * 0.05 * 4430 == pytest.approx(
        result["design"]["mass"], rel=1e-6
    )
    design = cw.load_design(cw.ReducedModel(own), "out")
    whole = Monolithic(design.structure)
    assert whole.peaks(whole.solve()).max() == pytest.approx(result["mesh"]["max_stress"], rel=1e-7)
