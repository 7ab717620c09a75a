"""The stiffest design with 40% of the material."""

from pathlib import Path

import openmdao.api as om

import om_cwrom as cw
from om_cwrom_plugins import MinCompliance

rom = cw.load_case(Path(__file__).with_name("beam.toml")).reduced_model()
plugins = [MinCompliance(mass_fraction=0.4)]

prob = om.Problem(cw.LatticeGroup(rom=rom, plugins=plugins), driver=cw.MMADriver())
prob.model.add_design_var("rho", lower=0.0, upper=1.0)
prob.model.add_constraint("stress_ks", upper=1.0)
prob.setup()
prob.run_driver()

design = cw.finish(prob)
design.save("results/min_compliance")
print(design, design.checks, sep="\n")
