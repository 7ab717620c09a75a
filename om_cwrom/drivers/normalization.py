"""The systems that a driver refits as it goes, and the recording of what it changes in them."""

from typing import Any

import openmdao.api as om

from om_cwrom.components.ks import KSAggregates
from om_cwrom.group import LatticeGroup


def adaptive_systems(model: om.Group) -> list[Any]:
    """Every system with an ``adapt`` method, except the steps that their own group refits."""
    steps = [group.ks for group in model.system_iter(include_self=True, typ=LatticeGroup)]
    systems = model.system_iter(include_self=True)
    return [system for system in systems if callable(getattr(system, "adapt", None)) and system not in steps]


def record_normalization(driver: Any, model: om.Group) -> None:
    """Have the driver record ``log_alpha``. It moves like a design variable, and ``load_case`` needs it."""
    if driver.recording_options["record_inputs"]:
        inputs = model.get_io_metadata("input", metadata_keys=[], return_rel_names=False)
        names = [inputs.get(f"{step.pathname}.log_alpha") for step in model.system_iter(typ=KSAggregates)]
        wanted = [*driver.recording_options["includes"], *(meta["prom_name"] for meta in names if meta)]
        driver.recording_options["includes"] = list(dict.fromkeys(wanted))
