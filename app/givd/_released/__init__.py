"""Keeps the import paths of the first release working.

`table` says where each module and name went. Where a name's meaning was merged into something else,
the table points to a forwarder in this package. No other code in givd uses any of it.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from givd._released.table import MODULES, NAMES


def _forwarding(module_name: str) -> ModuleType:
    """A module that looks up the names it lacks in the table."""
    moved = NAMES.get(module_name, {})

    def look_up(name: str) -> object:
        if name in moved:
            path, _, new_name = moved[name].partition(":")
            return getattr(import_module(path), new_name or name)
        successor = MODULES.get(module_name)
        if name == "__all__":
            homes = [module, import_module(successor)] if successor else [module]
            return [*(own for home in homes for own in vars(home) if own[0] != "_"), *moved]
        # `from package import submodule` asks here first.
        folder = vars(module).get("__path__")
        is_submodule = folder and PathFinder.find_spec(f"{module_name}.{name}", folder)
        is_forwarded = successor and not name.startswith("_") and not is_submodule
        if is_forwarded and hasattr(home := import_module(str(successor)), name):
            return getattr(home, name)
        raise AttributeError(f"module {module_name!r} has no attribute {name!r}")

    module = ModuleType(module_name)
    vars(module)["__getattr__"] = look_up
    return module


class _Loader(SourceFileLoader):
    """For a module that still exists and has lost names or, with no path, for one that is gone."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _forwarding(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        if "__all__" in vars(module):
            # A module that became a package has by now imported its successor, if it ever will.
            successor = sys.modules.get(MODULES.get(self.name, ""))
            inherited = [name for name in vars(successor or object) if name[0] != "_"]
            vars(module)["__all__"] = [*module.__all__, *inherited, *NAMES.get(self.name, ())]


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MODULES and name not in NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _Loader(name, ""))
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.origin)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder)
