"""The paper's model as one OpenMDAO group."""

from typing import Any

import numpy as np

from om_cwrom.components.base import UsesRom
from om_cwrom.components.internals import has_input_default
from om_cwrom.components.ks import KSAggregates
from om_cwrom.components.limits import Clearances
from om_cwrom.components.presence import Presence
from om_cwrom.components.restrict import RestrictedDensity
from om_cwrom.components.self_weight import SelfWeight
from om_cwrom.components.stress import StressOperators
from om_cwrom.core.families import numerics_of
from om_cwrom.core.interpolation import weight
from om_cwrom.core.model import Analysis, restated
from om_cwrom.core.operators import POINTS
from om_cwrom.core.structure import MATERIAL_UNITS, SHAPE_UNITS, regraded
from om_cwrom.core.watching import announce
from om_cwrom.model.hosting import PluginHost, configure_plugins, set_up_plugins
from om_cwrom.model.normalization import refit, true_peaks
from om_cwrom.model.plugin import joint_restriction, restrictions_of
from om_cwrom.model.steps import chosen_steps, settings_of, share_settings


class LatticeGroup(UsesRom, PluginHost):
    """From ``rho`` to ``mass``, ``mass_fraction`` and ``stress_ks``, in six steps with promoted variables.

    Its total derivatives in reverse mode are the paper's adjoint. ``density`` is the promoted name
    of the physical density: ``"rho"``, unless a plug-in restricts it. The input ``forces``, and those of the
    structure's ``material_inputs`` and ``shape_inputs``, start at its own values, and may be set or connected.
    """

    def initialize(self) -> None:
        super().initialize()
        declare = self.options.declare
        declare("regions", 10, types=(int, np.integer), lower=1, desc="Random aggregation regions.")
        self.declare_positive("p", 15.0, None, "The KS multiplier.")
        declare("seed", 0, types=(int, np.integer), lower=0, desc="Seeds the regions.")
        self.declare_positive("working_limit", None, "Pa", "For the optimizer; by default the material's limit.")
        declare("normalization", "adaptive", values=("adaptive", "initial"), desc="Whether adapt() refits alpha.")
        declare("stress_tolerance", 0.0, lower=0.0, desc="Relative error allowed in the KS integrals, to skip void.")
        declare("stress_points", "area", values=POINTS, desc="The paper's integral, or a sum over boundary vertices.")
        declare("plugins", (), types=(list, tuple), recordable=False, desc="Plugin objects.")
        declare("steps", {}, types=dict, recordable=False, desc="Step name to the system, or its class, to use.")

    def setup(self) -> None:
        rom, plugins = self.rom, self.options["plugins"]
        steps = chosen_steps(self)
        self.density = "rho"
        if (restriction := joint_restriction(plugins, rom.structure)) is not None:
            self.add_subsystem("restrict", RestrictedDensity(rom=rom, restriction=restriction), promotes=["*"])
            self.density = "density"
        share_settings(self, steps)
        for name, values in rom.structure.shape.items():  # so that a user's component need not repeat them
            if name != "presence" and not has_input_default(self, name):
                self.set_input_defaults(name, values, SHAPE_UNITS[name])
        if "presence" in rom.structure.shape_inputs:
            self._add("fading", Presence(rom=rom), reads_density=True)
        for name, step in steps.items():
            self._add(name, step, reads_density=name in ("simp", "mass"))
            if name == "simp" and rom.structure.body_forces:
                self._add("self_weight", SelfWeight(rom=rom), reads_density=True)
        if numerics_of(rom.structure).clearances is not None:
            areas = [each.area for each in restrictions_of(plugins, rom.structure) if each.area is not None]
            self.add_subsystem("clearances", Clearances(rom=rom, areas=areas), promotes_inputs=["*"])
        set_up_plugins(self, plugins)

    def _configure(self) -> None:
        super()._configure()
        configure_plugins(self, self.rom.structure)

    def _add(self, name: str, step: Any, reads_density: bool) -> None:
        renamed = [("rho", self.density)] if reads_density and self.density != "rho" else []
        self.add_subsystem(name, step, promotes_inputs=[*renamed, "*"], promotes_outputs=["*"])

    @property
    def state(self) -> list[str]:
        """The promoted names that fix the displacement: ``U``, with body forces ``bubble_scale``, and any shape."""
        return ["U", *["bubble_scale"] * bool(self.rom.structure.body_forces), *self.rom.structure.shape_inputs]

    def analysis(self) -> Analysis:
        """The state of the last run, from which to read stresses and displacements."""
        announce(self)
        structure = self.rom.structure
        names = {meta["prom_name"] for meta in self.get_io_metadata("input", metadata_keys=[]).values()}
        driven = {n: self.get_val(n, MATERIAL_UNITS[n]).item() for n in structure.material_inputs if n in names}
        material = structure.material.model_copy(update=driven)
        stated = structure.restated(material, self.get_val("forces", "N") if "forces" in names else None)
        shape = {name: self.get_val(name, SHAPE_UNITS[name]) for name in structure.shape_inputs if name in names}
        rom = restated(self.rom, regraded(stated, **shape))
        if structure.body_forces:
            weights = self.get_val("weight_scale") * (structure.mass / stated.mass)
        else:
            weights = weight(self.get_val(self.density))[0]
        state, stiffness, relaxation = (self.get_val(name).copy() for name in ("U", "stiffness_scale", "relaxation"))
        return Analysis(rom, state, stiffness, relaxation, weights)

    def adapt(self, damping: float = 1.0) -> float:
        """Refit α so that the largest ``stress_ks`` of each load case reads the true peak at the last run.

        ``damping`` is the share of the correction to make. Returns by how much, in limits, the true peak
        exceeded the largest ``stress_ks`` before; 0 with ``normalization="initial"``. Run the model again
        afterwards. Never call this while Ipopt runs: it needs functions that do not change.
        """
        if not is_adaptive(self):
            return 0.0
        if isinstance(self.stress, StressOperators):
            return refit(self.ks, true_peaks(self.stress), damping)
        analysis, own = self.analysis(), self.rom.structure.material.stress_limit
        limit = analysis.structure.material.stress_limit * (settings_of(self)["working_limit"] or own) / own
        return refit(self.ks, analysis.peak_stresses.max(axis=1) / limit, damping)


def has_alpha(group: LatticeGroup) -> bool:
    """Whether ``log_alpha`` exists, which it need not if ``ks`` was replaced."""
    return isinstance(group.ks, KSAggregates)


def is_adaptive(group: LatticeGroup) -> bool:
    return settings_of(group)["normalization"] == "adaptive" and has_alpha(group)
