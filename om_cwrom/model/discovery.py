"""Finding plug-ins: by entry point, or in files that the user names. A case file never names a path."""

import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from om_cwrom.base.errors import InputError, suggest
from om_cwrom.base.settings import normal_name
from om_cwrom.model.plugin import Plugin, PluginError, blamed

ENTRY_POINT_GROUP = "om_cwrom.plugins"

_loaded: dict[Path, dict[str, type[Plugin]]] = {}


def plugins_in_files(paths: Sequence[str | os.PathLike]) -> dict[str, type[Plugin]]:
    """Run each Python file, once, and collect the plug-in classes that it defines."""
    found: dict[str, type[Plugin]] = {}
    for path in (Path(path).resolve() for path in paths):
        if path not in _loaded:
            with blamed(path.name):
                spec = importlib.util.spec_from_file_location(f"om_cwrom_user_{len(_loaded)}_{path.stem}", path)
                if spec is None or spec.loader is None or not path.is_file():
                    raise InputError(f"{path} is not a Python file")
                module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
            classes = [c for c in vars(module).values() if inspect.isclass(c) and c.__module__ == spec.name]
            _loaded[path] = {_name_of(c): c for c in classes if issubclass(c, Plugin)}
        found |= _loaded[path]
    return found


def _name_of(plugin: type[Plugin]) -> str:
    name = inspect.getattr_static(plugin, "name")
    return normal_name(name if isinstance(name, str) else plugin.__name__)


def make_plugin(table: Mapping[str, Any], extra: Mapping[str, type[Plugin]]) -> Plugin:
    """The plug-in that a ``[[constraints]]`` table names. Only that one is imported."""
    options = {normal_name(key): value for key, value in table.items()}
    if not isinstance(name := normal_name(options.pop("name", None)), str):
        raise InputError("is required, as text", "name")
    installed = {normal_name(entry.name): entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in extra and name not in installed:
        raise InputError(f"there is no plug-in '{name}'; {suggest(name, {*installed, *extra})}", "name")
    with blamed(name):
        factory: Callable[..., Plugin] = extra[name] if name in extra else installed[name].load()
        parameters = inspect.signature(factory).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        for key in options:
            if key not in parameters:
                raise InputError(f"unknown key for plug-in '{name}'; {suggest(key, parameters)}", key)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and parameter.kind < parameter.VAR_KEYWORD and key not in options:
            raise InputError(f"is required by plug-in '{name}'", key)
    try:
        with blamed(name):
            plugin = factory(**options)
            if not isinstance(plugin, Plugin):
                raise TypeError(f"{factory!r} does not make a Plugin")
    except PluginError as error:
        raise (error.__cause__ if isinstance(error.__cause__, InputError) else error) from None
    return plugin
