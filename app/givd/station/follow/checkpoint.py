"""What the ingestor keeps across a restart."""

import io
import json
import zipfile
from dataclasses import astuple, dataclass, field
from typing import Any, Self

import numpy as np

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.observations import Link, Observations
from givd.gnss.tracks import Track
from givd.station.delivery.ledger import Ledger, SentSpan
from givd.station.follow.products import Cover

_FORMAT = 1


@dataclass(frozen=True)
class Wait:
    """A file with epochs that no orbit covers yet."""

    since_s: float
    gaps: dict[str, list[float]]  # for each satellite, a few of those epochs


@dataclass
class Checkpoint:
    ledger: Ledger = field(default_factory=Ledger)
    sites: dict[str, Site] = field(default_factory=dict)  # so that a start needs no server
    tails: dict[str, list[Track]] = field(default_factory=dict)  # each station's last hours
    read: set[int] = field(default_factory=set)  # the keys of the file versions already processed
    waiting: dict[int, Wait] = field(default_factory=dict)  # by key
    covers: dict[int, Cover] = field(default_factory=dict)  # of orbit and bias files, by key
    recent: Observations = field(default_factory=Observations.empty)  # for calibration
    # For each station, the key and the span of its last files that leave no tail.
    neighbours: dict[str, list[tuple[int, float, float]]] = field(default_factory=dict)
    # For calibration: the time of the last code jump of each station, system and pair.
    jumps_s: dict[tuple[str, str, str], float] = field(default_factory=dict)
    markers: dict[str, str] = field(default_factory=dict)  # by the station name that each took
    # For each station, the position in its first file, and the one registered at the time.
    origins: dict[str, tuple[Site, Site]] = field(default_factory=dict)

    def encode(self) -> bytes:
        arrays: dict[str, Any] = {"read": np.fromiter(self.read, np.int64)}

        def store_array(array: Any) -> dict[str, str]:
            arrays[name := f"column{len(arrays)}"] = array
            return {"array": name}

        document = {
            "format": _FORMAT,
            "spans": [
                (link, [list(vars(span).values()) for span in spans])
                for link, spans in self.ledger.spans.items()
            ],
            "sites": {station: astuple(site) for station, site in self.sites.items()},
            "tails": {station: list(map(vars, own)) for station, own in self.tails.items()},
            "waiting": [(key, wait.since_s, wait.gaps) for key, wait in self.waiting.items()],
            "covers": list(self.covers.items()),
            "recent": vars(self.recent),
            "neighbours": self.neighbours,
            "jumps_s": list(self.jumps_s.items()),
            "markers": self.markers,
            "origins": {name: list(map(astuple, own)) for name, own in self.origins.items()},
        }
        text = json.dumps(document, default=lambda v: store_array(v) if np.ndim(v) else v.item())
        output = io.BytesIO()
        np.savez(output, document=np.frombuffer(text.encode(), np.uint8), **arrays)
        return output.getvalue()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if not data:
            return cls()
        try:
            arrays = np.load(io.BytesIO(data))
            saved = json.loads(
                arrays["document"].tobytes(),
                object_hook=lambda item: arrays[item["array"]] if "array" in item else item,
            )
            if saved["format"] != _FORMAT:
                raise ValueError("it is of another version")
            recent = saved["recent"]
            return cls(
                Ledger(
                    {Link(*link): [SentSpan(*s) for s in spans] for link, spans in saved["spans"]}
                ),
                {station: Site(*site) for station, site in saved["sites"].items()},
                {station: [Track(**t) for t in own] for station, own in saved["tails"].items()},
                set(arrays["read"].tolist()),
                {key: Wait(since_s, gaps) for key, since_s, gaps in saved["waiting"]},
                {key: Cover(*cover) for key, cover in saved["covers"]},
                Observations(**recent | {"links": tuple(Link(*link) for link in recent["links"])}),
                saved["neighbours"],
                {tuple(key): time_s for key, time_s in saved.get("jumps_s", [])},
                saved.get("markers", {}),
                {n: (Site(*a), Site(*b)) for n, (a, b) in saved.get("origins", {}).items()},
            )
        except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
            raise InputError(f"the spool's checkpoint cannot be read ({error}).") from None
