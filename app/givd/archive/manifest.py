"""What was made and from what: the manifests for people, and the records by which runs resume."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from givd import installs
from givd.archive.plan import Day, date_of, rows_folder
from givd.archive.sources import Source
from givd.archive.survey import Item, Survey
from givd.archive.workspace import HIDDEN, Workspace, sha256
from givd.gnss.geometry import Site

MANIFEST = "manifest.json"
RECORDS = f"{HIDDEN}/days"


def day_manifest_name(day: int) -> str:
    return f"manifests/{date_of(day)}.json"


@dataclass(frozen=True)
class DayRecord:
    day: int
    key: str  # of all that its products depend on
    settings: dict[str, Any]
    version: str
    sources: tuple[str, ...]  # the addresses of its observations
    files: dict[str, tuple[str, str]] = field(default_factory=dict)  # SHA-256 and stamp, by name
    stations: int = 0
    failures: tuple[str, ...] = ()
    warnings: int = 0

    @classmethod
    def load(cls, workspace: Workspace, date: str) -> Self | None:
        return workspace.load(f"{RECORDS}/{date}", cls)

    def saved(self, workspace: Workspace) -> Self:
        """In place of the day's last record, whose other files are removed."""
        if last := self.load(workspace, date_of(self.day)):
            for name in last.files.keys() - self.files.keys():
                workspace.remove(name)
        workspace.save(f"{RECORDS}/{date_of(self.day)}", self)
        return self

    def verified(self, workspace: Workspace) -> Self | None:
        """None if a file is gone or damaged. Only those that were touched since are read."""
        files = {}
        for name, (digest, stamp) in self.files.items():
            if not (now := workspace.stamp(name)):
                return None
            if now != stamp and sha256(workspace.read(name) or b"") != digest:
                return None
            files[name] = digest, now
        return replace(self, files=files)

    def withdraw(self, workspace: Workspace) -> None:
        for name in self.files:
            workspace.remove(name)
        workspace.remove(f"{RECORDS}/{date_of(self.day)}")

    def forget_rows(self, workspace: Workspace) -> None:
        workspace.prune(rows_folder(self.day), ())

    def entry(self) -> dict[str, Any]:
        products = sorted(self.files.keys() - {day_manifest_name(self.day)})
        counts = {"stations": self.stations, "warnings": self.warnings}
        return {"manifest": day_manifest_name(self.day), "products": products, **counts}


def day_manifest(
    day: Day,
    neighbours: Sequence[int],
    record: DayRecord,
    files: Mapping[str, bytes],
    sites: Mapping[str, Site],
    left_out: Sequence[str],
    routine: Sequence[str],
) -> dict[str, bytes]:
    def listed(items: Iterable[Item]) -> list[dict[str, str]]:
        distinct = dict.fromkeys((item.name, item.sha256) for item in items)
        return [{"name": name, "sha256": digest} for name, digest in distinct]

    document = {
        "product": "final",
        "date": date_of(day.day),
        "version": record.version,
        "settings": record.settings,
        "stations": {name: asdict(site) for name, site in sorted(sites.items())},
        "inputs": {
            "observations": listed(h.item for own in day.stations for h in own.holdings),
            "orbits": listed([*(i for own in day.stations for i in own.orbits), *day.navigation]),
            "biases": listed(day.biases),
            "neighbours": [date_of(other) for other in neighbours],
        },
        "products": {name: sha256(data) for name, data in sorted(files.items())},
        "left_out": left_out,
        "routine": routine,
    }
    return {day_manifest_name(day.day): _json(document)}


def write_manifest(
    workspace: Workspace,
    settings: Mapping[str, Any],
    surveys: Iterable[tuple[Source, Survey]],
    days: Mapping[int, Mapping[str, Any]],
    left_out: Sequence[str],
) -> None:
    """Only if it would differ."""
    inputs = [
        {"address": source.label, "sha256": survey.sha256}
        | ({"rows_left_at_midnight": survey.edge_rows} if survey.edge_rows else {})
        for source, survey in surveys
    ]
    document = {
        "product": "final",
        "version": installs.version(),
        "settings": settings,
        "left_out": left_out,
        "days": {date_of(day): days[day] for day in sorted(days)},
        "inputs": inputs,
    }
    if (data := _json(document)) != workspace.read(MANIFEST):
        workspace.write(MANIFEST, data)


def _json(document: object) -> bytes:
    return json.dumps(document, indent=1).encode() + b"\n"
