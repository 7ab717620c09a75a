"""The paper's model as one OpenMDAO group."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.components.base import MATERIAL_UNITS, RomComponent, UsesRom
from om_cwrom.components.internals import is_connected, own_responses, promotion_of
from om_cwrom.components.ks import KSAggregates, initial_log_alpha
from om_cwrom.components.restrict import RestrictedDensity
from om_cwrom.components.self_weight import SelfWeight
from om_cwrom.components.stress import StressOperators
from om_cwrom.plugin import Plugin, blamed, joint_restriction, labels
from om_cwrom.rom.interpolation import weight
from om_cwrom.rom.model import Analysis, core_of, restated
from om_cwrom.rom.watching import announce
from om_cwrom.steps import SHARED, STEPS, chosen_on_steps, give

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
    of the physical density: ``"rho"``, unless a plug-in restricts it. The inputs ``forces``, ``thickness``,
    ``youngs_modulus`` and ``stress_limit`` start at the structure's own values, and may be set or connected.
    """

    def __init__(self, **options: Any) -> None:
        auto_order = options.pop("auto_order", True)
        super().__init__(**options)
        # The steps are added in setup, so a component that was added before would run ahead of them.
        self.options["auto_order"] = auto_order
        self._on_steps: dict[str, Any] = {}

    def initialize(self) -> None:
        super().initialize()
        declare = self.options.declare
        declare("regions", 10, types=(int, np.integer), lower=1, desc="Random aggregation regions.")
        self.declare_positive("p", 15.0, None, "The KS multiplier.")
        declare("seed", 0, types=(int, np.integer), lower=0, desc="Seeds the regions.")
        self.declare_positive("working_limit", None, "Pa", "For the optimizer; by default the material's limit.")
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
        self._system = core_of(rom).new_system()
        steps = {name: replacements.get(name, standard) for name, standard in STEPS.items()}
        steps = {name: step() if isinstance(step, type | partial) else step for name, step in steps.items()}
        self._on_steps = chosen_on_steps(self, steps)
        settings = self._settings
        if "log_alpha" not in settings:
            aggregation = (settings[name] for name in ("regions", "p", "seed", "working_limit"))
            settings["log_alpha"] = initial_log_alpha(rom, self._system, *aggregation)
        for name, step in steps.items():
            system = {"system": self._system} if name in ("assembly", "solve") else {}
            give(step, {"rom": rom} | system | {key: settings[ours] for key, ours in SHARED.get(name, {}).items()})
            if name in owners:
                _OWNERS[step] = owners[name]
            self._add(name, step, reads_density=name in ("simp", "mass"))
            if name == "simp" and rom.structure.body_forces:
                self._add("self_weight", SelfWeight(rom=rom), reads_density=True)

        self._added: dict[str, str] = {}  # the plug-in of each subsystem that one added
        self._plugin_responses: list[tuple[str, dict[str, Any]]] = []
        for label, plugin in plugins:
            systems, responses = set(self._subsystems_allprocs), set(self._responses)
            with blamed(label):
                plugin.setup(self)
            for name in [name for name in self._subsystems_allprocs if name not in systems]:
                _OWNERS[getattr(self, name)] = self._added[name] = label
            self._note_responses(label, self, [meta for key, meta in self._responses.items() if key not in responses])

    def _note_responses(self, label: str, system: System, responses: Iterable[dict[str, Any]]) -> None:
        """Copies of what a plug-in added, from which finishing can tell whether the user has changed it since."""
        self._plugin_responses += [(label, meta | {"parent": system.pathname}) for meta in responses]

    def _configure(self) -> None:
        super()._configure()
        for name, label in self._added.items():
            child = getattr(self, name)
            for system in child.system_iter(include_self=True):
                self._note_responses(label, system, own_responses(system).values())
            self._share_material(child)

    def _share_material(self, child: System) -> None:
        """A block that a plug-in gives only ``state`` must follow the material too, or it would be wrong in silence."""
        inputs, start = child.get_io_metadata("input", metadata_keys=[]), len(child.pathname) + 1
        wanted = {}
        for block in child.system_iter(include_self=True, typ=RomComponent):
            for material in block._powers if block.rom is self.rom else ():
                wanted[inputs[f"{block.pathname}.{material}"[start:]]["prom_name"]] = material
        for name, material in wanted.items():
            promoted = promotion_of(child, name) in ("by name", *["by pattern"] * (name == material))
            if not promoted and not is_connected(self, f"{child.name}.{name}"):
                self.promotes(child.name, inputs=[(name, material)])

    @property
    def _settings(self) -> dict[str, Any]:
        """The options that the steps share, with those that were set on a replaced step in their place."""
        names = ("regions", "p", "seed", "working_limit", "stress_tolerance", "normalization")
        return {name: self.options[name] for name in names} | self._on_steps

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
    def _is_adaptive(self) -> bool:
        return self._settings["normalization"] == "adaptive" and self._has_alpha

    def analysis(self) -> Analysis:
        """The state of the last run, from which to read stresses and displacements."""
        announce(self)
        structure = self.rom.structure
        names = {meta["prom_name"] for meta in self.get_io_metadata("input", metadata_keys=[]).values()}
        driven = {name: self.get_val(name, units).item() for name, units in MATERIAL_UNITS.items() if name in names}
        material = structure.material.model_copy(update=driven)
        rom = restated(
            self.rom, structure.restated(material, self.get_val("forces", "N") if "forces" in names else None)
        )
        if structure.body_forces:
            weights = self.get_val("weight_scale") * structure.material.thickness / material.thickness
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
        if not self._is_adaptive:
            return 0.0
        if isinstance(self.stress, StressOperators):
            return self.ks._refit(self.stress._true_peaks(), damping)
        analysis, own = self.analysis(), self.rom.structure.material.stress_limit
        limit = analysis.structure.material.stress_limit * (self._settings["working_limit"] or own) / own
        return self.ks._refit(analysis.peak_stresses.max(axis=1) / limit, damping)
