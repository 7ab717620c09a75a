import numpy as np
import pytest
import shapely

import om_cwrom as cw
from frames import frame_of
from om_cwrom.plane.sizing.frames.edits import collapsed, edits_of, linked, without
from om_cwrom.plane.sizing.frames.tidying import tidied
from om_cwrom_plugins import Symmetry
from support import small_lattice

TIP, TOP, FOOT = [0.2, 0.1], [0, 0.1], [0, 0]


def axes(frame):
    return {frozenset(map(tuple, ends.round(6).tolist())) for ends in frame.ends[~frame.is_stub]}


def expected(*pairs):
    return {frozenset(map(tuple, pair)) for pair in pairs}


def test_chains_are_straightened_and_loose_ends_go():
    bent = [[TOP, [0.1, 0.1]], [[0.1, 0.1], TIP], [FOOT, [0.1, 0]], [[0.1, 0], TIP], [[0.1, 0], [0.2, 0]]]
    assert axes(tidied(frame_of(small_lattice(), bent))) == expected((TOP, TIP), (FOOT, TIP))


def test_a_chain_is_not_straightened_through_a_hole():
    ground = small_lattice(holes=[[[0.11, 0.05], [0.13, 0.05], [0.12, 0.07]]])
    bent = [TOP, TIP], [FOOT, [0.1, 0]], [[0.1, 0], TIP]
    assert axes(tidied(frame_of(ground, bent))) == expected(*bent)


def test_a_new_member_gets_a_node_wherever_it_meets_another():
    frame = frame_of(small_lattice(), [[TOP, TIP], [FOOT, TIP]])
    braced = linked(frame, np.array([TOP, [0.1, 0.05]]))
    middle = [0.1, 0.05]
    assert axes(braced) == expected((TOP, TIP), (FOOT, middle), (middle, TIP), (TOP, middle))
    assert axes(collapsed(braced, np.flatnonzero((braced.ends[:, :, 0].min(axis=1) > 0.09) & ~braced.is_stub))) == axes(
        frame
    )


def test_a_support_may_go_but_a_load_must_stay_held():
    frame = frame_of(small_lattice(), [[TOP, TIP], [FOOT, TIP]])
    alone = without(frame, [1])
    assert (len(alone.members), (alone.ports >= 0).sum()) == (3, 2)
    assert without(frame, [0, 1]) is None
    pins = [cw.Support(within=[FOOT, TOP], side="left", rotation="free")]
    assert without(frame_of(small_lattice(supports=pins), [[TOP, TIP], [FOOT, TIP]]), [1]) is None


@pytest.mark.parametrize("kind", ["drop", "merge", "link", "brace"])
def test_every_edit_leaves_a_plane_and_mirrored_frame(kind):
    rom = cw.ReducedModel(small_lattice(3, 2))
    frame = cw.extract_frame(rom, 0.5, plugins=[Symmetry([[0, 0.1], [1, 0.1]])])
    frame = linked(frame, np.array([[0.04, 0], [0.04, 0.2]]))
    edited = [edit.apply() for edit, _ in zip(edits_of(frame, np.random.default_rng(0))[kind], range(8), strict=False)]
    assert any(edited)
    for each in filter(None, edited):
        ends = each.ends[~each.is_stub]
        lines, images = shapely.linestrings(ends), shapely.multilinestrings(ends * [1, -1] + [0, 0.2])
        assert not shapely.crosses(lines[:, None], lines).any()
        assert shapely.hausdorff_distance(shapely.multilinestrings(ends), images) < 1e-9


def test_a_new_member_can_reach_a_support_that_was_not_in_use():
    frame = linked(frame_of(small_lattice(), [[TOP, TIP]]), np.array([TIP, FOOT], float))
    assert axes(frame) == expected((TOP, TIP), (FOOT, TIP))
    assert frame.held.sum() == 6
