"""Which struts stay, and what can be printed. Nothing here is optimized."""

import networkx as nx
import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.space.grading.keeping import Keeping
from om_cwrom_plugins import Symmetry
from spaces import METAL, at, block, tower


def upright(cell="octet", **keys):
    conditions = {
        "supports": [cw.Support(within=[[0, 0, 0], [0.02, 0.01, 0]], side="-z")],
        "loads": [at([0.02, 0, 0.02], side="+z", force=[0, 10, -50])],
    }
    return block(cell, (2, 1, 2), **conditions | keys)


@pytest.mark.parametrize("seed", range(12))
def test_what_is_kept_is_one_held_piece_without_loose_ends(seed):
    random, ground = (
        np.random.default_rng(seed),
        block(cells=(3, 1, 1), supports=[cw.Support(within=[[0, 0, 0], [0, 0.01, 0.01]], side="-x", rotation="free")]),
    )
    rho = random.random(len(ground)) ** random.uniform(1, 12)
    design = ground.cut_to(Keeping(ground, None, []).kept(rho, 0.5))
    graph = nx.Graph(design.struts.tolist())
    assert nx.is_connected(graph)
    assert {joint for joint, degree in graph.degree if degree == 1} == set(np.flatnonzero(design.balls == 0))
    assert cw.ReducedModel(design).analyze().reactions[0].force[0] == pytest.approx(-ground.forces[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_what_is_kept_is_symmetric_and_can_be_printed(seed):
    ground = upright(loads=[at([0.01, 0, 0.02], side="+z", force=[0, 10, -50])])
    plugins = [printing := cw.Printing(), Symmetry([[0.01, 0, 0], [0.01, 1, 0], [0.01, 0, 1]])]
    restriction = cw.Restriction.merged([plugin.restrict(ground) for plugin in plugins], ground)
    keeping = Keeping(ground, restriction, [printing.table.overhangs(ground.drawn)])
    design = ground.cut_to(keeping.kept(np.random.default_rng(seed).random(len(ground)) ** 6, 0.5))
    ends = design.joints[design.struts]
    rises = np.abs(ends[:, 1, 2] - ends[:, 0, 2]) / design.graph.lengths
    assert rises.min() > np.sin(np.radians(35)) and len(design) < 0.7 * len(ground)
    uppers = design.struts[np.arange(len(design)), ends[..., 2].argmax(axis=1)]
    assert set(np.flatnonzero(design.joints[:, 2] > design.joints[:, 2].min())) == set(uppers)
    assert sorted(design.centres[:, 0].round(9)) == sorted((0.02 - design.centres[:, 0]).round(9))


def test_the_printing_verdict_counts_flat_struts_and_balls_in_mid_air():
    def faults(lattice, **keys):
        return cw.Printing(**keys).check(cw.ReducedModel(lattice).analyze()).value

    assert faults(tower()) == 4  # the three at the bottom, and the one at the top
    assert faults(tower(), max_bridge="34 mm") == 0
    assert faults(tower(), max_bridge="34 mm", min_angle=56) == 2  # no strut is so steep, so both upper joints hang
    assert faults(tower(), max_bridge=1, up="-z") == 1  # the other upper joint hangs
    assert cw.load_design(cw.ReducedModel(tower()), None, plugins=[cw.Printing()]).status == "violated"


@pytest.mark.parametrize(
    ("lattice", "keys", "options", "words"),
    [
        (block, {}, {}, r"the foot of the joint at .* carries a load, but rises at 0°"),
        (upright, {}, {"keep_struts": True}, r"strut \d+ from .* rises at 0° and is 0.007071 m long.*keep_struts"),
        (lambda: upright("bcc"), {"min_angle": 45}, {}, "carries a load, but would start in mid-air"),
    ],
)
def test_what_cannot_be_printed_is_refused_at_once(lattice, keys, options, words):
    with pytest.raises(cw.InputError, match=f"printing: .*{words}"):
        cw.finish(cw.ReducedModel(lattice()), plugins=[cw.Printing(**keys)], **options)


@pytest.mark.parametrize("keys", [{"up": "up"}, {"up": [0, 0, 0]}, {"min_angle": 120}, {"max_bridge": "-1 mm"}])
def test_bad_printing_keys_are_named(keys):
    with pytest.raises(cw.InputError, match=f"^{next(iter(keys))}: must"):
        cw.Printing(**keys)


def test_a_load_that_is_cut_off_is_named():
    joints = np.array([[0, 0, 0], [0, 0, 10], [0, 0, 20]]) / 1e3
    conditions = {
        "supports": [at(joints[0], cw.Support, side="-z")],
        "loads": [at(joints[2], side="+z", force=[0, 0, 9])],
    }
    ground = cw.build_lattice(METAL, joints=joints, struts=[[0, 1], [1, 2]], strut_diameter=1e-3, **conditions)
    keeping = Keeping(ground, cw.Restriction.merged([cw.Restriction(empty=[0, 1, 0, 0])], ground), [])
    with pytest.raises(cw.InputError, match=r"do not join the foot of the joint at .* to enough supports"):
        keeping.kept(np.ones(4), 0.5)
