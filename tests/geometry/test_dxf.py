"""DXF drawings as people save them. Most hold one plate, 200 × 100 mm with two holes of radius 8 mm."""

import re
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf.math import Matrix44

import om_cwrom as cw
from om_cwrom.geometry.dxf import edges
from om_cwrom.geometry.dxf.reader import outline_in
from support import CASE, write_case

pytestmark = pytest.mark.filterwarnings("error::om_cwrom.InputWarning")

CORNERS = [(0, 0), (200, 0), (200, 100), (0, 100)]
CENTRES = [(50, 50), (150, 50)]
BORDER = [(-40, -60), (240, -60), (240, 140), (-40, 140)]


@pytest.fixture
def document():
    return ezdxf.new(units=ezdxf.units.MM)


@pytest.fixture
def space(document):
    return document.modelspace()


def holes(space, **attributes):
    for centre in CENTRES:
        space.add_circle(centre, 8, dxfattribs=attributes)


def plate(space, **attributes):
    space.add_lwpolyline(CORNERS, close=True, dxfattribs=attributes)
    holes(space, **attributes)


def lines(space, *ends):
    for x0, y0, x1, y1 in ends:
        space.add_line((x0, y0), (x1, y1))


def read(document, **options):
    """In millimetres."""
    document.saveas("a.dxf")
    outline, openings = cw.read_outline("a.dxf", **options)
    return 1e3 * outline, [1e3 * opening for opening in openings]


def assert_arc(points, centre, radius, degrees=360):
    offsets = points - centre
    assert np.hypot(*offsets.T) == pytest.approx(radius, abs=1e-9)
    steps = np.degrees(np.abs(np.diff(np.unwrap(np.arctan2(*offsets.T)))))
    assert steps == pytest.approx(degrees / len(steps), rel=1e-8)
    assert steps[0] <= 3 + 1e-9


def assert_plate(found, within=1e-9):
    outline, openings = found
    assert outline == pytest.approx(np.array([*CORNERS, CORNERS[0]]), abs=within)
    for opening, centre in zip(openings, CENTRES, strict=True):
        assert_arc(opening, centre, 8)
    assert shapely.Polygon(*found).area == pytest.approx(19597.9, rel=1e-5 + within / 50)


def noted(text):
    return pytest.warns(cw.InputWarning, match=text)


def refused(text):
    return pytest.raises(cw.InputError, match=text)


def drawing(units=ezdxf.units.MM):
    document = ezdxf.new(units=units)
    space = document.modelspace()
    lines(space, (400, 0, 0, 0), (400, 0, 400, 200), (0, 200, 400, 200.0000001), (0, 200, 0, 0))
    space.add_circle((150, 150), 20)
    space.add_text("plate")
    return document


def test_an_outline_and_its_hole_are_read_from_dxf():
    drawing().saveas("plate.dxf")
    Path("sub").mkdir()
    case = write_case(re.sub("outline = .*", r"outline = '..\\plate.dxf'", CASE), "sub/case.toml")
    drawn = cw.load_case(case).structure
    typed = cw.load_case(write_case(), ["lattice.holes=[[[0.14,0.14],[0.16,0.14],[0.16,0.16],[0.14,0.16]]]"]).structure
    assert drawn.origins == pytest.approx(typed.origins)
    assert drawn.mass == pytest.approx(typed.mass)


def test_an_unclear_dxf_is_refused():
    drawing(units=0).saveas("plate.dxf")
    with refused(r"lattice\.unit: is required"):
        cw.load_case(write_case(), ["lattice.outline=plate.dxf"])
    assert len(cw.load_case(write_case(), ["lattice.outline=plate.dxf", "lattice.unit=mm"]).structure) == 72
    document = drawing()
    document.modelspace().add_line((10, 10), (30, 10))
    with refused(r"is open at \(10, 10\)"):
        read(document)
    with refused("outline"):
        cw.read_outline(write_case(name="text.dxf"))


@pytest.mark.parametrize("version", ["R12", "R2018"])
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_text_and_binary_files_are_read(version, form):
    document = ezdxf.new(version, units=0)
    document.modelspace().add_polyline2d(CORNERS, close=True)
    holes(document.modelspace())
    document.saveas("a.dxf", fmt=form)
    assert_plate(cw.read_outline("a.dxf", unit="m"))


