"""Random Problems from the building blocks. Every status is confirmed by a monolithic solve.

Set ``OM_CWROM_TEST_SEEDS`` to try more of them.
"""

import os
from functools import cached_property

import numpy as np
import openmdao.api as om
import pytest

import om_cwrom as cw
import om_cwrom_plugins as plugins
from monolithic import Monolithic
from support import TITANIUM, small_lattice


class Truth:
    """A structure under the conditions that the test set, by an independent model."""

    def __init__(self, structure, material, forces):
        self.area = sum(outline.area for outline in structure.outlines)
        self.mass = self.area * material.thickness * material.density
        self.structure = structure.restated(material, forces(self.mass))
        self.whole, self.cases = Monolithic(self.structure), range(len(structure.cases))

    @cached_property
    def states(self):
        return [self.whole.solve(case) for case in self.cases]

    def peaks(self):
        return np.array([self.whole.peaks(u).max() for u in self.states])

    def moved(self, point):
        return np.array([self.whole.basis.probes(np.array([point]).T) @ u for u in self.states])

    def work(self):
        return np.array([u @ self.whole.K @ u for u in self.states])


class Draw:
    """One Problem, and for each of its requirements a function that says from a ``Truth`` whether it holds."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([7, seed])
        self.rom, self.tip = self._lattice()
        self.model, self.plugins, self.holds, self.settings, self.unchecked = om.Group(), [], {}, {}, []
        self.material, self.forces = TITANIUM, lambda mass: self.rom.structure.forces
        self._conditions()
        ground = self.rom.structure
        self.solid = self.rom.on(ground.restated(self.material, self.forces(ground.mass / 2))).analyze()
        self.bounds = {"lower": 0.0, "upper": 1.0}
        kinds = [
            self.displacement,
            self.energy,
            self.mass,
            self.densities,
            self.buckling,
            self.frequency,
            self.compliance,
            self.raw,
        ]
        chances = np.array([3, 2, 1, 2, 1, 1, 1, 0.7])
        for index in random.choice(len(kinds), random.integers(1, 4), replace=False, p=chances / chances.sum()):
            kinds[index]()
        self.model.add_subsystem(
            "lattice", cw.LatticeGroup(rom=self.rom, regions=2, plugins=self.plugins), promotes=["*"]
        )
        self.model.options["auto_order"] = True
        shares = random.choice([1.0, 0.8, 0.55], len(ground.cases))
        self.model.add_constraint("stress_ks", upper=shares.repeat(2))
        self.holds["stress"] = lambda truth: (truth.peaks() <= shares * self.material.stress_limit).all()
        self.model.add_design_var("rho", **self.bounds)
        self.model.add_objective("mass_fraction")

    def problem(self):
        prob = om.Problem(driver=cw.MMADriver(max_iterations=int(self.random.choice([0, 25]))))
        prob.model.add_subsystem("part", self.model)
        prob.setup()
        for name, value in self.settings.items():
            prob.set_val(f"part.{name}", value)
        prob.set_val("part.rho", np.clip(np.ones(len(self.rom.structure)), *self.bounds.values()))
        prob.run_driver()
        return prob

    def slack(self):
        """How much worse than the solid lattice a limit lets a design be. Below 1 none can meet it."""
        return self.random.choice([0.7, 1.6, 2.2, 3.0, 5.0], p=[0.08, 0.23, 0.23, 0.23, 0.23])

    def _lattice(self):
        random = self.random
        columns, rows = random.integers(2, 4), random.integers(1, 3)
        tip = [0.1 * columns, 0.1 * random.integers(rows + 1)]
        cases = ["a", "b"][: random.integers(1, 3)]
        structure = small_lattice(
            columns,
            rows,
            strut_width=0.008,
            supports=[
                cw.Support(within=[[0, 0], [0, 0.1 * rows]], side="left", rotation=random.choice(["held", "free"]))
            ],
            loads=[
                cw.Load(within=[tip, tip], side="right", force=random.normal(size=2) * [5e4, 1e4], case=c)
                for c in cases
            ],
            body_forces=[cw.BodyForce(acceleration=random.normal(size=2) * 500)] * (random.uniform() < 0.3),
        )
        return cw.ReducedModel(structure), tip

    def _conditions(self):
        random, own = self.random, self.rom.structure.forces
        for name in ("thickness", "youngs_modulus", "stress_limit"):
            if random.uniform() < 0.35:
                self.settings[name] = getattr(TITANIUM, name) * random.uniform(0.6, 1.2)
        self.material = TITANIUM.model_copy(update=self.settings)
        base, per_kg, how = own * random.uniform(0.5, 1.6, own.shape), 0.1 * own, random.integers(3)
        if how == 1:
            self.settings["forces"], self.forces = base, lambda mass: base
        elif how == 2:
            formula = om.ExecComp(
                "forces = base + per_kg * weight",
                forces={"shape": own.shape, "units": "kN"},
                base=base / 1e3,
                per_kg=per_kg / 1e3,
                weight={"units": "kg"},
            )
            self.model.add_subsystem(
                "scales", cw.Mass(rom=self.rom), promotes_inputs=["*"], promotes_outputs=[("mass", "weight")]
            )
            self.model.add_subsystem("inertia", formula, promotes=["*"])
            self.forces = lambda mass: base + per_kg * mass

    def displacement(self):
        axis, units = self.random.integers(2), self.random.choice(["m", "mm", "inch"])
        most = self.slack() * np.abs(self.solid.displacement_at(self.tip)[:, axis]).max()
        bound = om.convert_units(most, "m", units)
        self.model.add_subsystem("tip", cw.PointDisplacement(rom=self.rom, at=self.tip), promotes=["*"])
        self.model.add_constraint(
            "displacement", -bound, bound, ref=bound, indices=om.slicer[:, axis], units=units, alias="reach"
        )
        self.holds["reach"] = lambda truth: np.abs(truth.moved(self.tip)[:, axis]).max() <= most

    def energy(self):
        most, shape = self.slack() * self.solid.compliance.sum() / 2, self.solid.strain_energies.shape
        self.model.add_subsystem("energy", cw.StrainEnergy(rom=self.rom), promotes=["*"])
        spare = om.ExecComp(f"spare = 1 - sum(strain_energy) / {most}", strain_energy={"shape": shape, "units": "J"})
        self.model.add_subsystem("budget", spare, promotes=["*"]).add_constraint("spare", lower=0.0)
        self.holds["spare"] = lambda truth: truth.work().sum() / 2 <= most

    def mass(self):
        least = self.random.uniform(0.4, 0.8) * self.solid.structure.mass
        self.model.add_constraint("mass", lower=1e3 * least, units="g", ref=1e3 * least)
        self.holds["mass"] = lambda truth: truth.mass >= least

    def densities(self):
        ground = self.rom.structure
        keep, drop = self.random.choice(np.arange(len(ground.grid.positions), len(ground)), 2, replace=False)
        self.bounds = {
            "lower": np.where(np.arange(len(ground)) == keep, 1.0, 0.0),
            "upper": 1.0 * (np.arange(len(ground)) != drop),
        }
        self.holds["rho"] = lambda truth: keep in truth.structure.source and drop not in truth.structure.source

    def buckling(self):
        least = self.solid.buckling.value / self.slack() ** 1.5
        self.plugins.append(plugins.Buckling(least, modes=3))
        self.holds["buckling"] = lambda truth: not any(truth.whole.modes_below(least, case) for case in truth.cases)

    def frequency(self):
        least = self.solid.vibration.value / self.slack() ** 0.5
        self.plugins.append(plugins.Frequency(least, modes=2))
        self.holds["frequency"] = lambda truth: truth.whole.frequency() >= least

    def compliance(self):
        most = self.slack() * self.solid.compliance.max()
        self.plugins.append(plugins.Compliance(most))
        self.holds["compliance"] = lambda truth: truth.work().max() <= most

    def raw(self):
        size = om.ExecComp("y = sum(U**2)", U={"shape": self.solid.U.shape, "units": "m"})
        self.model.add_subsystem("raw", size, promotes=["*"]).add_constraint("y", upper=1e3)
        self.unchecked.append("part.y")


@pytest.mark.parametrize("seed", range(int(os.environ.get("OM_CWROM_TEST_SEEDS", 10))))
def test_a_random_problems_status_is_true(seed):
    draw = Draw(seed)
    design = cw.finish(draw.problem(), group="part.lattice", effort=0.015, seed=seed)
    truth = Truth(design.structure, draw.material, draw.forces)
    broken = [name for name, holds in draw.holds.items() if not holds(truth)]
    print(design, list(draw.holds), broken)
    assert design.unchecked == draw.unchecked
    assert design.status == ("violated" if broken else "unchecked" if draw.unchecked else "verified"), broken
    assert design.mass == pytest.approx(truth.mass)
    assert design.analysis.peak.stress == pytest.approx(truth.peaks().max(), rel=1e-6)
