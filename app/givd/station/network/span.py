"""Every file that a network's sources hold for a past span."""

import shutil
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path

from givd.disk import portable_name, replace_file
from givd.errors import InputError, LimitError
from givd.gnss.timescales import GPS_EPOCH_S, HOUR_S, calendar_s
from givd.station.network.addresses import STREAM_SCHEMES, Remote, scheme_of
from givd.station.network.downloads import (
    AT_ONCE_PER_SERVER,
    DownloadError,
    Downloads,
    NotThereError,
)
from givd.station.network.plan import Network
from givd.station.network.templates import Template

MAX_FILES = 200_000
SETTLED_AFTER_S = HOUR_S  # a copy made sooner after its period's end may since have grown


@dataclass
class SourceFiles:
    """What came of one source. Its label is a station's name, `orbits` or `biases`."""

    label: str
    wanted: list[tuple[str, float]] = field(repr=False)  # addresses, and their periods' ends
    paths: list[Path] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    def lines(self, verbose: bool = False) -> list[str]:
        if not (count := len(self.wanted)):
            return [f"{self.label}: skipped, as a stream has no past."]
        lines = [f"{self.label}: {len(self.paths)} of {count} file{'s' * (count > 1)}"]
        for causes in (self.failed, self.missing):
            lines += [f"  {cause}" for cause in (causes if verbose else causes[:1])]
            if len(causes) > 1 and not verbose:
                lines[-1] += f" (--verbose shows {len(causes) - 1} more)"
        return lines


class Span:
    """The end is exclusive. A missing file is a gap; any other failure is an error, told last."""

    def __init__(self, network: Network, start_s: float, end_s: float) -> None:
        if end_s <= start_s:
            raise InputError("--end must be after --start. It is exclusive: give the next day.")
        if start_s < GPS_EPOCH_S or end_s > calendar_s(2200, 1, 1):
            raise InputError("the span must lie within the years 1980 to 2199.")
        self.network, self.start_s, self.end_s = network, start_s, end_s
        labelled = [
            *(("orbits", text) for text in network.orbits),
            *(("biases", text) for text in network.biases),
            *((name, station.source) for name, station in network.stations.items()),
        ]
        periods_s = (Template(text).period_s for _, text in labelled if not _is_stream(text))
        if sum((end_s - start_s) / period_s for period_s in periods_s) > MAX_FILES:
            raise LimitError(f"the span has more than {MAX_FILES:,} files. Take it in parts.")
        self.sources = [SourceFiles(label, self._wanted(text)) for label, text in labelled]

    def _wanted(self, text: str) -> list[tuple[str, float]]:
        if _is_stream(text):
            return []
        template = Template(text)
        found = template.addresses(self.start_s, self.end_s)
        return [(address, time_s + template.period_s) for time_s, address in found]

    @property
    def file_count(self) -> int:
        return sum(len(source.wanted) for source in self.sources)

    def paths(self, label: str) -> list[Path]:
        return [path for source in self.sources if source.label == label for path in source.paths]

    def fetch(self, downloads: Downloads, advance: Callable[[int], None] = lambda _: None) -> None:
        """Each server has threads of its own, so that a slow one holds up no other."""
        pools = defaultdict[str, ThreadPoolExecutor](lambda: ThreadPoolExecutor(AT_ONCE_PER_SERVER))
        pending = {}
        try:
            for source in self.sources:
                for address, end_s in source.wanted:
                    pool = pools[scheme_of(address) and Remote.parse(address).server]
                    pending[pool.submit(_get, downloads, address, end_s)] = source
            for _ in as_completed(pending):
                advance(1)
        finally:
            for pool in pools.values():
                pool.shutdown(wait=False, cancel_futures=True)
        for result, source in pending.items():
            try:
                source.paths.append(result.result())
            except NotThereError as error:
                source.missing.append(str(error))
            except DownloadError as error:
                source.failed.append(str(error))

    def copy_local_files(self, folder: Path) -> None:
        """Puts the files that were on this machine beside the downloads. Folders stay put."""
        for source in self.sources:
            for path in source.paths:
                if path.is_file() and not path.resolve().is_relative_to(folder.resolve()):
                    whole = path.resolve()
                    drive = folder / "local" / portable_name(whole.drive)
                    copy = drive / whole.parent.relative_to(whole.anchor) / path.name
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    draft = copy.with_name(f".{copy.name}.part")
                    shutil.copy2(path, draft)
                    replace_file(draft, copy)

    def require_observations(self) -> None:
        if not any(self.paths(name) for name in self.network.stations):
            raise InputError("no station has a file in this span.")

    def require_no_failures(self) -> None:
        """For a command to call last, once it has made what it can of the other files."""
        if failed := [source for source in self.sources if source.failed]:
            count = sum(len(source.failed) for source in failed)
            labels = ", ".join(dict.fromkeys(source.label for source in failed))
            raise DownloadError(
                f"{count} of {self.file_count} files could not be fetched ({labels}). "
                "Running this again asks only for what is lacking."
            )


def _is_stream(text: str) -> bool:
    return scheme_of(text) in STREAM_SCHEMES


def _get(downloads: Downloads, address: str, end_s: float) -> Path:
    held = downloads.path_of(address)
    is_early = held.exists() and held.stat().st_mtime < end_s + SETTLED_AFTER_S
    return downloads.get(address, refresh=is_early)
