import ast
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
import shapely
from openmdao.utils.assert_utils import assert_check_partials, assert_check_totals

import om_cwrom as cw
import om_cwrom_plugins as plugins
from monolithic import Monolithic
from om_cwrom.cli.main import main
from om_cwrom.model.steps import STEPS
from om_cwrom.plane.elements.quadrature import QUADRATURE_WEIGHTS
from support import ROOT, TITANIUM, bar, column, problem, relative, small_lattice, uneven, write_case

SHIPPED = [
    plugins.Displacement([0.2, 0.1], "1 mm"),
    plugins.Compliance(50),
    plugins.MinCompliance(0.4),
    plugins.Buckling(2.0),
    plugins.Frequency("2 kHz"),
    plugins.Symmetry([[0, 0.05], [1, 0.05]]),
    plugins.Solid([[0, 0], [0.05, 0.1]]),
    plugins.Empty([[0.14, 0.04], [0.16, 0.06]]),
    plugins.Ramp(),
]


def run(rom, rho, *chosen, **options):
    prob = problem(rom, plugins=chosen, objective=False, **options)
    prob.set_val("rho", rho)
    prob.run_model()
    return prob


def designed(rom, *chosen, effort=0.15):
    prob = problem(
        rom,
        cw.MMADriver(max_iterations=70),
        plugins=chosen,
        objective=not isinstance(chosen[0], plugins.MinCompliance),
    )
    prob.run_driver()
    return cw.finish(rom, prob.get_val("rho"), plugins=chosen, effort=effort)


@pytest.mark.parametrize("plugin", SHIPPED, ids=lambda plugin: plugin.name)
def test_every_plugin_has_the_right_derivatives(busy_rom, plugin):
    cw.assert_partials(plugin, busy_rom)
    prob = run(busy_rom, uneven(busy_rom, 0.4), plugin)
    responses = [meta["source"] for meta in prob.model.get_responses().values()]
    assert_check_totals(
        prob.check_totals(responses, "rho", form="central", step=1e-6, out_stream=None), atol=1e-6, rtol=1e-5
    )
    own = [f"{plugin.name}*", "restrict", "simp"]
    assert_check_partials(prob.check_partials(includes=own, method="cs", out_stream=None), atol=1e-7, rtol=1e-6)


def test_the_relaxed_constraints_match_a_monolithic_solve():
    """On a frame without braces. Pushed, it sways: a mode of several parts, which the reduced model can show."""
    busy_rom = cw.ReducedModel(small_lattice(busy=True, strut_width=0.007, cell="square"))
    rho = uneven(busy_rom, 0.7)
    rho[busy_rom.structure.locate([0.2, 0.1])[0]] = 1.0  # the displacement limit keeps its joint solid
    whole = Monolithic(busy_rom.structure, (rho + (1 - rho) * 1e-3) ** 3, rho)
    prob = run(
        cw.ReducedModel(busy_rom.structure, modes=8),
        rho,
        SHIPPED[0],
        SHIPPED[1],
        plugins.Buckling(1, 1),
        plugins.Frequency(1, 1),
    )
    states = [whole.solve(case) for case in range(2)]
    moved = [np.linalg.norm(whole.basis.probes(np.array([[0.2], [0.1]])) @ u) for u in states]
    assert 1e-3 * prob.get_val("displacement.usage") == pytest.approx(moved, rel=2e-3)
    assert 50 * prob.get_val("compliance.usage") == pytest.approx([u @ whole.K @ u for u in states], rel=2e-3)
    assert 1 / prob.get_val("buckling.usage")[1] == pytest.approx(whole.buckling_factor(1), rel=0.03)
    assert prob.get_val("frequency.usage") ** -0.5 == pytest.approx(whole.frequency(), rel=0.01)


def test_point_stress_is_beam_theory():
    part = bar(0.2, 0.02)
    rom = cw.ReducedModel(column(part, 0.2, 3, [1e3, 0], angle=90), modes=8)
    prob = om.Problem(cw.LatticeGroup(rom=rom))
    prob.model.add_subsystem("points", cw.PointStress(rom=rom, instances=[1]), promotes=["*"])
    prob.model.options["auto_order"] = True
    prob.setup()
    prob.run_model()
    along, across = (part.vertices[part.triangles].mean(axis=1)).T
    means = np.einsum("q,eqc->ec", QUADRATURE_WEIGHTS, prob.get_val("point_stress").reshape(-1, 4, 3))
    assert relative(means[:, 1], 1e3 * (0.4 - along) * across / (0.05 * 0.02**3 / 12)) < 0.01


def test_repeated_buckling_factors_have_a_derivative():
    part = bar(0.1, 0.01)
    twins = cw.build_assembly(
        TITANIUM,
        [cw.Instance(component=part, at=[0.1 * k, y]) for y in (0, 0.1) for k in range(3)],
        supports=[cw.Support(within=[[0, 0], [0, 0.1]])],
        loads=[cw.Load(within=[[0.3, 0], [0.3, 0.1]], force=[-1e4, 0])],
    )
    prob = run(cw.ReducedModel(twins), 0.8, plugins.Buckling(modes=4))
    euler = np.pi**2 * 113.8e9 * 0.8002**3 * 0.05 * 0.01**3 / 12 / 0.6**2 / 5e3
    assert prob.get_val("buckling.usage") == pytest.approx(2 ** (1 / 24) / euler, rel=0.01)
    assert_check_totals(
        prob.check_totals("buckling.usage", "rho", form="central", step=1e-5, out_stream=None),
        atol=1e-6,
        rtol=1e-4,
    )


