"""Debiasing with a receiver bias that the station estimates from its own recent rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Floats, factorize
from givd.gnss.biases import Biases, ReceiverBias
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias, chain_biases
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.tec.calibration import EPOCH_S, Method, calibrate
from givd.tec.code_jumps import CodeJump
from givd.tec.debias import debias

MIN_SPAN_AFTER_JUMP_S = 2 * HOUR_S


@dataclass
class OwnBiases:
    """Estimates from the last day of rows, renewed for each hour of data."""

    method: Method
    report: Callable[[str], None]
    recent: Observations = field(default_factory=Observations.empty)
    _receivers: dict[str, tuple[ReceiverBias, ...]] = field(default_factory=dict)
    _hour: float | None = None
    jumps_s: dict[tuple[str, str, str], float] = field(default_factory=dict)  # the last of each

    def restart(self, station: str, jumps: Sequence[CodeJump]) -> None:
        """Discard the bias of each system and pair that jumped, and the rows that gave it."""
        for jump in (jump for jump in jumps if not jump.recurs):
            key = station, jump.system, jump.signals
            self.jumps_s[key] = max(jump.time_s, self.jumps_s.get(key, -np.inf))
            known = self._receivers.get(station, ())
            self._receivers[station] = tuple(b for b in known if (b.system, b.signals) != key[1:])

    def debias(
        self,
        rows: Observations,
        sites: Mapping[str, Site],
        published: Sequence[PublishedBias],
        estimates: Biases | None,
    ) -> Observations:
        """The satellites' biases are the published ones, or else the server's estimates."""
        self._update_recent(rows)
        newest_s = float(self.recent.time_s.max(initial=0))
        links = {*rows.links, *self.recent.links}
        known = chain_biases(published, links, newest_s) if published else estimates
        if known is None:
            self.report("Calibration needs the satellites' biases. Give them with --biases.")
            return rows
        if self._hour != newest_s // HOUR_S:
            self._hour = newest_s // HOUR_S
            for station in sites.keys() & self.recent.station_names():
                self._calibrate(station, sites[station], known)
        receivers = tuple(bias for own in self._receivers.values() for bias in own)
        is_current = rows.time_s >= self._last_jumps_s(rows)
        debiased = debias(rows[is_current], Biases(known.satellites, receivers))
        both = Observations.concatenate([debiased, rows[~is_current]])
        return both[np.argsort(np.argsort(~is_current, kind="stable"))]

    def _last_jumps_s(self, rows: Observations) -> Floats:
        keys = [(link.station, link.system, link.signals) for link in rows.links]
        return np.asarray(rows.per_row([self.jumps_s.get(key, -np.inf) for key in keys]))

    def _update_recent(self, rows: Observations) -> None:
        both = Observations.concatenate([rows[rows.is_raw], self.recent])
        both = both[both.time_s > both.time_s.max(initial=0) - DAY_S]
        self.recent = both = both[both.time_s >= self._last_jumps_s(both)]
        if len(both):
            _, first = factorize(both.link, (both.time_s // EPOCH_S).astype(np.int64))
            self.recent = both[first].sorted()

    def _calibrate(self, station: str, site: Site, known: Biases) -> None:
        rows = self.recent[self.recent.station == station]
        rows = rows[rows.time_s.max() - self._last_jumps_s(rows) >= MIN_SPAN_AFTER_JUMP_S]
        if not len(rows):
            return None
        try:
            found = calibrate(rows, site, replace(known, receivers=()), self.method).receivers
        except TooFewDataError as error:
            return self.report(str(error))
        self._receivers[station] = found
        values = [f"{b.system} {b.signals} {b.dcb_ns:.2f} ns" for b in found if not b.satellite]
        return self.report(
            f"{station}: calibrated by the {self.method} method. {', '.join(values)}"
        )