def test_a_bare_file_declares_no_unit_and_keeps_entities_whose_handles_clash():
    vertices = "".join(f"0\nVERTEX\n5\n9{k}\n8\n0\n10\n{x}\n20\n{y}\n" for k, (x, y) in enumerate(CORNERS))
    circles = "".join(f"0\nCIRCLE\n5\n90\n8\n0\n10\n{x}\n20\n{y}\n40\n8\n" for x, y in CENTRES)
    text = f"0\nSECTION\n2\nENTITIES\n0\nPOLYLINE\n5\n90\n8\n0\n66\n1\n70\n1\n{vertices}0\nSEQEND\n{circles}0\nENDSEC\n"
    Path("a.dxf").write_text(text + "0\nEOF\n")
    assert_plate(cw.read_outline("a.dxf", unit="m"))
    with refused("unit: is required"):
        cw.read_outline("a.dxf")
    for damaged, message in [(text, "without loss"), (text[:-45], "cut short"), ("AC1032\0\0", "DWG")]:
        Path("a.dxf").write_text(damaged)
        with refused(message):
            cw.read_outline("a.dxf", unit="m")


def test_a_file_that_needs_repair_keeps_its_linetypes(document, space):
    plate(space)
    space.add_circle((100, 50), 20, dxfattribs={"linetype": "CENTER"})
    document.saveas("a.dxf")
    Path("a.dxf").write_text(Path("a.dxf").read_text().removesuffix("  0\nEOF\n"))
    with noted("linetype CENTER"):
        assert len(cw.read_outline("a.dxf")[1]) == 2


@pytest.mark.parametrize(
    ("code", "metres"), [(1, 0.0254), (2, 0.3048), (8, 2.54e-8), (9, 2.54e-5), (14, 0.1), (22, 100 / 3937)]
)
def test_the_declared_unit_is_exact(document, space, code, metres):
    plate(space)
    document.units = code
    assert read(document)[0].max() == pytest.approx(200e3 * metres, rel=1e-14)


def test_a_given_unit_comes_before_the_declared_one_and_that_before_the_fallback():
    drawing().saveas("mm.dxf")
    drawing(units=0).saveas("none.dxf")
    for name, unit, length in [("mm", "cm", 4), ("mm", None, 0.4), ("none", "cm", 4), ("none", None, 10.16)]:
        assert outline_in(f"{name}.dxf", unit, None, "in")[0].max() == pytest.approx(length)


def test_what_the_drawing_hides_is_left_out(document, space):
    plate(space)
    document.layers.add("Frozen").freeze()
    document.layers.add("Off").off()
    for attributes in ({"layer": "FROZEN"}, {"layer": "off"}, {"invisible": 1}):
        space.add_circle((100, 50), 16, dxfattribs=attributes)
        space.add_blockref("nested", (100, 50), dxfattribs=attributes)
    document.blocks.new("inherits").add_circle((0, 0), 16)
    document.blocks.new("nested").add_blockref("inherits", (0, 0))
    document.blocks.new("own").add_circle((0, 0), 16, dxfattribs={"layer": "cut"})
    space.add_blockref("own", (100, 50), dxfattribs={"layer": "Frozen"})
    assert_plate(read(document))
    assert_plate(read(document, layers=["0", "cut"]))
    space.add_blockref("own", (100, 20), dxfattribs={"layer": "Off"})
    assert_arc(read(document)[1][1], (100, 20), 16)


def test_construction_lines_are_left_out_with_a_note(document, space):
    document.linetypes.add("Strich", [3, 2, -1])
    document.layers.add("axes", linetype="Strich")
    document.layers.add("guides", plot=False)
    plate(space, layer="axes", linetype="Continuous")
    space.add_circle((100, 50), 30, dxfattribs={"layer": "axes"})
    space.add_circle((100, 50), 20, dxfattribs={"layer": "guides"})
    for linetype in ("CENTER2", "Hidden", "PHANTOM", "ACAD_ISO04W100"):
        space.add_line((-9, 50), (209, 50), dxfattribs={"linetype": linetype})
    document.blocks.new("mark").add_circle((0, 0), 5, dxfattribs={"linetype": "BYBLOCK"})
    document.blocks.new("ring").add_circle((0, 0), 6)
    space.add_blockref("mark", (100, 50), dxfattribs={"linetype": "DASHED"})
    space.add_blockref("ring", (100, 50), dxfattribs={"layer": "axes"})
    with noted("DASHED on layer 0.*2 curves of linetype STRICH on layer axes.*guides, which is not plotted"):
        assert_plate(read(document))


