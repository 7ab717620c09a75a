"""RAMP in place of SIMP."""

from pathlib import Path

import openmdao.api as om

import om_cwrom as cw
from om_cwrom_plugins import Ramp

rom = cw.load_case(Path(__file__).with_name("beam.toml")).reduced_model()
plugins = [Ramp(q=8)]

prob = om.Problem(cw.LatticeGroup(rom=rom, plugins=plugins), driver=cw.MMADriver())
prob.model.add_design_var("rho", lower=0.0, upper=1.0)
prob.model.add_objective("mass_fraction")
prob.model.add_constraint("stress_ks", upper=1.0)
prob.setup()
prob.run_driver()

design = cw.finish(prob)
design.save("results/ramp")
print(design, design.checks, sep="\n")
