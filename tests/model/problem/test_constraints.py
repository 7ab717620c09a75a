"""``finish(prob)``: the Problem that was written is the one that is designed for, and judged."""

import numpy as np
import openmdao.api as om
import pytest
import shapely

import om_cwrom as cw
from monolithic import Monolithic
from om_cwrom.plane.elements.quadrature import QUADRATURE_POINTS
from problems import SAG, Sag, finish, grey, independent, kept, lattice, sag, with_tip
from support import relative


def test_the_papers_problem_gives_what_the_bare_model_gives(beam, plain):
    design = finish(grey(cw.LatticeGroup(rom=beam)))
    assert (design.status, design.unchecked, list(design.checks)) == ("verified", [], ["stress", "stress_ks"])
    assert design.checks["stress_ks"].value == pytest.approx(design.max_stress / 880e6)
    assert np.array_equal(design.structure.source, plain.structure.source)
    assert design.rom is beam


FORMS = {
    "lower": lambda most: ("displacement", SAG | {"lower": -most, "ref": most}),
    "units": lambda most: ("displacement", SAG | {"lower": -1e3 * most, "upper": 50, "units": "mm"}),
    "flat indices": lambda most: (
        "displacement",
        {"indices": [-1], "flat_indices": True, "lower": -most, "alias": "it"},
    ),
    "array bounds": lambda most: ("displacement", {"lower": np.array([-1e30, -most]), "scaler": -40.0, "adder": 3.0}),
    "own component": lambda most: ("spare", {"lower": 0.0}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_constraint_holds_however_it_was_added(beam, plain, form):
    most = 0.6 * sag(plain)
    spare = om.ExecComp(f"spare = {1e3 * most} + displacement[0, 1]", displacement={"shape": (1, 2), "units": "mm"})
    model, (name, options) = with_tip(beam, ("margin", spare)), FORMS[form](most)
    model.add_constraint(name, **options)
    prob = grey(model)
    design = finish(prob, effort=0.015)
    assert design.verified
    assert set(design.checks) == {"stress", *prob.driver.get_constraint_values()}
    assert 0.7 * most < -independent(design)[1][1] <= most


def test_a_broken_constraint_is_told_in_its_own_name_and_units(beam):
    model = with_tip(beam)
    model.add_constraint("displacement", **SAG, lower=-0.1, units="mm", alias="tip_sag")
    design = cw.load_design(grey(model), None)
    assert design.status == "violated"
    value, miss = f"{-1e3 * sag(design):.4g} mm", f"{sag(design) / 1e-4 - 1:.1%} under"
    assert design.failures == [f"The tip_sag limit is not met: {value} against -0.1 mm, {miss}."]


def test_an_equality_is_met_to_a_thousandth_or_is_violated(beam):
    solid = beam.structure.mass
    for wanted, status in ((1.0009 * solid, "verified"), (1.0011 * solid, "violated"), (0.9989 * solid, "violated")):
        model = lattice(beam)
        model.add_constraint("mass", equals=wanted)
        assert cw.load_design(grey(model), None).status == status
    model = lattice(beam)
    model.add_constraint("mass", equals=0.5 * solid)
    design = finish(grey(model), effort=0.15)
    assert design.verified
    assert design.mass_fraction == pytest.approx(0.5, rel=1e-3)


def test_components_that_read_rho_mass_energy_or_stress_are_run_on_the_design(beam, plain):
    count, low = len(beam.structure), beam.structure.centres[:, 1] < 1e-9
    chord = int(np.flatnonzero(np.linalg.norm(beam.structure.centres - [0.05, 0.2], axis=1) < 1e-9)[0])
    points = cw.PointStress(rom=beam, instances=[chord, 0])
    own = om.ExecComp(
        ["floor = dot(low, rho)", "cost = 3 * mass", "work = 2 * sum(strain_energy)", "pull = point_stress[0, 0, 0]"],
        rho=np.ones(count),
        low={"val": low * 1.0, "constant": True},
        mass={"units": "g"},
        strain_energy={"shape": (1, count), "units": "J"},
        point_stress={"shape_by_conn": True, "units": "MPa"},
    )
    model = lattice(beam, ("energy", cw.StrainEnergy(rom=beam)), ("points", points), ("own", own))
    model.add_constraint("floor", lower=low.sum() - 2)
    for name in ("cost", "work", "pull"):
        model.add_constraint(name, upper=1e6)
    design = finish(grey(model))
    whole = Monolithic(design.structure)
    assert design.verified
    assert kept(plain)[low].sum() < low.sum() - 2 <= kept(design)[low].sum() == design.checks["floor"].value
    assert design.checks["cost"].value == pytest.approx(3e3 * design.mass)
    assert design.checks["work"].value == pytest.approx(whole.solve() @ whole.load(0))
    row = np.flatnonzero(design.structure.source == chord)[0]
    first = QUADRATURE_POINTS[0] @ design.analysis.vertex_stress(row)[0, 0, :, 0]
    assert design.checks["pull"].value == pytest.approx(first / 1e6)


def test_each_block_gives_from_an_analysis_what_it_computes_on_the_solid(busy_rom):
    blocks = {
        "displacement": cw.PointDisplacement(rom=busy_rom, at=[0.123, 0.1]),
        "point_stress": cw.PointStress(rom=busy_rom, instances=[20, 3]),
        "strain_energy": cw.StrainEnergy(rom=busy_rom),
    }
    prob = om.Problem(lattice(busy_rom, *((f"{name}_block", block) for name, block in blocks.items()))).setup()
    prob.run_model()
    for name, block in blocks.items():
        assert relative(block.from_analysis(busy_rom.analyze())[name], prob.get_val(name)) < 1e-9


def test_point_stress_on_a_streamlined_joint_is_read_at_the_same_places(beam, plain):
    joint = int(beam.structure.locate([0.2, 0.2])[0])
    block = cw.PointStress(rom=beam, instances=[joint, int(np.argmin(kept(plain)))])
    om.Problem(lattice(beam, ("points", block))).setup()
    stress = block.from_analysis(plain.analysis)["point_stress"][0]
    reference, whole = beam.structure.references[beam.structure.kinds[joint]], Monolithic(plain.structure)
    corners = beam.structure.placed([joint], reference.vertices)[0, reference.triangles]
    points = (QUADRATURE_POINTS @ corners).reshape(-1, 2)
    inside = shapely.contains_xy(plain.structure.outlines[plain.structure.source == joint][0], *points.T)
    assert 0 < inside.sum() < len(points)
    assert np.array_equal(stress.any(axis=1), np.r_[inside, np.zeros(len(stress) - len(points), bool)])
    chosen, u, step = points[inside][::200], whole.solve(), 1e-8
    (ux, vx), (uy, vy) = (
        (whole.basis.probes((chosen + d).T) @ u - whole.basis.probes((chosen - d).T) @ u).reshape(2, -1) / (2 * step)
        for d in step * np.eye(2)
    )
    assert relative(stress[: len(points)][inside][::200, 0], 113.8e9 / (1 - 0.34**2) * (ux + 0.34 * vy)) < 1e-4
    assert relative(stress[: len(points)][inside][::200, 2], 113.8e9 / 2.68 * (uy + vx)) < 1e-4


def test_an_objective_other_than_mass_is_followed(beam, plain):
    """The tip is pushed down, so its displacement is maximized, as a negative scaler says."""
    model = with_tip(beam)
    model.add_objective("displacement", index=1, flat_indices=True, scaler=-1e3)
    model.add_constraint("mass_fraction", upper=0.45)
    design = finish(grey(model, objective=False), effort=0.1)
    assert design.verified
    assert 0.38 < design.mass_fraction <= 0.45
    assert sag(design) < 0.95 * sag(plain)


def test_an_objective_that_grows_with_mass_alone_gives_the_lightest_design(beam, plain):
    model = lattice(beam, ("price", om.ExecComp("cost = 1000 + mass**0.8", mass={"units": "kg"})))
    model.add_objective("cost")
    assert finish(grey(model, objective=False)).mass == plain.mass


def test_what_is_added_after_setup_is_never_ignored(beam):
    prob = grey(with_tip(beam))
    prob.run_model()
    assert cw.load_design(prob, None, plugins=[Sag(1e-6)]).status == "violated"
    prob.model.add_constraint("displacement", **SAG, lower=-1e-6)
    with pytest.raises(cw.InputError, match=r"'displacement' was added after setup\(\)"):
        cw.load_design(prob, None)
    assert cw.load_design(prob.setup(), None).status == "violated"


def test_what_cannot_be_finished_is_refused_with_the_cause(beam):
    zero = grey(lattice(beam))
    zero.set_val("forces", 0.0)
    for call, message in (
        (lambda: cw.finish(om.Problem(lattice(beam))), "not set up"),
        (lambda: cw.finish(om.Problem().setup()), "no LatticeGroup"),
        (lambda: cw.finish(grey(lattice(beam)), 0.5), "rho: is read from the Problem"),
        (lambda: cw.finish(beam, 0.5, group="lattice"), "group: applies only to a Problem"),
        (lambda: cw.finish(lattice(beam)), "expected an OpenMDAO Problem or a ReducedModel"),
        (lambda: cw.finish(zero), "forces: are all zero"),
    ):
        with pytest.raises(cw.InputError, match=message):
            call()
