"""A sized beam with a constraint of the user's own on the sizing graph: no member is too slender to handle."""

from pathlib import Path

import numpy as np
import openmdao.api as om

import om_cwrom as cw

rom = cw.load_case(Path(__file__).with_name("beam.toml")).reduced_model()

layout = om.Problem(cw.LatticeGroup(rom=rom), driver=cw.MMADriver())
layout.model.add_design_var("rho", lower=0.0, upper=1.0)
layout.model.add_objective("mass_fraction")
layout.model.add_constraint("stress_ks", upper=1.0)
layout.setup()
layout.run_driver()

frame = cw.extract_frame(rom, layout.get_val("rho"))
each = {"val": np.ones(len(frame.members)), "units": "m"}
slenderness = om.ExecComp(
    "slenderness = length / width",
    slenderness=np.ones(len(frame.members)),
    length=each,
    width=each,
    has_diag_partials=True,
)

sizing = om.Problem(cw.SizingGroup(frame=frame), driver=cw.ipopt_driver())
sizing.model.add_subsystem("handling", slenderness, promotes=["*"])
sizing.model.add_design_var("width", lower=1e-3, ref=1e-2)
sizing.model.add_design_var("position")
sizing.model.add_objective("mass")
sizing.model.add_constraint("stress_usage", upper=1.0)
sizing.model.add_constraint("slenderness", upper=60.0, ref=60.0)
sizing.setup()
sizing.run_driver()

design = cw.finish(sizing)
design.save("results/sizing")
print(design, design.checks["slenderness"], sep="\n")