@pytest.mark.parametrize("void", [0.0, 0.003, 0.02])
def test_near_void_has_no_modes_of_its_own(void):
    rom = cw.ReducedModel(small_lattice(2, 2))
    x, y = rom.structure.centres.T
    rho = np.where((np.abs(x - y) < 1e-9) | (np.abs(y - 0.2) < 1e-9), 1.0, void)
    solid = rom.on(rom.structure.subset(rho == 1)).analyze()
    prob = run(rom, rho, plugins.Buckling(1, 1), plugins.Frequency(1, 1))
    assert 1 / prob.get_val("buckling.usage") == pytest.approx(solid.buckling.value, rel=0.02)
    assert prob.get_val("frequency.usage") ** -0.5 == pytest.approx(solid.vibration.value, rel=0.02)


def test_ramp_is_its_closed_form(rom):
    assert relative(run(rom, 0.5, plugins.Ramp(q=4)).get_val("U"), 6 * rom.analyze().U) < 1e-7


@pytest.fixture(scope="module")
def beam():
    rom = cw.ReducedModel(small_lattice(5, 2, force=-1e4, strut_width=0.008))
    return rom, cw.finish(rom, 0.5, effort=0.1)


@pytest.mark.parametrize("kind", ["displacement", "compliance", "buckling", "frequency"])
def test_a_binding_constraint_holds_in_the_final_design(beam, kind):
    rom, plain = beam
    plugin = {
        "displacement": lambda: plugins.Displacement(
            [0.5, 0.2], 0.5 * np.linalg.norm(plain.analysis.displacement_at([0.5, 0.2]))
        ),
        "compliance": lambda: plugins.Compliance(0.5 * plain.analysis.compliance[0]),
        "buckling": lambda: plugins.Buckling(4 * plain.buckling_factor),
        "frequency": lambda: plugins.Frequency(2 * plain.analysis.vibration.value),
    }[kind]()
    design = designed(rom, plugin)
    whole = Monolithic(design.structure)
    u = whole.solve()
    independent = {
        "displacement": lambda: np.linalg.norm(whole.basis.probes(np.array([[0.5], [0.2]])) @ u),
        "compliance": lambda: u @ whole.load(0),
        "buckling": whole.buckling_factor,
        "frequency": whole.frequency,
    }[kind]()
    assert design.verified
    assert design.checks[kind].value == pytest.approx(independent, rel=2e-3)
    assert whole.peaks(u).max() <= 880e6
    assert design.mass_fraction < 0.6


def test_the_stiffest_design_keeps_to_its_budget(beam):
    rom, plain = beam
    design = designed(rom, plugins.MinCompliance(0.45))
    assert design.verified
    assert 0.38 < design.mass_fraction <= 0.45
    assert design.analysis.compliance[0] < 0.8 * plain.analysis.compliance[0]


def test_symmetry_and_kept_regions_hold_in_the_final_design(beam):
    rom = beam[0]
    design = designed(
        rom,
        plugins.Symmetry([[0, 0.1], [1, 0.1]]),
        plugins.Solid([[0.2, 0], [0.3, 0]]),
        plugins.Empty([[0.04, 0.09], [0.06, 0.11]]),
    )
    kept = {tuple(point) for point in design.structure.centres.round(6).tolist()}
    assert design.verified
    assert kept == {(x, round(0.2 - y, 6) + 0.0) for x, y in kept}
    assert {(0.2, 0), (0.25, 0), (0.3, 0.2)} <= kept
    assert not shapely.intersects(shapely.box(0.04, 0.09, 0.06, 0.11), design.structure.outlines).any()
    assert not cw.load_design(rom, None, plugins=[plugins.Empty([[0.04, 0.09], [0.06, 0.11]])]).verified


def test_each_step_can_be_swapped(rom):
    ran = []

    def traced(name, standard):
        method = "solve_nonlinear" if name == "solve" else "compute"
        return type(
            "Own",
            (standard,),
            {method: lambda self, *vectors: ran.append(name) or getattr(standard, method)(self, *vectors)},
        )

    swapped = run(rom, 0.6, steps={name: traced(name, standard) for name, standard in STEPS.items()}, regions=3, p=8)
    assert ran == list(STEPS)
    assert np.array_equal(swapped.get_val("stress_ks"), run(rom, 0.6, regions=3, p=8).get_val("stress_ks"))
    own = om.ExecComp(["mass_fraction = sum(rho**2) / 23"], rho=np.ones(23))
    assert run(rom, 0.5, steps={"mass": own}).get_val("mass_fraction") == pytest.approx(0.25)
    with pytest.raises(cw.InputError, match="did you mean 'simp'"):
        run(rom, 0.5, steps={"smip": own})


