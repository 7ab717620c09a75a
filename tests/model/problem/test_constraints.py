"""``finish(prob)``: the Problem that was written is the one that is designed for, and judged."""

import html
import json
import math
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
import shapely

import om_cwrom as cw
import om_cwrom_plugins as plugins
from monolithic import Monolithic
from om_cwrom.cli.main import main
from om_cwrom.model.steps import STEPS
from support import TITANIUM, posed, relative, small_lattice, write_case

TIP, QUICK = [0.4, 0.2], 0.04
SAG = {"indices": om.slicer[:, 1]}


@pytest.fixture(scope="module")
def beam():
    return cw.ReducedModel(small_lattice(4, 2, force=-2e4, strut_width=0.008))


@pytest.fixture(scope="module")
def plain(beam):
    """The design for stress alone, against which a requirement is shown to bind."""
    return cw.finish(beam, 0.5, effort=QUICK)


def lattice(rom, *extra, **options):
    model = om.Group()
    model.add_subsystem("lattice", cw.LatticeGroup(rom=rom, **options), promotes=["*"])
    for name, system in extra:
        model.add_subsystem(name, system, promotes=["*"])
    model.options["auto_order"] = True
    return model


def with_tip(rom, *extra, **options):
    return lattice(rom, ("tip", cw.PointDisplacement(rom=rom, at=TIP)), *extra, **options)


def grey(model, **options):
    """The search needs no optimum on so small a lattice."""
    prob = posed(model, **options).setup()
    rho = prob.get_val("rho").copy()
    rho[options.get("indices", ...)] = 0.5
    prob.set_val("rho", rho)
    return prob


def finish(prob, **options):
    return cw.finish(prob, **({"effort": QUICK} | options))


def independent(design, forces=None, **material):
    """The monolithic model of a design, under conditions that the test states by itself."""
    forces = None if forces is None else np.array(forces, float)
    whole = Monolithic(design.structure.restated(TITANIUM.model_copy(update=material), forces))
    u = whole.solve()
    return whole.peaks(u).max(), (whole.basis.probes(np.array([TIP]).T) @ u)


def sag(design):
    return -design.analysis.displacement_at(TIP)[0, 1]


def kept(design):
    return np.isin(np.arange(len(design.rom.structure)), design.structure.source)


def reader(rom, formula="y = sum(U**2)"):
    return om.ExecComp(formula, U={"shape": (1, rom.size), "units": "m"})


def test_the_papers_problem_gives_what_the_bare_model_gives(beam, plain):
    design = finish(grey(cw.LatticeGroup(rom=beam)))
    assert (design.status, design.unchecked, list(design.checks)) == ("verified", [], ["stress", "stress_ks"])
    assert design.checks["stress_ks"].value == pytest.approx(design.max_stress / 880e6)
    assert np.array_equal(design.structure.source, plain.structure.source)
    assert design.rom is beam


def test_forces_and_properties_that_were_set_are_designed_for(beam, plain):
    prob = grey(lattice(beam))
    prob.set_val("forces", [[5, -30]], units="kN")
    prob.set_val("thickness", 40, units="mm")
    prob.set_val("stress_limit", 700e6)
    design = finish(prob)
    assert design.verified
    assert independent(plain, [[5e3, -3e4]], thickness=0.04)[0] > 700e6
    assert independent(design, [[5e3, -3e4]], thickness=0.04)[0] == pytest.approx(design.max_stress, rel=1e-7)
    assert design.max_stress <= design.checks["stress"].limit == 700e6
    result = cw.load_result(design.save("out"))
    assert result["settings"]["loads"][0]["force"] == [5e3, -3e4]
    assert result["design"]["mass"] == pytest.approx(
        0.04 * 4430 * sum(shape.area for shape in design.structure.outlines)
    )


