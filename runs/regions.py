"""A symmetric design with a solid upper edge and an opening."""

from pathlib import Path

import openmdao.api as om

import om_cwrom as cw
from om_cwrom_plugins import Empty, Solid, Symmetry

rom = cw.load_case(Path(__file__).with_name("beam.toml")).reduced_model()
plugins = [
    Symmetry(line=[[0, 0.1], [1, 0.1]]),
    Solid(within=[[0, 0.2], [0.6, 0.2]]),
    Empty(within=[[0.28, 0.08], [0.32, 0.12]]),
]

prob = om.Problem(cw.LatticeGroup(rom=rom, plugins=plugins), driver=cw.MMADriver())
prob.model.add_design_var("rho", lower=0.0, upper=1.0)
prob.model.add_objective("mass_fraction")
prob.model.add_constraint("stress_ks", upper=1.0)
prob.setup()
prob.run_driver()

design = cw.finish(prob)
design.save("results/regions")
print(design, design.checks, sep="\n")
