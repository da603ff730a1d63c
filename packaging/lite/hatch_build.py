"""Takes givd's source from the repository, or from the source archive's copy of it.

A symbolic link would be shorter, but git on Windows checks one out as a text file.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Each folder's place in the repository and the source archive, and its place in the wheel.
FOLDERS = {"app/givd": "givd", "migrations": "givd/migrations"}


class SourceHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root).resolve()
        is_archive = (here / "PKG-INFO").exists()
        root = here if is_archive else here.parent.parent
        if not (root / "app/givd").is_dir():
            raise FileNotFoundError(
                f"{root} has no app/givd. Build givd-lite within a whole checkout of givd."
            )
        for folder, in_wheel in FOLDERS.items():
            place = in_wheel if self.target_name == "wheel" else folder
            build_data["force_include"][str(root / folder)] = place