def test_another_design_variable_keeps_its_optimum_even_if_the_model_was_not_run_with_it(beam):
    wing = om.ExecComp("forces = down * area", forces={"shape": (1, 2), "units": "N"}, down=np.array([[0, -1e4]]))
    model = lattice(beam, ("wing", wing), ("lift", om.ExecComp("spare = area - 3")))
    model.add_design_var("area", lower=1, upper=5)
    model.add_constraint("spare", lower=0)
    prob = grey(model)
    prob.run_model()
    prob.set_val("area", 3.5)
    design = finish(prob)
    assert design.verified
    assert design.checks["spare"].value == 0.5
    assert independent(design, [[0, -3.5e4]])[0] == pytest.approx(design.max_stress, rel=1e-7)
    for area, broken in ((2.9, "spare"), (5.1, "area")):
        prob.set_val("area", area)
        checks = cw.load_design(prob, None).checks
        assert [name for name, verdict in checks.items() if not verdict.holds] == [broken]


def test_forces_that_follow_the_design_are_those_of_the_final_design(beam):
    """Its own weight at 500 g, and a load that grows as the tip sinks."""
    load = om.ExecComp(
        "forces = down * (1e4 + 5e3 * mass - 3e6 * displacement[0, 1])",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0, -1.0]]),
        mass={"units": "kg"},
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    model = with_tip(beam, ("load", load))
    model.nonlinear_solver = om.NonlinearBlockGS(maxiter=50, iprint=-1)
    prob = grey(model)
    prob.set_val("rho", 0.9)
    design = finish(prob)
    force = 1e4 + 5e3 * design.mass + 3e6 * sag(design)
    assert design.verified
    assert independent(design, [[0, -force]])[0] == pytest.approx(design.max_stress, rel=1e-7)
    assert design.rom.structure.loads[0].force[1] == pytest.approx(-force)


def test_a_coupling_that_runs_away_on_the_design_is_unchecked(beam):
    load = om.ExecComp(
        "forces = down * (2e4 + 1e3 * cos(1e9 * displacement[0, 1]))",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0, -1.0]]),
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    design = cw.load_design(grey(with_tip(beam, ("load", load))), None)
    assert (design.status, design.unchecked) == ("unchecked", ["lattice.forces"])


def test_the_bound_on_stress_ks_is_a_safety_factor_and_the_working_limit_is_not(beam, plain):
    design = finish(grey(lattice(beam), upper=0.5))
    assert design.verified
    assert independent(design)[0] <= 440e6 < plain.max_stress
    assert design.checks["stress"].limit == cw.load_result(design.save("out"))["design"]["stress_limit"] == 440e6
    assert finish(grey(lattice(beam, working_limit=440e6))).mass == plain.mass
    assert finish(grey(lattice(beam), upper=1.5)).mass == plain.mass  # the material's limit still holds


def test_each_load_case_has_its_own_bound(busy_rom):
    peaks = cw.load_design(busy_rom, None).analysis.peak_stresses.max(axis=1) / 3e9
    for case in range(2):
        for share, status in ((1.01, "verified"), (0.99, "violated")):
            model = lattice(busy_rom, regions=3)
            model.add_constraint("stress_ks", indices=[3 * case + 1], upper=share * peaks[case], alias="tight")
            prob = om.Problem(model).setup()
            prob.set_val("stress_limit", 3e9)
            design = cw.load_design(prob, None)
            assert (design.status, design.checks["tight"].holds) == (status, status == "verified")
            assert design.checks["stress"].value == pytest.approx(3e9 * peaks[case])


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
    first = cw.mechanics.quadrature.QUADRATURE_POINTS[0] @ design.analysis.vertex_stress(row)[0, 0, :, 0]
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
    points = (cw.mechanics.quadrature.QUADRATURE_POINTS @ corners).reshape(-1, 2)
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


