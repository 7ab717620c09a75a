"""The small bracket, from a case file to a saved design."""

from pathlib import Path

import openmdao.api as om

import om_cwrom as cw

structure = cw.load_case(Path(__file__).with_name("l_bracket_small.toml")).structure
rom = cw.ReducedModel(structure)

prob = om.Problem(cw.LatticeGroup(rom=rom, regions=10, p=15), driver=cw.ipopt_driver())
prob.model.add_design_var("rho", lower=0.0, upper=1.0)
prob.model.add_objective("mass_fraction")
prob.model.add_constraint("stress_ks", upper=1.0)
prob.setup()
prob.run_driver()

design = cw.finish(prob)
design.save("bracket")
print(design)
