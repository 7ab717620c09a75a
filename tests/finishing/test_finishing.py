import numpy as np
import pytest

import om_cwrom as cw
from monolithic import Monolithic
from om_cwrom.plane.layouts.plastic import least_mass
from om_cwrom.plane.layouts.spaces import Layout, space_of
from om_cwrom.plane.search import verified as search
from om_cwrom.plane.search.screen import arm_masks, mass_of, stresses
from om_cwrom.plane.search.variants import tabulate
from om_cwrom_plugins import Compliance, MinCompliance
from support import problem, small_lattice

QUICK = 0.05


def optimum(rom, **options):
    prob = problem(rom, cw.MMADriver(max_iterations=60), **options)
    prob.run_driver()
    return prob.get_val("rho")


def along(structure, *lines):
    """Densities that are 1 on the given straight lines, in pitches, and 0.01 elsewhere."""
    points, rho = structure.centres / 0.1, np.full(len(structure), 0.01)
    for a, b in np.array(lines, float):
        rho[np.linalg.norm(points - a, axis=1) + np.linalg.norm(points - b, axis=1) < np.linalg.norm(b - a) + 1e-9] = (
            1.0
        )
    return rho


TRUSS = ([(0, 2), (2, 2)], [(0, 0), (2, 2)])


def test_the_threshold_drops_what_hangs_or_floats_and_streamlines_the_joints():
    rom = cw.ReducedModel(small_lattice(2, 2, force=-3e4))
    hanging, loop, floating = (
        [(1, 1), (1, 0)],
        ([(1, 0), (2, 0)], [(2, 0), (1.5, 0.5)], [(1.5, 0.5), (1, 0)]),
        [(0, 1), (0.5, 1.5)],
    )
    design = cw.finish(rom, along(rom.structure, *TRUSS, hanging, *loop, floating), method="threshold")
    assert np.array_equal(design.structure.source, np.flatnonzero(along(rom.structure, *TRUSS) == 1))
    assert sorted(len(design.structure.references[kind].ports) for kind in design.structure.kinds) == [2] * 12 + [3]
    assert design.mass < rom.structure.masses[design.structure.source].sum()
    whole = Monolithic(design.structure)
    assert design.analysis.peak.stress == pytest.approx(whole.peaks(whole.solve()).max(), rel=1e-7)
    assert design.verified


def test_a_thresholded_design_over_the_limit_is_violated():
    rom = cw.ReducedModel(small_lattice(2, 2))
    design = cw.finish(rom, along(rom.structure, TRUSS[0]), method="threshold")
    assert (design.status, design.verified) == ("violated", False)
    assert "over, at (" in design.failures[0]


def test_a_threshold_that_cuts_off_a_load_is_lowered_and_says_so():
    rom = cw.ReducedModel(small_lattice(2, 2))
    design = cw.finish(rom, 0.15 * along(rom.structure, *TRUSS), method="threshold")
    assert len(design.structure) == 13
    assert any("0.15 was used" in warning for warning in design.warnings)


PINS = [
    cw.Support(within=[[0, 0], [0, 0.3]], side="left", rotation="free"),
    cw.Support(within=[[0.2, 0]] * 2, side="bottom", fix="x", rotation="free"),
    cw.Support(within=[[0.4, 0]] * 2, side="bottom", fix="y", rotation="free"),
]


@pytest.mark.parametrize("changes", [{}, {"cell": "square"}, {"supports": PINS}], ids=["braced", "square", "pins"])
def test_the_compiled_screen_equals_the_reduced_model(changes):
    ground = small_lattice(4, 3, busy=True, body_forces=[], **changes)
    space, tables, random, tried = space_of(ground), tabulate(ground, 2), np.random.default_rng(0), 0
    while tried < 8:
        layout = space.layout(random.uniform(size=len(space.instances)) < 0.7)
        if layout is not None:
            tried += 1
            layout = Layout(
                layout.members,
                np.where((ground.grid.node_kinds == 0) & (random.uniform(size=len(layout.stubs)) < 0.2), 1, 0),
            )
            masks, analysis = (
                arm_masks(space.graph, tables, *layout),
                cw.ReducedModel(space.build(layout)).analyze(),
            )
            assert mass_of(tables, layout.members, masks) == pytest.approx(analysis.structure.mass)
            assert 880e6 * stresses(space.graph, tables, layout.members, masks).max() == pytest.approx(
                analysis.peak.stress, rel=5e-3
            )


def bridge():
    """With a hole, a roller and two load cases."""
    return small_lattice(
        6,
        3,
        holes=[[[0.22, 0.12], [0.38, 0.12], [0.38, 0.18], [0.22, 0.18]]],
        supports=[
            cw.Support(within=[[0, 0]] * 2, side="bottom"),
            cw.Support(within=[[0.6, 0]] * 2, side="bottom", fix="y"),
        ],
        loads=[
            cw.Load(within=[[0.3, 0.3]] * 2, side="top", force=[0, -1.2e5]),
            cw.Load(within=[[0.1, 0.3]] * 2, side="top", force=[0, -9e4], case="left"),
        ],
    )


def hook():
    return small_lattice(
        outline=[[0, 0], [0.5, 0], [0.5, 0.2], [0.2, 0.2], [0.2, 0.5], [0, 0.5]],
        supports=[cw.Support(within=[[0, 0.5], [0.2, 0.5]], side="top")],
        loads=[cw.Load(within=[[0.5, 0.1]] * 2, side="right", force=[6e4, -3e4])],
        body_forces=[cw.BodyForce(acceleration=[0, -2000])],
    )


