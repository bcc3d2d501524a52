"""Lets pickles and zips of earlier releases find the classes that have since moved.

A pickle names each class by the module in which it lay. Those modules are made up on demand.
"""

import importlib.abc
import pkgutil
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Moved(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Maps modules that no longer exist to those in which their classes lie now."""

    def __init__(self, modules: Mapping[str, tuple[str, ...]], **renamed: str) -> None:
        self._modules, self._renamed = modules, renamed

    def install(self) -> None:
        sys.meta_path.append(self)  # last, so that it never hides a real module

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_package = any(old.startswith(f"{name}.") for old in self._modules)
        known = name in self._modules or (is_package and "." in name)
        return ModuleSpec(name, self, is_package=is_package) if known else None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            name = self._renamed.get(name, name)
            for place in self._modules.get(module.__name__, ()) if name[0].isupper() else ():
                if hasattr(now := pkgutil.resolve_name(place), name):
                    return getattr(now, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = find


_ONE_USER = "bdris_gym.physics.one_user"
MOVED = Moved(
    {
        # 0.1.0
        "bdris_gym._settings.scenario": ("bdris_gym.worlds.scenarios",),
        "bdris_gym._physics.protocols": (f"{_ONE_USER}.protocols",),
        "bdris_gym._physics.detection": (f"{_ONE_USER}.detection",),
        # 0.2.0 and 0.3.0
        "bdris_gym.physics.radio": (f"{_ONE_USER}.protocols",),
        "bdris_gym.physics.detection": (f"{_ONE_USER}.detection",),
    }
)
