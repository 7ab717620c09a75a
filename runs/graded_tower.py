"""Grade a space lattice under a constraint of your own, with Ipopt: here, where its centre of mass may lie."""

from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

import om_cwrom as cw

case = cw.load_case(Path(__file__).with_name("tower.toml"))
lattice: Any = case.structure
count, lengths = len(lattice), np.linalg.norm(np.diff(lattice.joints[lattice.struts], axis=1), axis=2).ravel()

# Through pyOptSparse where that is installed, and else through cyipopt.
prob = om.Problem(cw.LatticeGroup(rom=case.reduced_model(), regions=4), cw.ipopt_driver(), reports=False)
centre = om.ExecComp(
    "height = sum(heights * lengths * diameter**2) / sum(lengths * diameter**2)",
    diameter={"shape": count, "units": "m"},
    heights={"val": lattice.centres[:, 2], "units": "m"},
    lengths={"val": lengths, "units": "m"},
    height={"units": "m"},
)
prob.model.add_subsystem("centre", centre, promotes=["diameter", "height"])
prob.model.add_design_var("diameter", lower=0.6e-3, upper=4e-3, ref=1e-3)
prob.model.add_design_var("flare", lower=0.6, upper=0.85)
prob.model.add_objective("mass_fraction")
prob.model.add_constraint("stress_ks", upper=1.0)
prob.model.add_constraint("height", upper=0.007, ref=0.007)  # of the struts as plain rods
prob.setup()
cw.optimize(prob)

design = cw.finish(prob)
print(design, design.checks["height"], sep="\n")
design.save("results/graded_tower", overwrite=True)
