"""The systems that a driver refits as it goes, and the recording of what it changes in them."""

from typing import Any

import openmdao.api as om

from om_cwrom.components.ks import KSAggregates
from om_cwrom.model.group import LatticeGroup
from om_cwrom.model.normalization import HandWired


def adaptive_systems(model: om.Group) -> list[Any]:
    """Every system with an ``adapt`` method, and every pair of steps wired by hand that adapts."""
    grouped = [group.ks for group in model.system_iter(include_self=True, typ=LatticeGroup)]
    by_hand = [HandWired.of(ks) for ks in model.system_iter(typ=KSAggregates) if ks not in grouped]
    return [
        each for each in (*model.system_iter(include_self=True), *by_hand) if callable(getattr(each, "adapt", None))
    ]


def record_normalization(driver: Any, model: om.Group) -> None:
    """Have the driver record ``log_alpha``. It moves like a design variable, and ``load_case`` needs it."""
    if driver.recording_options["record_inputs"]:
        inputs = model.get_io_metadata("input", metadata_keys=[], return_rel_names=False)
        names = [inputs.get(f"{step.pathname}.log_alpha") for step in model.system_iter(typ=KSAggregates)]
        wanted = [*driver.recording_options["includes"], *(meta["prom_name"] for meta in names if meta)]
        driver.recording_options["includes"] = list(dict.fromkeys(wanted))