def test_one_plugin_can_be_used_twice(rom):
    twice = [plugins.Displacement([0.2, 0.1], 1), plugins.Displacement([0.1, 0.1], 1e-6)]
    assert run(rom, 1.0, *twice).get_val("displacement_2.usage") > 1
    assert {name: verdict.holds for name, verdict in cw.load_design(rom, None, plugins=twice).checks.items()} == {
        "stress": True,
        "displacement": True,
        "displacement_2": False,
    }


BROKEN = """
import om_cwrom as cw
import openmdao.api as om

class Crash(om.ExplicitComponent):
    def setup(self):
        self.add_input("mass", units="kg")
        self.add_output("y")

    def compute(self, inputs, outputs):
        1 / 0

class BadSetup(cw.Plugin):
    def setup(self, group):
        1 / 0

class BadComponent(cw.Plugin):
    def setup(self, group):
        group.add_subsystem("crash", Crash(), promotes_inputs=["*"]).add_constraint("y", upper=1.0)

class BadShape(cw.Plugin):
    def setup(self, group):
        group.add_subsystem("odd", om.ExecComp("y = sum(stress_ks)", stress_ks={"shape": 3}), promotes_inputs=["*"])

class BadCheck(cw.Plugin):
    def check(self, analysis):
        return True

class BadReport(cw.Plugin):
    def report(self, analysis):
        1 / 0
"""


@pytest.mark.parametrize("name", ["bad_setup", "bad_component", "bad_shape", "bad_check"])
def test_a_broken_plugin_fails_with_its_name(name, capsys):
    Path("broken.py").write_text(BROKEN)
    assert (
        main(
            [
                "run",
                write_case(),
                "--out",
                "out",
                "--plugin",
                "broken.py",
                "--set",
                f"constraints.name={name}",
            ]
        )
        == 2
    )
    assert f"plug-in '{name}' failed" in capsys.readouterr().err
    if name == "bad_shape":
        assert main(["check", "case.toml", "--plugin", "broken.py", "--set", f"constraints.name={name}"]) == 2


def test_a_broken_plugin_does_not_break_the_others(monkeypatch, tmp_path):
    Path("broken.py").write_text(BROKEN)
    Path("rotten-1.dist-info").mkdir()
    Path("rotten-1.dist-info/METADATA").write_text("Name: rotten\nVersion: 1\n")
    Path("rotten-1.dist-info/entry_points.txt").write_text("[om_cwrom.plugins]\nrotten = no_such_module:Rotten\n")
    monkeypatch.syspath_prepend(tmp_path)
    constraints = 'constraints=[{name = "bad_report"}, {name = "buckling", min = 1}]'
    assert main(["analyze", write_case(), "--out", "out", "--plugin", "broken.py", "--set", constraints]) == 0
    assert cw.load_result("out")["checks"]["buckling"]["holds"]
    assert "plug-in 'bad_report' failed" in cw.load_result("out")["warnings"][-1]
    with pytest.raises(cw.InputError, match="plug-in 'rotten' failed: ModuleNotFoundError"):
        cw.load_case("case.toml", ["constraints.name=rotten"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('name = "evil.py"', "there is no plug-in"),
        ('name = "evil:Evil"', "there is no plug-in"),
        ('name = "bukling"', "did you mean 'buckling'"),
        ('name = "buckling", mni = 1', r"constraints\[0\].mni.*did you mean 'min'"),
        ('name = "buckling", min = -1', r"constraints\[0\].min: must be positive"),
        ('name = "displacement", at = [0, 0]', r"constraints\[0\].max: is required"),
        ('name = "displacement", at = [0], max = 1', r"constraints\[0\].at: must be like \[0, 0\]"),
    ],
)
def test_a_case_file_names_plugins_and_never_imports_a_path(table, message):
    Path("evil.py").write_text("open('ran', 'w')")
    with pytest.raises(cw.InputError, match=message):
        cw.load_case(write_case(), [f"constraints=[{{{table}}}]"])
    assert not Path("ran").exists()


def test_the_shipped_plugins_use_only_the_public_api():
    for path in (ROOT / "plugins").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.module.startswith("om_cwrom.")
            if isinstance(node, ast.Attribute) and (owner := getattr(node.value, "id", None)) != "self":
                assert node.attr in cw.__all__ if owner == "cw" else not node.attr.startswith("_"), (
                    f"{path.name}: {node.attr}"
                )


def test_a_box_beside_a_joint_bans_only_the_struts_that_would_enter_it():
    rom, box = cw.ReducedModel(small_lattice(3, 2)), [[0.113, 0.113], [0.13, 0.13]]
    empty = plugins.Empty(box).restrict(rom.structure).empty
    assert rom.structure.centres[empty] == pytest.approx(np.array([[0.128, 0.128]]), abs=2e-3)
    design = cw.finish(rom, 0.5, effort=0, plugins=[plugins.Empty(box)])
    assert design.verified
    assert not shapely.intersects(shapely.box(*np.ravel(box)), design.structure.outlines).any()
