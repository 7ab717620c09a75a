"""Cells, graphs and feet, and each way in which they are refused."""

import zipfile

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.space.designs.printing import write_beams
from om_cwrom.space.reading.beam_lattices import read_beams
from om_cwrom.space.rom import settings
from om_cwrom.space.solids.crossing import closest
from spaces import METAL, at, block, tower
from support import small_lattice


def graph(joints, struts, diameter=1.0, **keys):
    """In millimetres, held below its first joint and loaded above its last."""
    joints = 1e-3 * np.array(joints)
    conditions = {
        "supports": [at(joints[0], cw.Support, side="-z")],
        "loads": [at(joints[-1], side="+z", force=[0, 0, -1])],
    }
    return cw.build_lattice(
        METAL, joints=joints, struts=struts, strut_diameter=1e-3 * np.array(diameter), **conditions | keys
    )


@pytest.mark.parametrize(
    ("cell", "count", "length", "most"),
    [
        ("cubic", 54, 1, 6),
        ("bcc", 64, 0.75**0.5, 8),
        ("fcc", 144, 0.5**0.5, 12),
        ("octet", 240, 0.5**0.5, 12),
        ("diamond", 128, 0.75**0.5 / 2, 4),
        ("kelvin", 240, 0.125**0.5, 4),
    ],
)
def test_each_cell_has_its_struts(cell, count, length, most):
    lattice = block(cell, (2, 2, 2), 0.4e-3)
    inner = lattice.graph.is_cap.all(axis=1)
    assert (inner.sum(), np.bincount(lattice.struts[inner].ravel()).max()) == (count, most)
    assert lattice.graph.lengths[inner] == pytest.approx(0.01 * length)
    assert lattice.plot().has_data()


def test_a_cell_of_ones_own():
    edges = [("corner", "corner", *shift) for shift in ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1))]
    cell = cw.Cell(vectors=np.eye(3), nodes={"corner": (0, 0, 0)}, struts=edges)
    cw.register_cell("skewered", cell)
    assert len(block("skewered")) == len(block(cell)) == len(block("cubic")) + 2
    with pytest.raises(cw.InputError, match="no node 'korner'; did you mean 'corner'"):
        cw.Cell(np.eye(3), {"corner": (0, 0, 0)}, [("corner", "korner", 1, 0, 0)])


def test_cells_are_stretched_to_their_box_or_kept_inside_it():
    with pytest.warns(cw.InputWarning, match=r"edges are \(0.01, 0.01, 0.005\)"):
        assert len(block(pitch=[0.009, 0.011, 0.005], diameter=5e-4)) == len(block(cells=(2, 1, 2), diameter=5e-4))
    lattice = block(fit="inside")
    joints, radii = lattice.joints[lattice.balls > 0], lattice.balls[lattice.balls > 0, None] / 2
    margins = np.r_[joints - radii, [0.02, 0.01, 0.01] - joints - radii]
    assert 0 <= margins.min() < 0.02 * radii.max()


def test_feet_are_shared_and_as_thick_as_their_joints_thickest_strut():
    lattice = tower("loads[1]={within=[[36,22,21],[36,22,21]], side='+Z', force=[1,0,0], case='b'}")
    assert lattice.diameter[9:] == pytest.approx([2.6e-3, 3e-3, 2.4e-3, 3e-3])
    assert lattice.graph.lengths[9:] == pytest.approx(0.008) and not lattice.balls[5:].any()
    assert block().solids.shanks[-10:].min() == pytest.approx(1e-3)  # without a standoff


def test_caps_keep_clear_on_the_least_ball():
    lattice = tower()
    pairs = lattice.graph.pairs
    filled = np.zeros(len(lattice.joints))
    np.maximum.at(
        filled, lattice.graph.end_joints[pairs[:, 0]], lattice.solids.angles.flat[pairs].sum(1) / lattice.graph.apart
    )
    assert filled[:5] == pytest.approx(0.975, abs=0.006)