def test_a_named_layer_is_read_though_hidden_or_dashed(document, space):
    document.layers.add("Edge", linetype="DASHED").freeze()
    space.add_lwpolyline(CORNERS, close=True, dxfattribs={"layer": "Edge"})
    holes(space, layer="Bores", linetype="HIDDEN")
    assert_plate(read(document, layers=["EDGE", "bores"]))
    with refused(r"shows no lines.*HIDDEN on layer Bores.*Bores, Edge \(hidden\); `layers`"):
        read(document)
    with refused(r"no layer 'edges'.*Bores, Edge") as refusal:
        read(document, layers="edges")
    assert refusal.value.key == "layers"
    for layers in ([], [0], "0"):
        with refused("^layers: "):
            read(document, layers=layers)


def test_a_sheets_border_is_never_taken_for_the_part(document, space):
    space.add_lwpolyline(BORDER, close=True, dxfattribs={"layer": "A3"})
    space.add_lwpolyline(CORNERS, close=True)
    with refused("layer A3 may be.*border.*`layers`.*0, A3"):
        read(document)
    assert len(read(document, layers=["0", "a3"])[1]) == 1
    holes(space)
    space.add_line((-9, 50), (209, 50), dxfattribs={"linetype": "CENTER"})
    with refused("border.*layers 0, A3; `layers`"):
        read(document)
    with noted("CENTER"):
        assert_plate(read(document, layers="0"))


def test_a_rectangle_of_a_papers_size_around_one_shape_is_in_doubt(document, space):
    space.add_lwpolyline([(-9, -9), (288, -9), (288, 201), (-9, 201)], close=True)
    window = space.add_lwpolyline(CORNERS, close=True)
    with refused("border"):
        read(document)
    window.dxf.layer = "HOLES"
    assert len(read(document)[1]) == 1


def test_paper_space_is_read_only_if_the_model_is_empty(document, space):
    plate(document.layout("Layout1"))
    with noted("layout Layout1"):
        assert_plate(read(document))
    document.layouts.new("Second").add_lwpolyline(BORDER, close=True)
    with refused("layouts Layout1, Second"):
        read(document)
    plate(space)
    assert_plate(read(document))


@pytest.mark.parametrize(("degrees", "extruded"), [(30, True), (30, False), (90, True), (90, False), (120, True)])
def test_a_tilted_plate_is_read_in_true_shape(document, space, degrees, extruded):
    if extruded:
        plate(space)
    else:
        space.add_polyline3d(CORNERS, close=True)
        for centre in CENTRES:
            space.add_ellipse(centre, (0, 8), ratio=1)
    for entity in space:
        entity.transform(Matrix44.x_rotate(np.radians(degrees)))
    with noted(f"tilted by {min(degrees, 180 - degrees)}°"):
        assert_plate(read(document))


def test_a_mirrored_or_raised_plate_keeps_its_x_and_y(document, space):
    mirrored = {"extrusion": (0, 0, -1)}
    space.add_lwpolyline([(-x, y) for x, y in CORNERS], close=True, dxfattribs={"elevation": -7, **mirrored})
    space.add_arc((-50, 50, -7), 8, 0, 90, dxfattribs=mirrored)
    space.add_arc((50, 50, 7), 8, 180, 90)
    last = space.add_circle((150, 50, 7), 8)
    assert_plate(read(document))
    last.dxf.center = (150, 50, 2)
    with noted("from z = 2 to 7"):
        assert_plate(read(document))
    last.transform(Matrix44.x_rotate(0.5))
    with refused("not in one plane.*tilted"):
        read(document)


def test_arcs_lie_on_their_circles_and_lines_stay_whole(document, space):
    quarter = np.tan(np.pi / 8)
    space.add_lwpolyline([(0, 100, 0), (0, 0, 0), (70, 0, 0), (200, 0, 0), (200, 60, quarter), (160, 100, 0)], "xyb")
    lines(space, (160, 100, 30, 100))
    space.add_open_spline([(30, 100), (25, 100), (10, 100), (0, 100)])
    block = document.blocks.new("hole", base_point=(1, 0))
    block.add_lwpolyline([(2, 0, 1), (4, 0, 1)], "xyb", close=True)
    document.blocks.new("pair").add_blockref("hole", (0, 0), dxfattribs={"xscale": -2, "yscale": 2}).grid(
        (1, 2), (0, 10)
    )
    space.add_blockref("pair", (50, 50), dxfattribs={"rotation": 90})
    outline, (lower, upper) = read(document)
    assert outline[[0, 1, -2, -1]] == pytest.approx(np.array([(0, 0), (200, 0), (0, 100), (0, 0)]), abs=1e-12)
    assert_arc(outline[2:-2], (160, 60), 40, 90)
    sagitta = 40 * (1 - np.cos(np.pi / 4 / (len(outline) - 5)))
    assert sagitta == pytest.approx(1e-5 * np.hypot(200, 100), rel=0.1)
    assert_arc(lower, (50, 46), 2)
    assert_arc(upper, (50, 56), 2)


