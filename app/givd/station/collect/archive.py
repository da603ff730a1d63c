"""Fetches a template's files into a folder as they fall due."""

import os
import random
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from givd.disk import link_file
from givd.gnss.timescales import DAY_S, HOUR_S, format_time
from givd.station.collect.health import Health
from givd.station.follow.files import MAX_ORBIT_WAIT_S
from givd.station.network.downloads import DownloadError, Downloads, NotThereError
from givd.station.network.templates import Template, is_template

BACKFILL_S = DAY_S
PRODUCT_BACKFILL_S = 7 * DAY_S  # products come late, and week-old orbits still give look angles
FIRST_RETRY_S, MAX_RETRY_S = 60.0, HOUR_S
REFRESH_S = HOUR_S  # for a product that may still be growing
_RETRY_TO_LATENESS_RATIO = 0.1
_MAX_FAILURES_IN_A_ROW = 3
_MAX_FILES_PER_STEP = 24


@dataclass(frozen=True)
class Span:
    """With no start, the last day or so. With an end, each file is asked for once."""

    start_s: float | None = None
    end_s: float | None = None


class Archive:
    """`inbox` gets a link to each file. An address without fields is asked for every hour."""

    def __init__(
        self,
        address: str,
        inbox: Path,
        downloads: Downloads,
        span: Span,
        *,
        is_product: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._address, self._span, self._is_product, self._clock = address, span, is_product, clock
        self._template = Template(address) if is_template(address) else None
        self._period_s = self._template.period_s if self._template else 0.0
        self.inbox, self._downloads = inbox, downloads
        inbox.mkdir(parents=True, exist_ok=True)
        self._due_s: dict[str, float] = {}
        self._faults: dict[str, str] = {}
        self._missing, self._paused_until_s, self._pauses = "", 0.0, 0
        self._pruned_s = self._newest_s = 0.0

    def fetch_some(self, should_stop: Callable[[], bool]) -> bool:
        """Fetch the next few files that are due, oldest first. True if more are."""
        now_s = self._clock()
        if now_s < self._paused_until_s:
            return False
        wanted = self._wanted(now_s)
        self._due_s = {a: s for a, s in self._due_s.items() if a in wanted}
        self._faults = {a: fault for a, fault in self._faults.items() if a in wanted}
        self._prune(min(wanted.values(), default=0.0), now_s)
        due = [(a, time_s) for a, time_s in wanted.items() if self._is_due(a, time_s, now_s)]
        failures = 0
        for address, time_s in due[:_MAX_FILES_PER_STEP]:
            if should_stop():
                return False
            failures = 0 if self._fetch(address, time_s) else failures + 1
            if failures == _MAX_FAILURES_IN_A_ROW:
                wait_s = min(FIRST_RETRY_S * 2 ** min(self._pauses, 10), MAX_RETRY_S / 4)
                self._paused_until_s, self._pauses = self._clock() + wait_s, self._pauses + 1
                return False
        return len(due) > _MAX_FILES_PER_STEP

    def health(self) -> Health:
        newest_s = min(self._newest_s, self._clock()) or None
        if self._faults:
            return Health("failing", next(reversed(self._faults.values())), newest_s)
        if not newest_s:
            return Health("waiting", self._missing or "no file has come yet.")
        end_s = self._span.end_s or self._clock()
        if self._template and end_s - newest_s >= self._period_s * (1 if self._span.end_s else 2):
            detail = f"no file after {format_time(newest_s)}. {self._missing}"
            return Health("waiting", detail.strip(), newest_s)
        return Health("ok", "", newest_s)

    def _wanted(self, now_s: float) -> dict[str, float]:
        """Observations fall due when their period ends, and products when it begins."""
        if not self._template:
            return {self._address: 0.0}
        if self._span.start_s is None:
            start_s = now_s - self._period_s
            start_s -= min(PRODUCT_BACKFILL_S, 7 * self._period_s) if self._is_product else 0
            start_s -= BACKFILL_S
        else:
            start_s = self._span.start_s - self._is_product * HOUR_S
        end_s = self._span.end_s + self._is_product * HOUR_S if self._span.end_s else now_s
        last_s = now_s - (0 if self._is_product else self._period_s)
        found = self._template.addresses(start_s, min(end_s, now_s))
        return {address: time_s for time_s, address in found if time_s <= last_s}

    def _is_due(self, address: str, time_s: float, now_s: float) -> bool:
        if address not in self._due_s and (link := self._link(address, time_s)).exists():
            self._note_arrival(address, time_s, link.parent.stat().st_mtime)
        return now_s >= self._due_s.get(address, -float("inf"))

    def _note_arrival(self, address: str, time_s: float, fetched_s: float) -> None:
        end_s = time_s + self._period_s if self._template else fetched_s
        may_grow = not self._template or (self._is_product and fetched_s < end_s + REFRESH_S)
        self._due_s[address] = fetched_s + REFRESH_S if may_grow else float("inf")
        self._newest_s = max(self._newest_s, end_s)

    def _fetch(self, address: str, time_s: float) -> bool:
        """False if the archive is at fault."""
        self._faults.pop(address, None)
        link = self._link(address, time_s)
        try:
            found = self._downloads.get(address, refresh=link.exists())
        except NotThereError as error:
            self._missing = str(error)
        except DownloadError as error:
            self._faults[address] = str(error)
        else:
            link.parent.mkdir(exist_ok=True)
            link_file(found, link)
            os.utime(link.parent)  # when it was fetched, for the next start
            self._note_arrival(address, time_s, self._clock())
            self._pauses = 0
            return True
        late_s = self._clock() - time_s - self._period_s if self._template else 0.0
        if self._is_product and late_s < 0:
            late_s += self._period_s
        wait_s = min(max(_RETRY_TO_LATENESS_RATIO * late_s, FIRST_RETRY_S), MAX_RETRY_S)
        next_s = self._clock() + wait_s * random.uniform(0.8, 1.0)
        self._due_s[address] = float("inf") if self._span.end_s else next_s
        return address not in self._faults

    def _prune(self, first_s: float, now_s: float) -> None:
        """Files stay for as long as they may be waiting for orbits."""
        if self._template and now_s - self._pruned_s >= HOUR_S:
            self._pruned_s = now_s
            for folder in self.inbox.glob("[0-9]*"):
                if folder.name.isdecimal() and int(folder.name) < first_s - MAX_ORBIT_WAIT_S:
                    self._downloads.forget(self._template.address(int(folder.name)))
                    shutil.rmtree(folder, ignore_errors=True)

    def _link(self, address: str, time_s: float) -> Path:
        return self.inbox / f"{time_s:.0f}" / self._downloads.path_of(address).name
