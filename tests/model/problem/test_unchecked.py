"""What has no value on a finished design is named."""

import html
import json
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
from om_cwrom.cli.main import main
from problems import TIP, finish, grey, lattice, reader
from support import write_case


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
