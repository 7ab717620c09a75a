"""The plug-ins shipped with om-cwrom. They use its public API alone, so any of them can be copied and changed."""

from om_cwrom_plugins.buckling import Buckling
from om_cwrom_plugins.compliance import Compliance, MinCompliance
from om_cwrom_plugins.displacement import Displacement
from om_cwrom_plugins.frequency import Frequency
from om_cwrom_plugins.ramp import Ramp
from om_cwrom_plugins.regions import Empty, Solid, Symmetry

__all__ = [
    "Buckling",
    "Compliance",
    "Displacement",
    "Empty",
    "Frequency",
    "MinCompliance",
    "Ramp",
    "Solid",
    "Symmetry",
]
