"""Plug-ins and replaced steps."""

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
import om_cwrom_plugins as plugins
from monolithic import Monolithic
from om_cwrom.model.steps import STEPS
from problems import QUICK, Sag, finish, grey, independent, lattice, reader, sag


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


def test_a_load_factor_on_steps_wired_by_hand_is_not_overlooked(busy_rom):
    model = om.Group()
    for name, step in STEPS.items():
        model.add_subsystem(name, step(rom=busy_rom), promotes=["*"])
    prob = grey(model)
    assert cw.load_design(prob, None).unchecked == []
    prob.set_val("weight_scale", 30.0)
    assert cw.load_design(prob, None).unchecked == ["solve"]