def test_free_curves_enclose_their_areas(document, space):
    space.add_lwpolyline(CORNERS, close=True)
    document.blocks.new("disc").add_circle((0, 0), 1)
    space.add_blockref("disc", (30, 50), dxfattribs={"xscale": 20, "yscale": 10, "rotation": 30})
    space.add_ellipse((70, 50), (0, 20), 0.5, 0, 6.2832)
    space.add_ellipse((70, 50), (0, 20), 0.5, 1, 2)
    # A periodic quadratic B-spline cuts a parabolic corner of 1/24 from each corner of a square.
    square = [(90, 30), (130, 30), (130, 70), (90, 70)]
    space.add_open_spline(square + square[:2], degree=2, knots=range(9))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    space.add_spline((165, 50) + 20 * np.c_[np.cos(angles), np.sin(angles)]).closed = True
    areas = [shapely.Polygon(opening).area for opening in read(document)[1]]
    assert areas == pytest.approx([200 * np.pi, 200 * np.pi, 1600 * 5 / 6, 400 * np.pi], rel=4e-4)


def test_overdrawn_curves_and_scraps_count_once_in_any_order(document, space):
    plate(space)
    lines(space, (60, 0, 200, 0), (200, 80, 200, 20), (0, 100, 0, 0), (20, 100.003, 90, 100.003))
    lines(space, (200, 0, 200, 0), (9e4, 0, 9e4, 0), (0, 0, -0.002, 0.001), (99, 50, 99.001, 50))
    space.add_arc((50, 50), 8, 300, 40)
    space.add_circle((150.002, 50), 7.999)
    found = read(document)
    assert_plate(found)
    backwards = ezdxf.new(units=ezdxf.units.MM)
    for entity in reversed(list(space)):
        backwards.modelspace().add_foreign_entity(entity)
    assert shapely.Polygon(*read(backwards)).equals_exact(shapely.Polygon(*found), 0)


@pytest.mark.parametrize("sweep", [0, 0.05])
def test_a_speck_of_an_arc_is_no_hole(document, space, sweep, recwarn):
    plate(space)
    space.add_arc((100, 50), 8, 90, 90 + sweep)
    assert_plate(read(document))
    assert ["no length at (100, 58)" in str(note.message) for note in recwarn] == [True] * (sweep == 0)


def test_pieces_that_overlap_in_part_are_joined(document, space):
    lines(space, (0, 0, 120, 0), (200, 0, 80, 0), (200, 0, 200, 100), (200, 100, 0, 100), (0, 100, 0, 0))
    for start, end in [(10, 200), (170, 300), (280, 30)]:
        space.add_arc((50, 50), 8, start, end)
    space.add_circle((150, 50), 8)
    assert_plate(read(document))


def test_overlapping_arcs_become_one_even_arc(document, space):
    for start, end in [(100, 200), (170, 260), (120, 130)]:
        space.add_arc((0, 0), 50, start, end)
    space.add_lwpolyline([50 * np.array([np.cos(a), np.sin(a)]) for a in np.radians([100, 260])])
    outline = read(document)[0][:-1]
    assert_arc(outline[np.argsort(outline[:, 1])], (0, 0), 50, 160)


@pytest.mark.parametrize("gap", [0.004, -0.004, 0.1, -0.1])
def test_small_gaps_and_overshoots_close_at_the_corner(document, space, gap, recwarn):
    lines(space, (gap, 0, 200, 0), (200, gap, 200, 100), (200 - gap, 100, 0, 100), (0, 100, 0, 40), (0, 40 - gap, 0, 0))
    space.add_arc((50, 50), 8, 0, 360 - np.degrees(abs(gap) / 8))
    space.add_circle((150, 50), 8)
    assert_plate(read(document))
    assert ["widest of 0.1 at" in str(note.message) for note in recwarn] == [True] * (abs(gap) > 0.01)