SQUARE = [[0, 0, 0], [20, 0, 0], [0, 0, 20], [20, 0, 20]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tower("supports.fix=z"), "supports: leave the lattice a mechanism: it can slide along x and y"),
        (
            lambda: tower("supports.rotation=free", "supports.within=[[0,0,0],[30,0,0]]"),
            r"turn about an axis along \(1, 0, 0\)",
        ),
        (lambda: graph([*SQUARE], [[0, 1], [2, 3]]), r"2 pieces: strut 0 .* is on a loose island"),
        (lambda: graph(SQUARE, [[0, 1], [1, 3]]), r"joints\[2\]: is a loose island"),
        (
            lambda: graph(SQUARE, [[0, 1], [0, 3], [1, 2]]),
            r"strut 2 from .* runs into strut 1 from .* near \(0.01, 0, 0.01\)",
        ),
        (
            lambda: graph([[0, 0, 0], [20, 0, 0], [10, 0, 0], [20, 0, 9]], [[0, 1], [0, 2], [1, 3]]),
            "strut 1 .* lies along strut 0",
        ),
        (
            lambda: graph([[0, 0, 0], [40, 0, 0], [20, 1.3, 0], [20, 20, 20]], [[0, 1], [1, 3], [2, 3]]),
            "runs into strut 0",
        ),
        (
            lambda: block("cubic", loads=[at([0.02, 0, 0], side="+z", force=[0, 0, 1])]),
            "the foot of the joint at .* lies along strut",
        ),
        (
            lambda: block(loads=[at([0.02, 0, 0], side="+z", force=[0, 0, 1], standoff=0.0095)]),
            "the foot of the joint at .* runs into",
        ),
        (
            lambda: block(diameter=2e-3),
            r"do not fit on 68 of its 78 struts: strut \d+ from .* thinner, 85.*merge_short",
        ),
        (
            lambda: tower("loads.standoff=3"),
            r"the foot of the joint at \(36, 22, 21\) mm is 3 mm long.*standoff of 5.6",
        ),
        (lambda: graph([[0, 0, 0], [9, 0, 2], [9, 0, 3]], [[0, 1], [0, 2]]), "meet there at only 6°"),
        (lambda: tower("loads.force=[0, 1]"), r"loads\[0\].force: expected three values"),
        (lambda: tower("loads.within=[[0, 0], [1, 1, 1]]"), r"loads\[0\].within\[1\]: expected two values"),
        (
            lambda: tower("loads[0]={within=[[0,0],[1,1]], side='top', force=[0,1]}"),
            r"loads\[0\].within\[0\]: expected three",
        ),
        (lambda: tower("lattice.joints[1]=[30, 0]"), r"lattice.joints\[1\]: expected three values"),
        (lambda: tower("body_forces=[{acceleration=[0, '1 g']}]"), r"acceleration: expected three values"),
        (lambda: tower("probes=[{at=[0, 0]}]"), r"probes\[0\].at: expected three values"),
        (lambda: tower("supports[0]={hole=[0, 0]}"), r"hole: applies only to a plane lattice"),
        (
            lambda: small_lattice(loads=[at([0, 0, 0], side="+z", force=[0, 0, 1])]),
            "expected two values.* in a plane lattice",
        ),
        (lambda: small_lattice(material=METAL), "material.thickness: is required"),
        (lambda: tower("loads.side=top"), "side: must be '-x', .* or '\\+z', got 'top'"),
        (lambda: block(loads=[at([0.02, 0, 0], force=[0, 0, 1])]), r"loads\[0\].side: is required"),
        (lambda: tower("loads.within=[[36,22,22],[36,22,22]]"), r"holds no joint; the nearest is at \(36, 22, 21\) mm"),
        (lambda: tower("lattice.struts[2]=[2, 5]"), r"struts\[2\]: there is no joint 5"),
        (lambda: tower("lattice.struts[2]=[1, 0]"), r"struts\[2\]: is the same as struts\[0\]"),
        (lambda: tower("lattice.struts[2]=[1, 1]"), r"struts\[2\]: ends where it starts"),
        (lambda: tower("lattice.strut_diameter=[1, 2]"), "strut_diameter: needs one value, or one for each of 9"),
        (lambda: tower("lattice.pitch=10"), "pitch: cannot be given with joints"),
        (lambda: tower("rom.modes=10"), "rom.modes: must be one of 6, 9, 18"),
        (lambda: block("octett"), "did you mean 'octet'"),
        (lambda: block(volume="part.iges"), "volume: must be a box"),
        (lambda: block(pitch=1e-5), r"lattice.pitch: a lattice of about 48,000,000,000 struts needs"),
        (lambda: block(pitch=10), "pitch: is too large for a box"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises(cw.InputError, match=message):
        build()


def test_the_mends_that_are_offered_do_mend():
    with pytest.raises(cw.InputError) as refusal:
        block(diameter=2e-3)
    share = float(refusal.value.reason.partition("thinner, ")[2].partition("%")[0]) / 100
    assert block(diameter=2e-3 * share).solids.shanks.min() < 0.05 * 2e-3


def test_struts_that_only_pass_close_are_no_crossing():
    joints, struts = [[0, 0, 0], [10, 30, 5], [20, 2.1, 0], [0, 2.1, 20], [20, 0, 20]], [[0, 4], [2, 3], [0, 1], [1, 2]]
    assert len(graph(joints, struts, 2.0)) == 6
    with pytest.raises(cw.InputError, match="runs into"):
        graph(joints, struts, 2.2)
    with pytest.raises(cw.InputError, match="runs into"):
        cw.ReducedModel(graph(joints, struts, 2.0).reshaped(diameter=2.2e-3))


def test_the_distance_of_two_segments():
    first, second = np.random.default_rng(0).normal(size=(2, 200, 2, 3))
    second[:20, 1], first[20:40] = second[:20, 0], second[20:40] + first[20:40, :1]  # points, and parallels
    one, other = (each[:, :1] + np.linspace(0, 1, 150)[:, None] * np.diff(each, axis=1) for each in (first, second))
    sampled = np.linalg.norm(one[:, None] - other[:, :, None], axis=-1).min(axis=(1, 2))
    assert closest(first, second)[0] == pytest.approx(sampled, abs=0.01)


def test_short_struts_are_merged_on_request():
    joints, struts = [[0, 0, 0], [20, 0, 0], [10, 0, 20], [11, 0, 20]], [[0, 1], [0, 2], [1, 3], [2, 3]]
    with pytest.raises(cw.InputError, match="strut 3 from"):
        graph(joints, struts)
    with pytest.warns(
        cw.InputWarning, match="left 3 of the 4 struts and 3 of the 4 joints. No joint moved more than 0.0005"
    ):
        lattice = graph(joints, struts, [1.0, 1.1, 1.2, 1.0], merge_short=True)
    assert lattice.joints[lattice.struts[-1, 0]] == pytest.approx([0.0105, 0, 0.02])
    assert lattice.diameter[:3] == pytest.approx([1e-3, 1.1e-3, 1.2e-3])
    joints[3] = [10.01, 0, 20]  # a sliver, as foams have: two struts all but lie along each other
    with pytest.warns(cw.InputWarning, match="left 3 of the 5 struts"):
        lattice = graph(joints, [*struts, [0, 3]], [1, 1, 1, 1, 1.3], merge_short=True)
    assert lattice.diameter[:3] == pytest.approx([1e-3, 1e-3, 1.3e-3])


@pytest.mark.parametrize(
    ("change", "message"),
    [("units.length=m", "stresses its feet to 1.8e-07"), ("material.density=2.7", "unlike any solid")],
)
def test_a_wrong_unit_gets_a_warning(change, message):
    with pytest.warns(cw.InputWarning, match=message):
        assert tower(change).doubts


def test_a_smaller_machine_takes_less(monkeypatch):
    monkeypatch.setattr(settings, "total_memory", lambda: 1e6)
    with pytest.raises(cw.InputError, match="struts needs about"):
        block()


def test_a_beam_lattice_is_read_with_its_unit_and_its_placement(tmp_path):
    ground = tower()
    write_beams(tmp_path / "beams.3mf", ground)
    with zipfile.ZipFile("beams.3mf") as source, zipfile.ZipFile("moved.3mf", "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace("millimeter", "centimeter")
            target.writestr(name, text.replace("1 0 0 0 1 0 0 0 1 0 0 0", "0 2 0 -2 0 0 0 0 2 5 0 0"))
    moved = 20 * ground.joints[:, [1, 0, 2]] * [-1, 1, 1] + [0.05, 0, 0]
    conditions = {
        "supports": [at(moved[5], cw.Support, side="-x")],
        "loads": [at(moved[8], side="+x", force=[0, 0, 1])],
    }
    lattice = cw.build_lattice(METAL, graph="moved.3mf", strut_diameter=0.01, **conditions)
    assert lattice.centres[:13] == pytest.approx(moved[ground.struts].mean(axis=1))
    assert read_beams(tmp_path / "moved.3mf")[2] == pytest.approx(20 * ground.diameter)
    (tmp_path / "bad.3mf").write_text("solid")
    for name, message in (("bad.3mf", "is not a 3MF file"), ("none.3mf", "cannot read")):
        with pytest.raises(cw.InputError, match=f"lattice.graph: .*{message}"):
            cw.build_lattice(METAL, graph=name, **conditions)
