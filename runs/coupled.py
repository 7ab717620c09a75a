"""Another discipline computes the load: a wing on the beam's tip, whose area is a design variable too.

The wing must lift a payload and the beam itself, and its drag pulls on the beam. Totals flow from the
stress through the load to the area, and through the lift to the beam's own mass.
"""

from pathlib import Path

import numpy as np
import openmdao.api as om

import om_cwrom as cw

case = Path(__file__).with_name("beam.toml")
rom = cw.load_case(case).reduced_model()

prob = om.Problem(driver=cw.MMADriver())
model = prob.model
wing = om.ExecComp(
    [
        "forces = up * 2.5 * 9.81 * (600 + mass) + back * (60 * area + (2.5 * 9.81 * (600 + mass))**2 / (3e4 * area))",
    ],
    forces={"shape": (1, 2), "units": "N"},
    up={"val": np.array([[0.0, 1.0]]), "constant": True},
    back={"val": np.array([[1.0, 0.0]]), "constant": True},
    mass={"val": 5.0, "units": "kg"},
    area={"val": 3.0, "units": "m**2"},
)
# The mass depends on the densities alone, so weighing the beam first leaves no cycle to converge.
model.add_subsystem("scales", cw.Mass(rom=rom), promotes=["*"])
model.add_subsystem("wing", wing, promotes=["*"])
model.add_subsystem("beam", cw.LatticeGroup(rom=rom), promotes=["rho", "forces", "stress_ks"])
model.add_design_var("rho", lower=0.0, upper=1.0)
model.add_design_var("area", lower=1.0, upper=30.0)
model.add_objective("mass_fraction")
model.add_constraint("stress_ks", upper=1.0)
prob.setup(force_alloc_complex=True)
prob.run_model()
totals = prob.check_totals("stress_ks", ["area", "rho"], method="cs", compact_print=True)
prob.run_driver()

# The finished beam is not as light as the relaxed one, so it is verified under the lift that its own mass needs.
design = cw.finish(prob)
design.save("results/coupled")
print(design, f"with a wing of {prob.get_val('area')[0]:.3g} m²")