def test_a_fine_slit_and_a_fine_chamfer_are_kept(document, space):
    corners = [(0, 0), (99, 0), (99, 9), (99.005, 9), (99.005, 0), (200, 0), (200, 99.99), (199.99, 100), (0, 100)]
    space.add_lwpolyline(corners, close=True)
    assert read(document)[0][:-1] == pytest.approx(np.array(corners), abs=1e-12)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda space: lines(space, (100, 0, 100, 100)), r"layer 0 branches at \(100, 0\)"),
        (lambda space: space.add_lwpolyline([(90, 9), (99, 9), (99, 19), (90, 10)]), r"open at \(90, 9\)"),
        (lambda space: space.add_arc((100, 50), 0.1, 45, 315), r"open at \(100.07"),
        (lambda space: space.add_arc((100, 50), 8, 0, 1), r"open at \(10"),
        (lambda space: lines(space, (90, 9, 110, 9), (90, 9.1, 110, 9.1)), "open at"),
        (lambda space: space.add_circle((200, 50), 8), r"cross or touch each other at \(200, "),
        (lambda space: space.add_lwpolyline([(9, 9), (19, 19), (19, 9), (9, 19)], close=True), r"itself at \(14, 14"),
        (lambda space: space.add_circle((300, 50), 8), r"2 separate regions.*\(308, 50\) lies beside"),
        (lambda space: space.add_circle((50, 50), 4), r"\(54, 50\) lies inside a hole"),
        (lambda space: lines(space, (1e4, 0, 1e4, 0.1)), r"\(10000, 0\) lies far"),
        (lambda space: space.add_circle((np.nan, 0), 1), "not finite"),
        (lambda space: space.add_3dface(CORNERS), "3DFACE on layer 0 cannot be read"),
        (lambda space: space.add_blockref("lost", (0, 0)), "block lost, which is not in the file"),
        (lambda space: space.add_blockref("loop", (0, 0)), "block loop holds itself"),
    ],
)
def test_what_leaves_the_shape_in_doubt_is_refused_with_its_place(document, space, add, message):
    document.blocks.new("loop").add_blockref("loop", (1, 1))
    plate(space)
    add(space)
    with refused(f"^outline: a.dxf: .*{message}"):
        read(document)


def test_an_outline_drawn_twice_is_not_a_thin_frame(document, space):
    space.add_circle((0, 0), 50)
    copy = space.add_circle((0, 0), 49.995)
    assert read(document)[1] == []
    copy.dxf.radius = 49.9
    with refused("drawn twice"):
        read(document)


SAVED = {
    "trailing blanks": lambda text: text.replace("\n", " \t \n").encode("cp1252"),
    "indented": lambda text: text.replace("\n", "\n   ").encode("cp1252"),
    "Windows, padded": lambda text: text.replace("\n", "  \r\n").encode("cp1252") + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r").encode("cp1252"),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n").encode("cp1252"),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode("cp1252"),
    "UTF-8": lambda text: text.encode(),
    "marked UTF-8": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-be"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_text_file_is_read_however_it_was_saved(saved):
    """Its unit, blocks, layers and linetypes all go by name."""
    document = ezdxf.new("R2000", units=ezdxf.units.MM)
    document.layers.add("Hidden").off()
    plate(document.blocks.new("Plate"), layer="Träger")
    document.modelspace().add_blockref("Plate", (0, 0))
    document.modelspace().add_circle((100, 50), 20, dxfattribs={"layer": "Hidden"})
    document.saveas("a.dxf")
    Path("a.dxf").write_bytes(SAVED[saved](Path("a.dxf").read_text("cp1252")))
    for layers in (None, "Träger"):
        outline, openings = cw.read_outline("a.dxf", layers=layers)
        assert_plate((1e3 * outline, [1e3 * opening for opening in openings]))


@pytest.mark.parametrize(("written", "message"), [("8,25", "decimal points"), ("8.2x5", "not a number")])
def test_a_damaged_number_is_not_read_as_its_first_digits(document, space, written, message):
    plate(space)
    space.add_circle((100, 50), 8.25)
    document.saveas("a.dxf")
    text = Path("a.dxf").read_text().replace("\n8.25\n", f"\n{written}\n")
    Path("a.dxf").write_text(text)
    with refused(f"on line {text.splitlines().index(written) + 1} .*{message}"):
        cw.read_outline("a.dxf")


def test_stacks_of_curves_count_once_and_are_not_compared_in_pairs(document, space, monkeypatch):
    for step in range(200):
        plate(space)
        lines(space, (step / 2, 0, 100 + step / 2, 0), (200, 100 - step / 4, 200, 50 - step / 4))
        space.add_arc(CENTRES[0], 8, step, step + 90)
    compared, clusters = [], edges.clusters
    monkeypatch.setattr(edges, "clusters", lambda count, pairs: compared.append(len(pairs)) or clusters(count, pairs))
    assert_plate(read(document))
    assert max(compared) < 400
