"""What a Problem says of ``rho``."""

import numpy as np
import openmdao.api as om

import om_cwrom as cw
import om_cwrom_plugins as plugins
from problems import finish, grey, kept, lattice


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