class Counter(om.ExplicitComponent):
    def setup(self):
        self.add_input("mass", units="kg")
        self.add_discrete_output("crates", 0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        discrete_outputs["crates"] = int(np.ceil(inputs["mass"][0]))


class Freight(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("crates", 0)
        self.add_output("freight", ref=7.0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["freight"] = 10.0 * discrete_inputs["crates"]


def solved_by_the_user():
    """x³ = mass under Newton, a cycle under Gauss-Seidel, and a discrete variable."""
    group = om.Group()
    root = group.add_subsystem("root", om.Group(), promotes=["*"])
    root.add_subsystem("cube", om.ExecComp("cubed = x**3", cubed={"units": "kg"}), promotes=["*"])
    root.add_subsystem("balance", om.BalanceComp("x", lhs_name="cubed", rhs_name="mass", eq_units="kg"), promotes=["*"])
    root.nonlinear_solver, root.linear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1), om.DirectSolver()
    cycle = group.add_subsystem("cycle", om.Group(), promotes=["*"])
    cycle.add_subsystem("fuel_burn", om.ExecComp("fuel = 0.2 * total"), promotes=["*"])
    cycle.add_subsystem("weights", om.ExecComp("total = mass + fuel", mass={"units": "kg"}), promotes=["*"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(iprint=-1)
    group.add_subsystem("counter", Counter(), promotes=["*"])
    group.add_subsystem("shipping", Freight(), promotes=["*"])
    return group


def test_the_users_solvers_cycles_and_discrete_variables_are_solved_for_the_design(beam):
    model = lattice(beam, ("own", solved_by_the_user()))
    for name in ("x", "total", "freight"):
        model.add_constraint(name, upper=1e3)
    design = finish(grey(model), method="threshold", drop_below=0.4)
    found = [design.checks[name].value for name in ("x", "total", "freight")]
    assert found == pytest.approx([design.mass ** (1 / 3), design.mass / 0.8, 10 * np.ceil(design.mass)], rel=1e-9)


def test_the_problem_is_left_as_it_was_found(beam):
    model = with_tip(beam, ("own", solved_by_the_user()))
    model.add_constraint("displacement", **SAG, lower=-0.002, ref=0.002)
    model.add_constraint("x", upper=10)
    model.add_constraint("freight", upper=1e3)
    recorder = om.SqliteRecorder(Path("cases.sql").resolve())
    for system in (model, model.own.shipping, model.own.cycle.nonlinear_solver):
        system.add_recorder(recorder)
    prob = grey(model)
    prob.run_model()
    totals = prob.compute_totals(["stress_ks", "displacement", "x"], "rho", return_format="array").copy()

    def state():
        vectors = [vector.asarray().tobytes() for vector in model.get_nonlinear_vectors()]
        counts = [system.iter_count for system in model.system_iter(include_self=True)]
        crates = prob.get_val("crates"), prob.get_val("own.shipping.crates")
        return vectors, counts, crates, len(om.CaseReader("cases.sql").list_cases(out_stream=None))

    before = state()
    finish(prob, effort=0.01)
    assert state() == before

    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        finish(prob, progress=stop)
    assert state() == before
    assert (
        relative(prob.compute_totals(["stress_ks", "displacement", "x"], "rho", return_format="array"), totals) < 1e-12
    )


def test_bounds_and_indices_on_rho_keep_and_drop_instances(beam, plain):
    y = beam.structure.centres[:, 1]
    floor, gap = y < 1e-9, kept(plain) & (np.abs(y - 0.1) < 0.03)
    assert gap.any()
    assert not kept(plain)[floor].all()
    designs = [finish(grey(lattice(beam), lower=np.where(floor, 0.6, 1e-3), highest=np.where(gap, 0.05, 1.0)))]
    prob = grey(lattice(beam), indices=np.flatnonzero(~floor & ~gap))
    prob.set_val("rho", np.where(gap, 0.0, prob.get_val("rho")))
    designs.append(finish(prob))
    model = lattice(beam)
    model.add_constraint("rho", indices=np.flatnonzero(floor | gap), equals=floor[floor | gap] * 1.0, alias="fixed")
    designs.append(finish(grey(model)))
    for design, name in zip(designs, ("rho", "rho", "fixed"), strict=True):
        assert design.verified
        assert design.checks[name].value == 0
        assert kept(design)[floor].all()
        assert not kept(design)[gap].any()
        assert design.mass_fraction < 0.6
    assert not cw.load_design(prob, None).checks["rho"].holds


def test_a_bound_that_no_solid_design_can_meet_is_violated_and_a_high_floor_is_noted(beam):
    design = finish(grey(lattice(beam), lower=0.3, highest=0.7), method="threshold")
    assert (design.status, design.checks["rho"].value) == ("violated", len(beam.structure))
    design = finish(grey(lattice(beam), lower=0.05), method="threshold")
    assert design.verified
    assert any("0.05 on rho was read as void" in warning for warning in design.warnings)


def test_densities_that_share_an_entry_stay_tied(beam):
    twins = np.unique(plugins.Symmetry([[0, 0.1], [1, 0.1]]).restrict(beam.structure).ties, return_inverse=True)[1]
    prob = om.Problem()
    prob.model.add_subsystem("free", om.IndepVarComp("half", np.full(twins.max() + 1, 0.5)), promotes=["*"])
    prob.model.add_subsystem("lattice", cw.LatticeGroup(rom=beam))
    prob.model.connect("half", "lattice.rho", src_indices=twins)
    prob.model.add_design_var("half", lower=0, upper=1)
    design = finish(prob.setup())
    places = {tuple(point) for point in design.structure.centres.round(6).tolist()}
    assert design.verified
    assert places == {(x, round(0.2 - y, 6) + 0.0) for x, y in places}


def test_a_variable_from_which_the_densities_are_computed_is_unchecked(beam, plain):
    shape = {"shape": len(beam.structure)}
    model = lattice(
        beam, ("project", om.ExecComp("rho = x**2", x=shape, rho=shape)), ("sum", om.ExecComp("s = sum(x)", x=shape))
    )
    model.add_design_var("x", lower=0, upper=1)
    model.add_constraint("stress_ks", upper=1)
    model.add_constraint("s", upper=1e3)
    prob = om.Problem(model).setup()
    prob.set_val("x", np.sqrt(0.5))
    design = finish(prob)
    assert (design.status, design.unchecked, design.mass) == ("unchecked", ["x", "s"], plain.mass)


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


class Sag(cw.Plugin):
    """It has no check."""

    def __init__(self, most):
        self.most = most

    def setup(self, group):
        point = group.add_subsystem("sag", cw.PointDisplacement(rom=group.rom, at=TIP), promotes_inputs=group.state)
        point.add_constraint("displacement", **SAG, lower=-self.most, ref=self.most)


class Raw(cw.Plugin):
    def setup(self, group):
        group.add_subsystem("raw", reader(group.rom), promotes_inputs=["U"]).add_constraint("y", upper=1.0)


class RawWithCheck(Raw):
    name = "raw"

    def check(self, analysis):
        return cw.Verdict(0.25, 1.0)


def test_a_plugin_without_a_check_is_held_to_its_constraint(beam, plain):
    plugin = Sag(0.6 * sag(plain))
    for design in (finish(grey(lattice(beam, plugins=[plugin]))), cw.finish(beam, 0.5, plugins=[plugin], effort=QUICK)):
        assert design.verified
        assert -design.checks["sag.displacement"].value == pytest.approx(sag(design))
        assert sag(design) <= plugin.most
    assert cw.load_design(beam, None, plugins=[Raw()]).unchecked == ["raw.y"]


def test_a_plugins_check_speaks_for_its_own_constraint_and_for_no_other(beam):
    design = cw.load_design(grey(lattice(beam, plugins=[RawWithCheck()])), None)
    assert (design.status, design.checks["raw.y"].value) == ("verified", 0.25)
    model = lattice(beam, ("mine", om.ExecComp("z = 2 * y")), plugins=[RawWithCheck()])
    model.connect("raw.y", "y")
    model.add_constraint("z", upper=1.0)
    assert cw.load_design(grey(model), None).unchecked == ["z"]
    prob = grey(lattice(beam, plugins=[RawWithCheck()]))
    prob.model.lattice.raw.set_constraint_options("y", upper=0.1)
    assert cw.load_design(prob, None).unchecked == ["raw.y"]


def test_a_groups_plugins_hold_and_so_does_a_tighter_bound_on_their_outputs(beam, plain):
    least = 2 * plain.buckling_factor
    model = lattice(beam, ("mine", om.ExecComp("doubled = 2 * usage")), plugins=[plugins.Buckling(least)])
    model.connect("buckling.usage", "usage")
    model.add_constraint("doubled", upper=1.0)
    design = finish(grey(model), effort=0.02)
    assert design.verified
    assert set(design.checks) == {"stress", "stress_ks", "buckling", "buckling.usage", "doubled"}
    assert Monolithic(design.structure).buckling_factor() >= 2 * least


def test_a_step_that_differs_only_at_grey_densities_changes_nothing(beam, plain):
    class Logged(cw.KSAggregates):
        def compute(self, inputs, outputs):
            super().compute(inputs, outputs)

    design = finish(grey(lattice(beam, plugins=[plugins.Ramp()], steps={"ks": Logged}), upper=0.5))
    assert design.verified
    assert design.max_stress <= 440e6 < plain.max_stress


class Weak(cw.SimpScaling):
    def stiffness(self, rho):
        return tuple(0.5 * part for part in super().stiffness(rho))


class Notched(cw.SimpScaling):
    def compute(self, inputs, outputs):
        super().compute(inputs, outputs)
        outputs["relaxation"] *= 1.5


class Factored(cw.KSAggregates):
    def compute(self, inputs, outputs):
        super().compute(inputs, outputs)
        outputs["stress_ks"] *= 1.5


@pytest.mark.parametrize(
    ("steps", "name"),
    [({"simp": Weak}, "lattice.simp"), ({"simp": Notched}, "stress_ks"), ({"ks": Factored}, "stress_ks")],
)
def test_a_step_that_changes_the_solid_is_never_called_verified(beam, steps, name):
    design = cw.load_design(grey(lattice(beam, steps=steps)), None)
    assert (design.status, design.unchecked) == ("unchecked", [name])


def test_a_replaced_step_is_honoured_if_it_can_be_run_or_speaks_for_itself(beam):
    class Speaking(Factored):
        def from_analysis(self, analysis):
            return {"stress_ks": 1.5 * super().from_analysis(analysis)["stress_ks"]}

    count = len(beam.structure)
    model = lattice(
        beam, steps={"ks": Speaking, "mass": om.ExecComp(f"mass_fraction = sum(rho) / {count}", rho=np.ones(count))}
    )
    model.add_constraint("mass_fraction", upper=0.9, alias="parts")
    design = finish(grey(model, objective=False))
    assert design.verified
    assert independent(design)[0] <= 880e6 / 1.5
    assert design.checks["parts"].value == pytest.approx(len(design.structure) / count)


def test_steps_wired_by_hand_are_finished_like_the_group(beam):
    model = om.Group()
    for name, step in STEPS.items():
        model.add_subsystem(name, step(rom=beam), promotes=["*"])
    designs = [grey(each, upper=0.7) for each in (model, lattice(beam))]
    for prob in designs:
        prob.set_val("forces", [[0, -3e4]])
    by_hand, grouped = map(finish, designs)
    assert (by_hand.status, by_hand.mass, by_hand.max_stress) == ("verified", grouped.mass, grouped.max_stress)


def two_lattices(beam, rom, coupled):
    prob = om.Problem()
    wing = prob.model.add_subsystem("wing", om.Group())
    for name, model in (("rib", beam), ("spar", rom)):
        group = wing.add_subsystem(name, cw.LatticeGroup(rom=model))
        group.add_design_var("rho", lower=0, upper=1)
        group.add_constraint("stress_ks", upper=0.6 if name == "rib" else 1.0)
    prob.model.add_subsystem("sum", om.ExecComp("total = a + b", units="kg"))
    prob.model.connect("wing.rib.mass", "sum.a")
    prob.model.connect("wing.spar.mass", "sum.b")
    if coupled:
        prob.model.add_constraint("sum.total", upper=1e3, alias="budget")
    else:
        prob.model.add_objective("sum.total")
    return prob.setup()


def test_one_of_several_lattices_is_finished_by_its_path(beam, rom):
    prob = two_lattices(beam, rom, coupled=False)
    design = finish(prob, group="wing.rib")
    assert (design.status, list(design.checks)) == ("verified", ["stress", "wing.rib.stress_ks"])
    assert design.max_stress <= 0.6 * 880e6
    assert design.mass_fraction < 0.5
    with pytest.raises(cw.InputError, match=r"group: the model has 2 lattices; name one of 'wing\.rib', 'wing\.spar'"):
        finish(prob)
    with pytest.raises(cw.InputError, match=r"did you mean 'wing\.rib'"):
        finish(prob, group="wing.ribs")


def test_a_constraint_that_couples_two_lattices_is_unchecked(beam, rom):
    design = cw.load_design(two_lattices(beam, rom, coupled=True), None, group="wing.spar")
    assert (design.status, design.unchecked) == ("unchecked", ["budget"])
    assert "the lattice 'wing.rib'" in design.failures[0]


@pytest.mark.parametrize("sharing", ["all", "halves"])
def test_two_lattices_on_one_variable_are_not_taken_for_each_other(rom, sharing):
    prob, count = om.Problem(), len(rom.structure)
    prob.model.add_subsystem("free", om.IndepVarComp("x", np.ones(count if sharing == "all" else 2 * count)))
    for index, name in enumerate("ab"):
        prob.model.add_subsystem(name, cw.LatticeGroup(rom=rom)).add_constraint("stress_ks", upper=1.0)
        prob.model.connect("free.x", f"{name}.rho", np.arange(count) + index * count * (sharing == "halves"))
    prob.model.add_design_var("free.x", lower=0, upper=1)
    prob.setup().set_val("b.forces", [[0, -1e7]])
    design = cw.load_design(prob, None, group="a")
    assert list(design.checks) == ["stress", "a.stress_ks"]
    assert design.unchecked == (["b.stress_ks"] if sharing == "all" else [])


def test_what_depends_on_u_itself_is_unchecked_and_says_why(beam):
    gust = om.ExecComp(
        "forces = down * (1 + 0 * y)", forces={"shape": (1, 2), "units": "N"}, down=np.array([[0, -2e4]])
    )
    model = lattice(beam, ("raw", reader(beam)), ("after", om.ExecComp("z = 2 * y")), ("gust", gust))
    model.add_constraint("z", upper=1.0)
    model.add_constraint("U", indices=[0], flat_indices=True, upper=1.0)
    model.add_objective("y")
    prob = grey(model, objective=False)
    design = finish(prob)
    assert (design.status, design.verified) == ("unchecked", False)
    assert sorted(design.unchecked) == ["U", "lattice.forces", "y", "z"]
    assert "'z' was not checked: 'raw' depends on U, which belongs to the relaxed model." in design.failures
    prob.set_val("down", [[0, -9e6]])
    assert cw.load_design(prob, None).status == "violated"


def test_a_block_of_the_users_own_is_checked_through_from_analysis(beam):
    class Largest(cw.BuildingBlock):
        def setup(self):
            self.add_state()
            self.add_output("sunk", units="m")

        def compute(self, inputs, outputs):
            outputs["sunk"] = np.abs(inputs["U"]).max()

        def from_analysis(self, analysis):
            return {"sunk": -analysis.displacement_at(TIP)[0, 1]}

    class Doubled(Largest):
        def compute(self, inputs, outputs):
            outputs["sunk"] = 2 * np.abs(inputs["U"]).max()

    for block, status in ((Largest, "verified"), (Doubled, "unchecked")):
        model = lattice(beam, ("block", block(rom=beam)))
        model.add_constraint("sunk", upper=1.0)
        assert cw.load_design(grey(model), None).status == status


def behind_the_back(beam, how):
    """A model whose output ``y`` seems to follow the design, and does not."""
    count, options = len(beam.structure), {}

    class Sneaky(om.ExplicitComponent):
        def setup(self):
            self.add_input("rho" if how != "analysis alone" else "nothing", np.ones(count))
            self.add_output("y")
            self.declare_partials("y", "*")

        def compute(self, inputs, outputs):
            outputs["y"] = (beam.analyze(inputs["rho"]) if how == "own solve" else model.lattice.analysis()).compliance

    if how == "submodel":
        inner = om.Problem()
        inner.model.add_subsystem("gust", cw.LatticeGroup(rom=beam), promotes=["*"])
        part = om.SubmodelComp(problem=inner, inputs=["rho"], outputs=[("stress_ks", "y")])
    elif how == "no U":
        part, options = cw.PointDisplacement(rom=beam, at=TIP), {"promotes_outputs": [("displacement", "y")]}
    elif how == "own thickness":
        part, options = cw.Mass(rom=beam), {"promotes_inputs": ["rho"], "promotes_outputs": [("mass", "y")]}
    else:
        part = Sneaky()
    model = lattice(beam)
    model.add_subsystem("part", part, **(options or {"promotes": ["*"]}))
    model.options["auto_order"] = False
    model.add_constraint("y", upper=1e9)
    prob = grey(model)
    if how == "own thickness":
        prob.set_val("part.thickness", 0.2)
    return prob


@pytest.mark.parametrize("how", ["submodel", "own solve", "analysis", "analysis alone", "no U", "own thickness"])
def test_what_only_seems_to_follow_the_design_is_unchecked(beam, how):
    design = cw.load_design(behind_the_back(beam, how), None)
    assert (design.status, design.unchecked) == ("unchecked", ["y"])
    assert "'part'" in design.failures[0]


def test_a_block_that_is_given_the_load_cases_in_another_order_is_not_read_in_theirs(busy_rom):
    model = lattice(busy_rom)
    model.add_subsystem("tip", cw.PointDisplacement(rom=busy_rom, at=[0.2, 0.1]), promotes=["bubble_scale"])
    model.connect("U", "tip.U", src_indices=om.slicer[::-1, :])
    model.add_constraint("tip.displacement", upper=1.0)
    assert cw.load_design(om.Problem(model).setup(), None).unchecked == ["tip.displacement"]


def test_a_load_factor_on_steps_wired_by_hand_is_not_overlooked(busy_rom):
    model = om.Group()
    for name, step in STEPS.items():
        model.add_subsystem(name, step(rom=busy_rom), promotes=["*"])
    prob = grey(model)
    assert cw.load_design(prob, None).unchecked == []
    prob.set_val("weight_scale", 30.0)
    assert cw.load_design(prob, None).unchecked == ["solve"]


def test_a_variable_that_holds_more_than_densities_is_bound_in_all_its_entries(rom):
    prob, count = om.Problem(), len(rom.structure)
    prob.model.add_subsystem("free", om.IndepVarComp("x", np.r_[np.ones(count), 0.05]), promotes=["*"])
    prob.model.add_subsystem("lattice", cw.LatticeGroup(rom=rom))
    prob.model.connect("x", "lattice.rho", np.arange(count))
    prob.model.connect("x", "lattice.thickness", [count])
    prob.model.add_design_var("x", lower=0, upper=1)
    prob.model.add_constraint("x", indices=[-1], upper=0.02, alias="plate")
    design = cw.load_design(prob.setup(), None)
    assert (design.status, design.checks["plate"].value) == ("violated", 0.05)


def test_densities_that_are_no_design_variable_stay_as_they_are_given(beam):
    model = lattice(beam)
    model.add_design_var("thickness", lower=0.01, upper=0.1)
    model.add_objective("mass")
    design = finish(om.Problem(model).setup(), effort=0.005)
    assert (design.status, len(design.structure)) == ("verified", len(beam.structure))
    shape = {"shape": len(beam.structure)}
    model = lattice(beam, ("copy", om.ExecComp("rho = x", x=shape, rho=shape)))
    model.add_constraint("x", lower=1.0)
    assert finish(om.Problem(model).setup(), effort=0.005).unchecked == ["x"]


def test_what_is_added_after_setup_is_never_ignored(beam):
    prob = grey(with_tip(beam))
    prob.run_model()
    assert cw.load_design(prob, None, plugins=[Sag(1e-6)]).unchecked == ["sag"]
    prob.model.add_constraint("displacement", **SAG, lower=-1e-6)
    with pytest.raises(cw.InputError, match=r"'displacement' was added after setup\(\)"):
        cw.load_design(prob, None)
    assert cw.load_design(prob.setup(), None).status == "violated"


@pytest.mark.parametrize(("spring", "status"), [(5e7, "verified"), (-2e7, "verified"), (-5e7, "unchecked")])
def test_a_spring_on_the_design_settles_unless_it_makes_it_diverge(beam, spring, status):
    load = om.ExecComp(
        f"forces = down * (2e4 + {spring} * displacement[0, 1])",
        forces={"shape": (1, 2), "units": "N"},
        down=np.array([[0, -1.0]]),
        displacement={"val": np.zeros((1, 2)), "units": "m"},
    )
    stiffness = 2e4 / sag(cw.load_design(beam, None))
    assert 2e7 < stiffness < 5e7
    prob = om.Problem(with_tip(beam, ("load", load))).setup()
    prob.set_val("stress_limit", 5e9)
    design = cw.load_design(prob, None)
    assert design.status == status
    assert (
        sag(design) == pytest.approx(2e4 / (stiffness + spring))
        if design.verified
        else "unstable" in design.failures[0]
    )


def test_linear_elements_give_their_figures_but_no_verdict(beam, plain):
    linear = cw.ReducedModel(beam.structure.restated(forces=beam.structure.forces * 890e6 / plain.max_stress), order=1)
    design = cw.load_design(linear, plain.save("out"))
    assert design.max_stress < 880e6
    assert (design.status, design.checks["stress"].value) == ("violated", pytest.approx(890e6))


def test_the_search_passes_over_designs_on_which_a_component_fails_and_says_so(beam):
    class Root(om.ExplicitComponent):
        def setup(self):
            self.add_input("mass_fraction")
            self.add_discrete_input("table", [0.45])
            self.add_output("y")
            self.declare_partials("y", "mass_fraction")

        def compute(self, inputs, outputs, *_):
            outputs["y"] = math.sqrt(inputs["mass_fraction"][0] - 0.45)

    model = lattice(beam, ("root", Root()))
    model.add_constraint("y", upper=1.0)
    prob = grey(model)
    table = prob.get_val("table")
    design = finish(prob, effort=0.015)
    assert design.verified
    assert 0.45 < design.mass_fraction < 0.55
    assert any("on which 'y' had no value" in warning and "math domain" in warning for warning in design.warnings)
    assert prob.get_val("table") is table


@pytest.mark.parametrize("why", ["out of its table", "not a number"])
def test_a_component_that_fails_on_the_design_is_unchecked(beam, why):
    class Fussy(om.ExplicitComponent):
        def setup(self):
            self.add_input("mass_fraction")
            self.add_output("y")

        def compute(self, inputs, outputs):
            outputs["y"] = np.nan if inputs["mass_fraction"] > 0.9 else 1.0
            if inputs["mass_fraction"] > 0.9 and "table" in why:
                raise om.AnalysisError(why)

    model = lattice(beam, ("fussy", Fussy()))
    model.add_constraint("y", upper=2.0)
    design = cw.load_design(grey(model), None)
    assert (design.status, design.unchecked) == ("unchecked", ["y"])
    assert why in design.failures[0]


RAW = """
import openmdao.api as om
import om_cwrom as cw

class Raw(cw.Plugin):
    def setup(self, group):
        size = om.ExecComp("y = sum(U**2)", U={"shape": (1, group.rom.size), "units": "m"})
        group.add_subsystem("raw", size, promotes_inputs=["U"]).add_constraint("y", upper=1.0)
"""


def test_unchecked_reaches_the_exit_status_the_summary_the_report_and_the_result(capsys):
    Path("raw.py").write_text(RAW)
    case = [write_case(), "--plugin", "raw.py", "--set", "constraints.name=raw", "--set", "optimizer.max_iterations=2"]
    assert main(["run", *case, "--out", "out"]) == 3
    why = "'raw.y' was not checked: 'raw' depends on U"
    printed, result = capsys.readouterr().out, json.loads(Path("out/result.json").read_text())
    assert "\nUNCHECKED\n" in printed
    assert why in printed
    assert (result["status"], result["unchecked"]) == ("unchecked", ["raw.y"])
    report = html.unescape(Path("out/report.html").read_text())
    assert "<h1>Unchecked: case</h1>" in report
    assert why in report
    assert main(["analyze", *case, "--design", "out", "--out", "again"]) == 3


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