def triangles():
    height = 0.15 * np.sqrt(3)
    return small_lattice(
        cell="triangular",
        outline=[[0, 0], [0.6, 0], [0.45, height], [0.15, height]],
        supports=[cw.Support(within=[[0, 0], [0.1, 0]], side="bottom")],
        loads=[cw.Load(within=[[0.6, 0]] * 2, side="bottom", force=[0, -2e4])],
    )


@pytest.mark.parametrize("make", [bridge, hook, triangles, lambda: small_lattice(3, 3, force=-1.2e4, cell="square")])
def test_verified_designs_hold_in_a_monolithic_solve(make):
    rom = cw.ReducedModel(make())
    design = cw.finish(rom, optimum(rom), effort=QUICK)
    whole = Monolithic(design.structure)
    assert design.verified
    assert max(whole.peaks(whole.solve(case)).max() for case in range(len(rom.structure.cases))) <= 880e6
    assert (design.plastic_mass or 0) < design.mass < 0.75 * rom.structure.mass


def test_the_search_finds_the_two_bar_truss_from_useless_densities():
    rom = cw.ReducedModel(small_lattice(2, 2, force=-3e4))
    design = cw.finish(rom, 0.0, effort=QUICK)
    assert design.verified
    assert design.mass <= cw.finish(rom, along(rom.structure, *TRUSS), method="threshold").mass + 1e-9


def test_a_seed_gives_one_design_on_any_number_of_threads(monkeypatch):
    rom, found = cw.ReducedModel(bridge()), []
    for threads in ("1", "2"):
        monkeypatch.setenv("OM_CWROM_THREADS", threads)
        found.append(cw.finish(rom, 0.5, effort=QUICK, seed=3).structure.source)
    assert np.array_equal(*found)


def test_a_design_is_accepted_only_at_full_order(monkeypatch):
    """The reduced model is made to read 30% low, so that its first choices fail."""
    rom, run = cw.ReducedModel(bridge()), search.Search.run

    def misled(self):
        self.judge.margins["stress"] = 0.7
        return run(self)

    monkeypatch.setattr(search.Search, "run", misled)
    steps = []
    design = cw.finish(rom, 0.5, effort=QUICK, progress=steps.append)
    assert steps.count("checking at full order") > 1
    assert design.max_stress <= 880e6


def test_an_impossible_limit_is_reported_with_the_place_and_the_amount():
    rom = cw.ReducedModel(small_lattice(force=-8e5))
    design = cw.finish(rom, 1.0, effort=QUICK)
    assert not design.verified
    assert design.max_stress <= 1.01 * rom.full_order().analyze().peak.stress
    assert f"{design.max_stress / 880e6 - 1:.1%} over, at (" in design.failures[0]


def test_the_plastic_mass_is_that_of_the_two_bar_truss():
    assert least_mass(small_lattice(1, 1)) == pytest.approx(4430 * 60e3 * (0.1 + 0.2) / 880e6)
    assert least_mass(small_lattice(1, 1, cell="square")) is None
    up = cw.Load(within=[[0.1, 0.1]] * 2, side="top", force=[0, 3e4], case="up")
    both = small_lattice(1, 1, loads=[up, cw.Load(within=up.within, side="top", force=[0, -6e4])])
    assert least_mass(both) == pytest.approx(least_mass(small_lattice(1, 1)))


def test_halving_the_elements_moves_the_peak_little():
    rom = cw.ReducedModel(bridge())
    design = cw.finish(rom, 0.5, effort=QUICK)
    assert design.structure.refined().element_count > 3 * design.structure.element_count
    assert design.refined_max_stress == pytest.approx(
        design.analysis.peak_stresses[:, ~design.structure.supported].max(), rel=0.03
    )


def test_linear_elements_are_judged_with_quadratic_ones():
    structure = small_lattice(2, 2)
    designs = [
        cw.finish(cw.ReducedModel(structure, order=order), along(structure, *TRUSS), method="threshold")
        for order in (1, 2)
    ]
    assert designs[0].max_stress == designs[1].max_stress


@pytest.mark.parametrize("checks", [[], [Compliance(1e3)]], ids=["screened", "judged"])
def test_a_load_on_a_supports_own_joint_needs_no_strut(checks):
    rom = cw.ReducedModel(small_lattice(loads=[cw.Load(within=[[0, 0.1]] * 2, side="top", force=[0, -1e4])]))
    design = cw.finish(rom, 0.5, effort=0.01, plugins=checks)
    assert (design.status, len(design.structure), design.plastic_mass) == ("verified", 1, 0)


def test_loads_that_cancel_divide_nothing_by_zero():
    loads = [cw.Load(within=[[0.2, 0.1]] * 2, side="top", force=[0, force]) for force in (1e4, -1e4)]
    rom = cw.ReducedModel(small_lattice(loads=loads))
    design = cw.finish(rom, 0.5, effort=0.01, plugins=[Compliance(5)])
    assert (design.max_stress, design.buckling_factor, rom.analyze(0.0).vibration.value) == (0, np.inf, np.inf)
    with pytest.raises(cw.InputError, match="no stress"):
        cw.rom_errors(rom.analyze(), rom.full_order().analyze())
    with pytest.raises(cw.InputError, match="loads cancel"):
        problem(rom, plugins=[MinCompliance(0.5)], objective=False)
