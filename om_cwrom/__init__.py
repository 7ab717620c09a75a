"""Minimum-mass, stress-constrained lattice design on component-wise reduced models, in OpenMDAO.

The names in ``__all__`` are the public API. Submodules may change between releases.
"""

import importlib.util
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from om_cwrom.api import *  # noqa: F403
    from om_cwrom.api import __all__ as __all__

    __version__: str


class _Package(ModuleType):
    """A package that imports a submodule when it is first used as an attribute."""

    def __getattr__(self, name: str) -> Any:
        path = f"{self.__name__}.{name}"
        if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(path):
            return importlib.import_module(path)
        raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'", name=name, obj=self)

    def __setattr__(self, name: str, value: Any) -> None:
        # This is how an import binds a subpackage, so those that were imported by name become lazy too.
        if type(value) is ModuleType and value.__name__ == f"{self.__name__}.{name}" and hasattr(value, "__path__"):
            value.__class__ = _Package
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple:
        # cloudpickle sends the modules that a function uses by name, but only those of the plain type.
        return importlib.import_module, (self.__name__,)


class _Root(_Package):
    """Imports the public names on first use. The command must handle Ctrl-C before that second is spent."""

    def __getattr__(self, name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("om-cwrom")
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_") and name != "__all__":
                raise
        api = importlib.import_module("om_cwrom.api")
        vars(self).update({key: getattr(api, key) for key in ("__all__", *api.__all__) if key not in vars(self)})
        return vars(self)[name] if name in vars(self) else super().__getattr__(name)

    def __dir__(self) -> list[str]:
        return sorted({*self.__all__, "__version__", *vars(self)})


sys.modules[__name__].__class__ = _Root
