"""The six steps, the building blocks and the plug-ins on a space lattice."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials

import om_cwrom as cw
from om_cwrom.model.checking import check_group
from om_cwrom_plugins import Buckling, Compliance, Displacement, Empty, Frequency, MinCompliance, Solid, Symmetry
from spaces import APEX, METAL, at, block, busy_tower, ran, rod, tower


@pytest.fixture(scope="module")
def rom():
    return cw.ReducedModel(busy_tower())


def test_every_derivative_is_right_in_both_modes(rom):
    plugins = [Buckling(), Frequency(min=100), Compliance(max=1.0), Displacement(at=[0.0075, 0.004, 0.0125], max=1e-3)]
    group = cw.LatticeGroup(rom=rom, plugins=plugins, regions=3)
    group.add_subsystem("points", cw.PointStress(rom=rom, instances=[4, 12]), promotes=["*"])
    group.add_subsystem("apex", cw.PointDisplacement(rom=rom, at=APEX), promotes_inputs=["*"])
    findings = list(check_group(group))
    assert [str(finding) for finding in findings if not finding.passed] == []
    by_shift = {finding.what.split()[0] for finding in findings if finding.what.endswith(" by joint_shift")}
    assert by_shift >= {
        "solve",
        "stress",
        "mass",
        "buckling",
        "frequency",
        "compliance.energy",
        "displacement.point",
        "points",
    }


def test_openmdaos_own_checks_pass(rom):
    problem = ran(cw.LatticeGroup(rom=rom, regions=2), rho=np.linspace(0.5, 1, 14))
    assert_check_partials(problem.check_partials(out_stream=None), atol=1e-6, rtol=1e-6)
    totals = problem.check_totals(["mass", "stress_ks"], ["diameter"], step=1e-8, form="central", out_stream=None)
    for entry in totals.values():
        assert entry.get("J_rev", entry.get("J_fwd")) == pytest.approx(entry["J_fd"], rel=1e-4, abs=1e-3)


def test_the_inputs_give_the_lattice_that_would_be_built_with_them(rom):
    lattice, random = rom.structure, np.random.default_rng(0)
    given = {
        "diameter": lattice.diameter * random.uniform(0.6, 1, 14),
        "forces": lattice.forces[::-1],
        "youngs_modulus": 2e11,
    }
    group = cw.LatticeGroup(rom=rom, plugins=[Compliance(max=1.0)], regions=2)
    group.add_subsystem("apex", cw.PointDisplacement(rom=rom, at=APEX), promotes_inputs=group.state)
    group.add_subsystem("points", cw.PointStress(rom=rom, instances=[3]), promotes=["*"])
    problem, material = ran(group, **given), lattice.material.model_copy(update={"youngs_modulus": 2e11})
    built = lattice.restated(material, given["forces"]).reshaped(diameter=given["diameter"])
    expected = cw.ReducedModel(built).analyze()
    assert problem["mass"] == pytest.approx(built.mass) and built.mass < 0.8 * lattice.mass
    assert problem["apex.displacement"] == pytest.approx(expected.displacement_at(APEX))
    assert problem["compliance.usage"] == pytest.approx(expected.compliance)
    assert problem["point_stress"] == pytest.approx(group.points.from_analysis(expected)["point_stress"], abs=1.0)
    assert group.analysis().peak_stresses == pytest.approx(expected.peak_stresses)
    group.adapt()
    problem.run_model()
    assert problem["stress_ks"].reshape(2, 2).max(axis=1) == pytest.approx(expected.peak_stresses.max(axis=1) / 160e6)


def test_a_diameter_of_zero_is_a_failed_analysis(rom):
    with pytest.raises(om.AnalysisError, match="diameter: must be positive"):
        ran(cw.LatticeGroup(rom=rom), diameter=np.arange(14) * 1e-4)


def test_optimized_diameters_are_judged_as_they_are():
    problem = om.Problem(
        cw.LatticeGroup(rom=cw.ReducedModel(ground := tower()), regions=4), cw.MMADriver(max_iterations=60)
    )
    problem.model.add_design_var("diameter", lower=0.5e-3, upper=3e-3, ref=1e-3)
    problem.model.add_objective("mass_fraction")
    problem.model.add_constraint("stress_ks", upper=0.98)
    cw.optimize(problem.setup())
    design = cw.load_design(problem, None)
    assert design.structure.diameter == pytest.approx(problem["diameter"]) and design.mass < 0.6 * ground.mass
    assert design.max_stress == pytest.approx(0.98 * 160e6, rel=0.02)
    problem["diameter"] *= 0.9
    assert cw.load_design(problem, None).status == "violated"


@pytest.mark.parametrize(
    ("easy", "impossible"),
    [
        (Buckling(min=16), Buckling(min=17)),
        (Frequency(min=3900), Frequency(min=4000)),
        (Compliance(max=0.014), Compliance(max=0.013)),
        (Displacement(at=APEX, max=1e-4), Displacement(at=APEX, max=5e-5)),
        (Solid(within=[[0, 0, 0], [0.03, 0.03, 0]]), Empty(within=[[0.01, -0.001, -0.001], [0.02, 0.001, 0.001]])),
    ],
)
@pytest.mark.parametrize("by_problem", [False, True])
def test_each_plugin_has_its_verdict(easy, impossible, by_problem):
    rom, statuses = cw.ReducedModel(tower()), []
    for plugin in (easy, impossible):
        source = ran(cw.LatticeGroup(rom=rom, plugins=[plugin])) if by_problem else rom
        statuses.append(cw.load_design(source, None, plugins=[] if by_problem else [plugin]).status)
    assert statuses == ["verified", "violated"]


def test_a_mirror_plane_ties_the_struts():
    lattice = block()
    ties = Symmetry([[0, 0.005, 0], [1, 0.005, 0], [0, 0.005, 1]]).restrict(lattice).ties
    assert np.abs(lattice.centres[ties] - [0, 0.005, 0]) == pytest.approx(np.abs(lattice.centres - [0, 0.005, 0]))
    assert len(set(ties)) < 0.6 * len(lattice)


def test_only_a_true_mirror_image_is_symmetric():
    mirror, lattice = (
        Symmetry([[0, 0.005, 0], [1, 0.005, 0], [0, 0.005, 1]]),
        block(loads=[at([0.02, 0.005, 0.005], side="+x", force=[1, 0, 0])]),
    )
    uneven = lattice.reshaped(diameter=np.where(lattice.centres[:, 1] > 0.006, 0.9e-3, 1e-3))
    designs = [cw.load_design(cw.ReducedModel(each), None, plugins=[mirror]) for each in (lattice, uneven)]
    assert [design.status for design in designs] == ["verified", "violated"]
    joints = (
        np.array([[0, -5, 0], [0, 5, 0], [0, 5, 20], [0, -5, 20]]) / 1e3
    )  # a Z, whose struts' centres are symmetric
    zigzag = cw.build_lattice(
        METAL,
        joints=joints,
        struts=[[0, 1], [0, 2], [2, 3]],
        strut_diameter=1e-3,
        supports=[cw.Support(within=joints[:2], side="-z")],
        loads=[cw.Load(within=joints[2:], side="+z", force=[0, 0, 1])],
    )
    with pytest.raises(cw.InputError, match="no mirror image"):
        Symmetry([[0, 0, 0], [1, 0, 0], [0, 0, 1]]).restrict(zigzag)


def test_a_box_touches_what_reaches_into_it():
    lattice = rod()
    boxes = [[[-1, -1, z], [1, 1, z + 1e-4]] for z in (0.1234, 1.0001)] + [
        [[x, -1, 0.8], [1, 1, 0.801]] for x in (4e-4, 6e-4)
    ]
    assert [lattice.touching(np.array(box)).tolist() for box in boxes] == [[0, 1, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize(
    "plugin", [Symmetry([[0, 0], [1, 0]]), Empty([[0, 0], [1, 1]]), Solid([[0, 0], [1, 1]]), Displacement([0, 0], 1)]
)
def test_a_plugin_refuses_two_coordinates(plugin):
    with pytest.raises(cw.InputError, match=r"(line|within|at): must be like \[+0, 0, 0\]"):
        plugin.restrict(tower())


def test_a_saved_design_is_judged_with_its_own_diameters(tmp_path):
    rom = cw.ReducedModel(ground := tower())
    cw.load_design(ran(cw.LatticeGroup(rom=rom), diameter=0.9 * ground.diameter), None).save(tmp_path, files=[])
    for plugin, status in (
        (Buckling(min=5), "verified"),
        (Buckling(min=15), "violated"),
        (MinCompliance(0.85), "verified"),
    ):
        design = cw.load_design(problem := ran(cw.LatticeGroup(rom=rom, plugins=[plugin])), tmp_path)
        assert (design.status, design.mass_fraction) == (status, pytest.approx(0.79, abs=0.01))
        assert problem["diameter"] == pytest.approx(ground.diameter)


def test_diameters_that_a_component_makes_are_judged_as_it_makes_them(tmp_path):
    def driven(size):
        model = om.Group()
        model.add_subsystem(
            "one", om.ExecComp("diameter = size * ones(13)", diameter={"shape": 13, "units": "m"}), promotes=["*"]
        )
        model.add_subsystem("lattice", cw.LatticeGroup(rom=cw.ReducedModel(tower())), promotes=["*"])
        model.add_design_var("size", lower=1e-3)
        return ran(model, size=size)

    design = cw.load_design(driven(3e-3), None)
    assert design.verified and design.structure.diameter == pytest.approx(3e-3)
    assert cw.load_design(driven(2.9e-3), design.save(tmp_path, files=[])).status == "unchecked"
    with pytest.raises(om.AnalysisError, match="the balls and flares do not fit"):
        driven(1.2)


def test_a_bound_that_the_diameters_break_is_not_verified():
    rom = cw.ReducedModel(tower())
    problem = om.Problem(cw.LatticeGroup(rom=rom), reports=False)
    problem.model.add_design_var("diameter", lower=2.1e-3)
    assert cw.load_design(problem.setup(), None).status == "violated"
    limits = {"min_diameter": "2 mm"}, {"min_diameter": "2.1 mm"}, {"max_diameter": "2.9 mm"}
    assert [cw.load_design(rom, None, **each).verified for each in limits] == [True, False, False]
