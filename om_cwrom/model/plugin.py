"""The plug-in contract: a constraint that joins the model, and still holds in the final design."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, count
from typing import Any

from om_cwrom.base.errors import InputError
from om_cwrom.base.settings import normal_name
from om_cwrom.core.model import Analysis
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.verdict import Verdict


class Plugin:
    """Subclass this and override what you need: a constraint needs ``setup`` and ``check``."""

    @property
    def name(self) -> str:
        """Its name in messages and results: by default the class name in lower case."""
        return normal_name(type(self).__name__)

    def setup(self, group: Any) -> None:
        """Add subsystems and constraints to the ``LatticeGroup``, after its six steps."""

    def setup_sizing(self, group: Any) -> None:
        """Add the same to a ``SizingGroup``. Without this, sizing follows ``check`` by differences."""

    def check(self, analysis: Analysis) -> Verdict | None:
        """Judge a solid design. The search calls this with reduced models, and last at full order."""
        return None

    def report(self, analysis: Analysis) -> Mapping[str, str] | None:
        """Labelled lines of plain text for this plug-in's section of the report."""
        return None

    def steps(self) -> Mapping[str, Any]:
        """Replacements for standard steps, as for ``LatticeGroup``'s ``steps`` option."""
        return {}

    def restrict(self, structure: Any) -> Restriction | None:
        """Instances of the ground structure that must stay, must go, or must match another."""
        return None

    def objective(self, analysis: Analysis) -> float | None:
        """A positive quantity to minimize in place of mass. ``setup`` must then add it as the objective."""
        return None


METHODS = "setup", "setup_sizing", "check", "report", "steps", "restrict", "objective"


class PluginError(InputError):
    """A plug-in could not be loaded, or raised an exception."""


@contextmanager
def blamed(name: str) -> Iterator[None]:
    """Turn whatever a plug-in raises into a :class:`PluginError` that names it."""
    try:
        yield
    except (PluginError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise PluginError(f"plug-in '{name}' failed: {cause}") from error


def plugins_in(given: Iterable[Plugin]) -> tuple[Plugin, ...]:
    """What a user passed as ``plugins``, checked. It is read once, since it may be an iterator."""
    if not isinstance(given, Iterable):
        raise InputError(f"must be a list of Plugin objects, got {given!r}", "plugins")
    labels(plugins := tuple(given))
    return plugins


def labels(plugins: Sequence[Plugin]) -> list[str]:
    """A distinct name for each plug-in: the second ``displacement`` is ``displacement_2``."""
    for plugin in plugins:
        if not isinstance(plugin, Plugin):
            raise InputError(f"must be Plugin objects, got {plugin!r}", "plugins")
    taken = ["simp", "assembly", "solve", "stress", "ks", "mass", "restrict", "self_weight"]
    found: list[str] = []
    for plugin in plugins:
        candidates = chain([plugin.name], (f"{plugin.name}_{number}" for number in count(2)))
        found.append(next(label for label in candidates if label not in taken and label not in found))
    return found


def labelled(plugins: Sequence[Plugin]) -> list[tuple[str, Plugin]]:
    return list(zip(labels(plugins), plugins, strict=True))


def not_among(plugins: Sequence[Plugin], others: Sequence[object]) -> list[Plugin]:
    """By identity, since two plug-ins that are equal are still two."""
    return [plugin for plugin in plugins if not any(plugin is other for other in others)]


def overrides(plugin: Plugin, method: str) -> bool:
    """In its class, or on the object itself."""
    return getattr(getattr(plugin, method), "__func__", None) is not getattr(Plugin, method)


def restrictions_of(plugins: Sequence[Plugin], structure: AnyStructure) -> list[Restriction]:
    """As each plug-in gives them. One that cannot be met is blamed on its plug-in."""
    found = []
    for label, plugin in labelled(plugins):
        with blamed(label):
            if (restriction := plugin.restrict(structure)) is not None:
                Restriction.merged([restriction], structure)  # which raises if it contradicts itself
                found.append(restriction)
    return found


def joint_restriction(plugins: Sequence[Plugin], structure: AnyStructure) -> Restriction | None:
    """All the plug-ins' restrictions as one, or None if there are none."""
    found = restrictions_of(plugins, structure)
    return Restriction.merged(found, structure) if found else None
