"""The six steps, and how a replaced one shares its options with the group."""

import copy
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from om_cwrom.base.errors import InputError, InputWarning, suggest
from om_cwrom.components.assembly import SchurAssembly
from om_cwrom.components.ks import KSAggregates, initial_log_alpha
from om_cwrom.components.mass import Mass
from om_cwrom.components.simp import SimpScaling
from om_cwrom.components.solve import SchurSolve
from om_cwrom.components.stress import StressOperators
from om_cwrom.core.model import port_model_of
from om_cwrom.model.hosting import note_owner
from om_cwrom.model.plugin import blamed, labelled

STEPS = {
    "simp": SimpScaling,
    "assembly": SchurAssembly,
    "solve": SchurSolve,
    "stress": StressOperators,
    "ks": KSAggregates,
    "mass": Mass,
}
# For each step: its options that stand for a setting of the whole group, and the setting's name.
SHARED = {
    "stress": {
        "regions": "regions",
        "p": "p",
        "seed": "seed",
        "working_limit": "working_limit",
        "tolerance": "stress_tolerance",
        "points": "stress_points",
    },
    "ks": {"regions": "regions", "p": "p", "normalization": "normalization", "log_alpha": "log_alpha"},
}

_GIVEN: WeakKeyDictionary[System, dict[str, Any]] = WeakKeyDictionary()  # so that a second setup is like the first
_ON_STEPS: WeakKeyDictionary[System, dict[str, Any]] = WeakKeyDictionary()  # for each group


def chosen_steps(group: System) -> dict[str, System]:
    """The six steps, with those of the group's ``steps`` option and of its plug-ins in place of the standard ones."""
    replacements = dict(group.options["steps"])
    owners: dict[str, str] = {}
    for label, plugin in labelled(group.options["plugins"]):
        with blamed(label):
            offered = plugin.steps()
            if twice := set(offered) & set(replacements):
                raise InputError(f"the step '{twice.pop()}' is already replaced")
            replacements |= offered
            owners |= dict.fromkeys(offered, label)
    for name in set(replacements) - set(STEPS):
        raise InputError(f"there is no step '{name}'; {suggest(name, STEPS)}", "steps")
    steps = {
        name: step() if isinstance(step, type | partial) else step for name, step in (STEPS | replacements).items()
    }
    for name, label in owners.items():
        note_owner(steps[name], label)
    return steps


def share_settings(group: System, steps: Mapping[str, System]) -> None:
    """Give each step the model, and the settings that it has options for."""
    _ON_STEPS[group] = _chosen_on_steps(group, steps)
    rom, settings = group.options["rom"], settings_of(group)
    system = port_model_of(rom).system.fresh()  # so that two groups on one model do not undo each other's factor
    if "log_alpha" not in settings:
        aggregation = (settings[name] for name in ("regions", "p", "seed", "working_limit", "stress_points"))
        settings["log_alpha"] = initial_log_alpha(rom, system, *aggregation)
    for name, step in steps.items():
        shared = {option: settings[setting] for option, setting in SHARED.get(name, {}).items()}
        _give(step, {"rom": rom} | shared | ({"system": system} if name in ("assembly", "solve", "stress") else {}))


def settings_of(group: System) -> dict[str, Any]:
    """The group's options that its steps share, with those that were set on a replaced step in their place."""
    names = {setting for shared in SHARED.values() for setting in shared.values()}
    return {name: group.options[name] for name in sorted(names) if name in group.options} | _ON_STEPS.get(group, {})


def _give(step: System, values: Mapping[str, Any]) -> None:
    """Set those of the options that the step declares."""
    own = _chosen(step)
    given = _GIVEN.setdefault(step, {})
    for name, value in values.items():
        if name in step.options:
            step.options[name] = value
            if name not in own:
                given[name] = step.options[name]


def _chosen(system: System) -> dict[str, Any]:
    """The options that the user has set to something other than their defaults."""
    fresh = copy.copy(system)
    fresh.options = om.OptionsDictionary()
    fresh.initialize()
    defaults, values = _values(fresh) | _GIVEN.get(system, {}), _values(system)
    return {name: values[name] for name in fresh.options if name in values and not _same(values[name], defaults, name)}


def _values(system: System) -> dict[str, Any]:
    values = {}
    for name in system.options:
        try:
            values[name] = system.options[name]
        except RuntimeError:  # it is required, and not yet set
            continue
    return values


def _same(value: Any, others: Mapping[str, Any], name: str) -> bool:
    return name in others and (value is others[name] or np.array_equal(value, others[name]))


def _chosen_on_steps(group: System, steps: Mapping[str, System]) -> dict[str, Any]:
    """The group's settings that were made on a step instead. Such a value holds for all the steps."""
    found: dict[str, Any] = {}
    for name, shared in SHARED.items():
        for option, value in _chosen(steps[name]).items():
            if (setting := shared.get(option)) is None:
                continue
            if setting in found and not _same(value, found, setting):
                raise InputError(f"'stress' has {option} = {found[setting]!r} and 'ks' has {value!r}", "steps")
            if setting in (ours := _chosen(group)) and setting not in found and not _same(value, ours, setting):
                warnings.warn(
                    f"{setting}: the step '{name}' has its own {value!r}, which is used in place of the group's "
                    f"{ours[setting]!r}",
                    InputWarning,
                    stacklevel=2,
                )
            found[setting] = value
    return found
