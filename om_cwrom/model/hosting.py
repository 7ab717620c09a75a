"""What plug-ins add to a group, and whose each piece is."""

import traceback
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import openmdao.api as om
from openmdao.core.system import System

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.components.internals import is_connected, own_responses, promotion_of, subsystem_names
from om_cwrom.components.material import ModelComponent, ground_of
from om_cwrom.core.structure import AnyStructure
from om_cwrom.model.plugin import Plugin, blamed, labelled

_OWNERS: WeakKeyDictionary[System, str] = WeakKeyDictionary()  # the plug-in that each subsystem came from
_HOSTED: WeakKeyDictionary[System, list["Added"]] = WeakKeyDictionary()


class Added(NamedTuple):
    """What one plug-in added to a group: its subsystems' names, and its responses.

    Those are copies, as it declared them, so that a later change by the user shows.
    """

    plugin: Plugin
    label: str
    subsystems: list[str]
    responses: list[dict[str, Any]]


class PluginHost(om.Group):
    """A group that adds its steps in ``setup``, and has the option ``plugins``."""

    def __init__(self, **options: Any) -> None:
        auto_order = options.pop("auto_order", True)
        super().__init__(**options)
        # A component that was added before setup would run ahead of the steps.
        self.options["auto_order"] = auto_order

    def name_for(self, plugin: Plugin) -> str:
        """A name for a plug-in's subsystem that is its own, even if the same plug-in is used twice."""
        return next(label for label, other in labelled(self.options["plugins"]) if other is plugin)


def note_owner(system: System, label: str) -> None:
    _OWNERS[system] = label


@contextmanager
def plugins_blamed() -> Iterator[None]:
    """Name the plug-in if an exception passes through one of its subsystems, or OpenMDAO cannot connect them."""
    try:
        yield
    except Exception as error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if isinstance(system := frame.f_locals.get("self"), System) and system in _OWNERS:
                with blamed(_OWNERS[system]):
                    raise
        if not isinstance(error, InputError | SolveError) and (suspects := _being_set_up(error)):
            with blamed("' or '".join(suspects)):
                raise
        raise


def _being_set_up(error: Exception) -> list[str]:
    """The plug-ins of the Problem in whose set-up this was raised."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if isinstance(problem := frame.f_locals.get("self"), om.Problem) and frame.f_code.co_name.endswith("setup"):
            hosts = problem.model.system_iter(include_self=True, typ=PluginHost)
            return [added.label for host in hosts for added in _HOSTED.get(host, ())]
    return []


def set_up_plugins(group: om.Group, plugins: Sequence[Plugin], method: str = "setup") -> None:
    """Call this method of each one, and note what it adds."""
    records = _HOSTED[group] = []
    for label, plugin in labelled(plugins):
        systems, responses = subsystem_names(group), set(own_responses(group))
        with blamed(label):
            getattr(plugin, method)(group)
        records.append(Added(plugin, label, [name for name in subsystem_names(group) if name not in systems], []))
        records[-1].responses.extend(_copies(group, without=responses))
        for name in records[-1].subsystems:
            note_owner(getattr(group, name), label)


def configure_plugins(group: om.Group, ground: AnyStructure) -> None:
    """What needs the plug-ins' subsystems to be set up themselves."""
    for added in _HOSTED.get(group, ()):
        for child in (getattr(group, name) for name in added.subsystems):
            for system in child.system_iter(include_self=True):
                added.responses.extend(_copies(system))
            _share_material(group, child, ground)


def added_by_plugins(group: om.Group) -> list[Added]:
    return _HOSTED.get(group, [])


def _copies(system: System, without: Container[str] = ()) -> list[dict[str, Any]]:
    return [meta | {"parent": system.pathname} for key, meta in own_responses(system).items() if key not in without]


def _share_material(group: om.Group, child: System, ground: AnyStructure) -> None:
    """A block that a plug-in gives only the state must follow the material and the shape, or be wrong in silence."""
    inputs, start = child.get_io_metadata("input", metadata_keys=[]), len(child.pathname) + 1
    wanted = {}
    for block in child.system_iter(include_self=True, typ=ModelComponent):
        for material in (*block.material_powers, *block.shape_inputs) if ground_of(block) is ground else ():
            wanted[inputs[f"{block.pathname}.{material}"[start:]]["prom_name"]] = material
    for name, material in wanted.items():
        how = promotion_of(child, name)
        promoted = how == "by name" or (how == "by pattern" and name == material)
        if not promoted and not is_connected(group, f"{child.name}.{name}"):
            group.promotes(child.name, inputs=[(name, material)])
