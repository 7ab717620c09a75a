"""The paper's model as one OpenMDAO group."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.components.assembly import SchurAssembly
from om_cwrom.components.base import UsesRom, positive
from om_cwrom.components.ks import KSAggregates
from om_cwrom.components.mass import Mass
from om_cwrom.components.restrict import RestrictedDensity
from om_cwrom.components.self_weight import SelfWeight
from om_cwrom.components.simp import SimpScaling
from om_cwrom.components.solve import SchurSolve
from om_cwrom.components.stress import StressOperators
from om_cwrom.plugin import Plugin, blamed, joint_restriction, labels
from om_cwrom.rom.aggregation import log_sum_exp
from om_cwrom.rom.analysis import Analysis

STEPS = {
    "simp": SimpScaling,
    "assembly": SchurAssembly,
    "solve": SchurSolve,
    "stress": StressOperators,
    "ks": KSAggregates,
    "mass": Mass,
}


_OWNERS: WeakKeyDictionary[System, str] = WeakKeyDictionary()  # the plug-in that each subsystem came from


@contextmanager
def plugins_blamed() -> Iterator[None]:
    """Name the plug-in if an exception passes through one of its subsystems."""
    try:
        yield
    except Exception as error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if isinstance(system := frame.f_locals.get("self"), System) and system in _OWNERS:
                with blamed(_OWNERS[system]):
                    raise
        raise


class LatticeGroup(UsesRom, om.Group):
    """From ``rho`` to ``mass``, ``mass_fraction`` and ``stress_ks``, in six steps with promoted variables.

    Its total derivatives in reverse mode are the paper's adjoint. ``density`` is the promoted name
    of the physical density: ``"rho"``, unless a plug-in restricts it.
    """

    def initialize(self) -> None:
        super().initialize()
        declare = self.options.declare
        declare("regions", 10, types=(int, np.integer), lower=1, desc="Random aggregation regions.")
        declare("p", 15.0, check_valid=positive, desc="The KS multiplier.")
        declare("seed", 0, types=(int, np.integer), lower=0, desc="Seeds the regions.")
        declare("working_limit", None, check_valid=positive, desc="In Pa; by default the material's limit.")
        declare("normalization", "adaptive", values=("adaptive", "initial"), desc="Whether adapt() refits alpha.")
        declare(
            "stress_tolerance",
            0.0,
            lower=0.0,
            desc="Relative error allowed in the KS integrals, to skip void.",
        )
        declare("plugins", (), types=(list, tuple), recordable=False, desc="Plugin objects.")
        declare("steps", {}, types=dict, recordable=False, desc="Step name to the system, or its class, to use.")

    def setup(self) -> None:
        rom, options = self.rom, self.options
        plugins = list(zip(labels(options["plugins"]), options["plugins"], strict=True))
        replacements = dict(options["steps"])
        owners: dict[str, str] = {}
        for label, plugin in plugins:
            with blamed(label):
                steps = plugin.steps()
                if twice := set(steps) & set(replacements):
                    raise InputError(f"the step '{twice.pop()}' is already replaced")
                replacements |= steps
                owners |= dict.fromkeys(steps, label)
        for name in set(replacements) - set(STEPS):
            raise InputError(f"there is no step '{name}'; {suggest(name, STEPS)}", "steps")

        self.density = "rho"
        if (restriction := joint_restriction(options["plugins"], rom.structure)) is not None:
            self.add_subsystem("restrict", RestrictedDensity(rom=rom, restriction=restriction), promotes=["*"])
            self.density = "density"
        # Its own factor, so that two groups on one model do not undo each other's.
        self._system = rom._new_system()
        aggregation = {"regions": options["regions"], "p": options["p"]}
        offered = {
            "assembly": {"system": self._system},
            "solve": {"system": self._system},
            "stress": aggregation
            | {
                "seed": options["seed"],
                "working_limit": options["working_limit"],
                "tolerance": options["stress_tolerance"],
            },
            "ks": aggregation | {"log_alpha": self._initial_log_alpha()},
        }
        for name, standard in STEPS.items():
            step = replacements.get(name, standard)
            step = step() if isinstance(step, type | partial) else step
            for option, value in {"rom": rom, **offered.get(name, {})}.items():
                if option in step.options:
                    step.options[option] = value
            if name in owners:
                _OWNERS[step] = owners[name]
            self._add(name, step, reads_density=name in ("simp", "mass"))
            if name == "simp" and rom.structure.body_forces:
                self._add("self_weight", SelfWeight(rom=rom), reads_density=True)
        for label, plugin in plugins:
            before = set(self._subsystems_allprocs)
            with blamed(label):
                plugin.setup(self)
            for name in set(self._subsystems_allprocs) - before:
                _OWNERS[getattr(self, name)] = label

    def name_for(self, plugin: Plugin) -> str:
        """A name for a plug-in's subsystem that is its own, even if the same plug-in is used twice."""
        plugins = self.options["plugins"]
        return next(label for label, other in zip(labels(plugins), plugins, strict=True) if other is plugin)

    def _add(self, name: str, step: Any, reads_density: bool) -> None:
        renamed = [("rho", self.density)] if reads_density and self.density != "rho" else []
        self.add_subsystem(name, step, promotes_inputs=[*renamed, "*"], promotes_outputs=["*"])

    @property
    def state(self) -> list[str]:
        """The promoted names that fix the displacement: ``U``, and with body forces ``bubble_scale``."""
        return ["U", "bubble_scale"] if self.rom.structure.body_forces else ["U"]

    @property
    def _has_alpha(self) -> bool:
        """Whether ``log_alpha`` exists, which it need not if ``ks`` was replaced."""
        return isinstance(self.ks, KSAggregates)

    @property
    def _limit(self) -> float:
        return self.options["working_limit"] or self.rom.structure.material.stress_limit

    def _initial_log_alpha(self) -> np.ndarray:
        """The paper's ln α for each load case: the largest that keeps every g conservative when solid."""
        rom, solid = self.rom, np.ones(len(self.rom.structure))
        aggregator = rom._aggregator(self.options["regions"], self.options["seed"])
        gain = solid * self.options["p"] * rom.structure.material.stress_limit / self._limit
        values = []
        for case, state in enumerate(rom._solve(self._system, solid, solid, solid).U):
            found = aggregator.integrate(
                state, gain, *((rom._bubbles[case], solid) if rom.structure.body_forces else ())
            )
            filled = found.logs.max(axis=1) > -600  # very small meshes can leave a region without elements
            values.append((log_sum_exp(found.logs)[0] - found.tops.max(axis=1))[filled].min(initial=0.0))
        return np.array(values)

    def analysis(self) -> Analysis:
        """The state of the last run, from which to read stresses and displacements."""
        stiffness, relaxation = (self.get_val(name).copy() for name in ("stiffness_scale", "relaxation"))
        weight = self.get_val("weight_scale").copy() if self.rom.structure.body_forces else np.zeros_like(stiffness)
        return Analysis(self.rom, self.get_val("U").copy(), stiffness, relaxation, weight)

    def adapt(self, damping: float = 1.0) -> float:
        """Refit α so that the largest ``stress_ks`` of each load case reads the true peak at the last run.

        ``damping`` is the share of the correction to make. Returns by how much, in limits, the true peak
        exceeded the largest ``stress_ks`` before; 0 with ``normalization="initial"``. Run the model again
        afterwards. Never call this while Ipopt runs: it needs functions that do not change.
        """
        if self.options["normalization"] != "adaptive" or not self._has_alpha:
            return 0.0
        standard = isinstance(self.stress, StressOperators)
        wanted = self.stress.hottest() if standard else np.ones(len(self.rom.structure), bool)
        peaks = self.analysis()._peak_stresses(wanted).max(axis=1) / self._limit
        readings = self.get_val("stress_ks").reshape(len(peaks), -1).max(axis=1)
        self.set_val("log_alpha", self.get_val("log_alpha") - damping * self.options["p"] * (peaks - readings))
        return float(peaks.max() - readings.max())
