"""The surveys of earlier runs, so that a file is read only if it is new or has changed."""

import time
from collections.abc import Iterator

from givd import installs
from givd.archive.sources import Source
from givd.archive.survey import TYPES, Holding, Survey
from givd.archive.workspace import HIDDEN, Workspace, key_of

FOLDER = f"{HIDDEN}/catalogue"
SAVE_EVERY_S = 30.0


class Catalogue:
    def __init__(self, workspace: Workspace, *settings: object) -> None:
        """`settings` are whatever a survey depends on besides its file."""
        self._workspace, self._settings = workspace, (installs.version(), *settings)
        self._surveys, self._unsaved = dict[str, Survey](), dict[str, Survey]()
        self._saved_at_s = time.monotonic()
        for name in workspace.names(FOLDER):
            self._surveys |= workspace.load(f"{FOLDER}/{name}", *TYPES) or {}

    def get(self, source: Source) -> Survey | None:
        return self._surveys.get(self._key(source))

    def add(self, source: Source, survey: Survey) -> None:
        self._surveys[self._key(source)] = self._unsaved[self._key(source)] = survey
        if time.monotonic() > self._saved_at_s + SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        if self._unsaved:
            self._workspace.save(f"{FOLDER}/{key_of(*self._unsaved)}", self._unsaved)
        self._unsaved, self._saved_at_s = {}, time.monotonic()

    def forget(self, addresses: set[str]) -> None:
        """The surveys that rely on any of these files."""
        self._surveys = {
            key: survey
            for key, survey in self._surveys.items()
            if addresses.isdisjoint(self._places(survey))
        }

    def keep_only(self, sources: list[Source]) -> None:
        """As one file, and with only the copies that these need."""
        keys = sorted(self._surveys.keys() & map(self._key, sources))
        name, kept = key_of("all", *keys), {key: self._surveys[key] for key in keys}
        if list(self._workspace.names(FOLDER)) != [name]:
            self._workspace.save(f"{FOLDER}/{name}", kept)
            self._workspace.prune(FOLDER, {name})
        places = (place for survey in kept.values() for place in self._places(survey))
        self._workspace.prune(f"{HIDDEN}/copies", {own.rpartition("/")[2] for own in places})

    def _key(self, source: Source) -> str:
        return key_of(source, *self._settings)

    def _places(self, survey: Survey) -> Iterator[str]:
        for own in survey.found:
            if isinstance(own, Holding) and own.rows_sha256:
                yield self._workspace.copy_address(own.rows_sha256)
            else:
                yield own.item.place(self._workspace)
