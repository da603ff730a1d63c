"""Which files each station-day and each day needs, and the keys that follow from their content."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from givd import installs
from givd.archive.survey import EDGE_S, BiasFile, Holding, Item, OrbitFile, Survey
from givd.archive.workspace import HIDDEN, key_of
from givd.convert.files import SAME_STATION_M, apart_m
from givd.convert.identity import is_abbreviated, station_names
from givd.gnss.geometry import Site
from givd.gnss.propagation import MAX_AGE_S
from givd.gnss.region import Region, choose_region
from givd.gnss.timescales import DAY_S, HOUR_S, to_datetime
from givd.gnss.tracks import Recording

# A bias file serves a day that it covers for this long. Group delays run some hours over.
MIN_BIAS_COVER_S = 6 * HOUR_S + EDGE_S


def date_of(day: int) -> str:
    return to_datetime(day * DAY_S).date().isoformat()


def rows_folder(day: int) -> str:
    return f"{HIDDEN}/rows/{date_of(day)}"


def contents(items: Iterable[Item]) -> list[tuple[str, str]]:
    """All that a result can depend on: not where a file lies, nor when it was written."""
    return [(item.name, item.sha256) for item in items]


@dataclass(frozen=True)
class StationDay:
    day: int
    station: str
    site: Site | None
    holdings: tuple[Holding, ...]
    orbits: tuple[Item, ...]
    systems: str

    @property
    def name(self) -> str:
        """Of its rows, in the day's folder."""
        files = [own.rows_sha256 or (*contents([own.item]), own.part) for own in self.holdings]
        key = key_of(installs.version(), self.site, files, contents(self.orbits), self.systems)
        return f"{self.station}-{key}"


@dataclass(frozen=True)
class Day:
    day: int
    stations: tuple[StationDay, ...]
    biases: tuple[Item, ...]
    navigation: tuple[Item, ...]  # for their group delays
    abbreviated: tuple[str, ...]

    def calibrated_name(self, settings: object) -> str:
        stations = [own.name for own in self.stations]
        files = contents(self.biases), contents(self.navigation)
        return f"calibrated-{key_of(stations, files, self.abbreviated, settings)}"


class Plan:
    """Days are planned as they are asked for. Of files that overlap, the first given wins."""

    def __init__(
        self, surveys: Iterable[Survey], sites: Mapping[str, Site], systems: str, span: range | None
    ) -> None:
        found = [own for survey in surveys for own in survey.found]
        self.failures: list[str] = []
        self._systems, self._given, self._abbreviated = systems, sites, set[str]()
        self._biases = list(dict.fromkeys(own for own in found if isinstance(own, BiasFile)))
        self._orbits = defaultdict[int, list[tuple[int, OrbitFile]]](list)
        for rank, orbits in enumerate(own for own in found if isinstance(own, OrbitFile)):
            for day in orbits.days:
                self._orbits[day].append((rank, orbits))
        holdings = [own for own in found if isinstance(own, Holding)]
        holdings = [own for own in holdings if not span or any(day in span for day in own.days)]
        holdings = sorted(self._named(holdings), key=lambda own: own.days[0])
        self._sites = {own.station: own.site for own in reversed(holdings) if own.site} | {**sites}
        self._holdings = defaultdict[int, list[Holding]](list)
        places = {}
        for own in filter(self._is_placed, holdings):
            places[own.station] = self._sites.get(own.station) or own.sighted_at
            for day in own.days:
                if not span or day in span:
                    self._holdings[day].append(own)
        self.failures = list(dict.fromkeys(self.failures))
        self.lacks_orbits = not self._orbits and all(own.needs_orbits for own in holdings)
        self.days = sorted(self._holdings)
        self.region: Region = choose_region(filter(None, places.values()))

    def _named(self, holdings: Sequence[Holding]) -> Iterable[Holding]:
        """As one conversion of all the files would name them."""
        marked = [own for own in holdings if own.marker is not None]
        light = [Recording(h.item.name, h.station, None, (), marker=h.marker or "") for h in marked]
        names = iter(zip(light, station_names(light)))
        for own in holdings:
            if own.marker is not None:
                recording, name = next(names)
                if is_abbreviated(replace(recording, station=name)):
                    self._abbreviated.add(name)
                own = own if name == own.station else replace(own, station=name)
            yield own

    def _is_placed(self, own: Holding) -> bool:
        first, cause = self._sites.get(own.station), ""
        if not first and not own.sighted_at:
            cause = f"there is no position for {own.station}. Give it with --stations."
        distance_m = apart_m(first, own.site) if first and own.site else 0.0
        if distance_m > SAME_STATION_M and own.station not in self._given:
            cause = (
                f"this is {distance_m / 1000:,.0f} km from the earliest file of {own.station}. "
                "Name the two stations in a --network file, or place it with --stations."
            )
        self.failures += [f"{own.item.label}: {cause}"] * bool(cause)
        return not cause

    def __contains__(self, day: int) -> bool:
        return day in self._holdings

    def day(self, day: int) -> Day:
        stations = defaultdict[str, dict[object, Holding]](dict)
        for own in self._holdings[day]:  # a file that is given twice counts once
            identity = own.rows_sha256 or (own.item.name, own.item.sha256, own.part)
            stations[own.station].setdefault(identity, own)
        systems = {letter for own in self._holdings[day] for letter in own.systems}
        return Day(
            day,
            tuple(self._station_day(day, [*stations[name].values()]) for name in sorted(stations)),
            self._biases_of(day),
            tuple(own.item for own in self._orbits_of(day, systems) if own.has_group_delays),
            tuple(sorted(self._abbreviated & stations.keys())),
        )

    def _station_day(self, day: int, holdings: list[Holding]) -> StationDay:
        station, headers = holdings[0].station, (own.site for own in holdings if own.site)
        site = self._given.get(station) or next(headers, self._sites.get(station))
        systems = {letter for own in holdings if not own.rows_sha256 for letter in own.systems}
        orbits = tuple(own.item for own in self._orbits_of(day, systems))
        return StationDay(day, station, site, tuple(holdings), orbits, self._systems)

    def _orbits_of(self, day: int, systems: set[str]) -> list[OrbitFile]:
        """Each system's from that day, or else from the latest before it that can be carried on.

        Later days' serve only a day with no other, so that new files leave old days alone.
        """
        reach = range(MAX_AGE_S // DAY_S + 1)
        for days in ([day - age for age in reach], [day + age for age in reach]):
            chosen = dict[int, OrbitFile]()
            for system in systems:
                held = (self._orbits.get(other, ()) for other in days)
                each = ({rank: own for rank, own in on if system in own.systems} for on in held)
                chosen |= next(filter(None, each), {})
            if chosen:
                files = (chosen[rank] for rank in sorted(chosen))
                return list({own.item.sha256: own for own in files}.values())
        return []

    def _biases_of(self, day: int) -> tuple[Item, ...]:
        """Those that cover it, with the undated. Failing dated ones, the latest before or next."""
        early_s, late_s = day * DAY_S + MIN_BIAS_COVER_S, (day + 1) * DAY_S - MIN_BIAS_COVER_S

        def remoteness(own: BiasFile) -> tuple[bool, float]:
            gap_s = max(own.start_s - late_s, early_s - own.end_s, 0.0)
            return own.start_s > late_s, -(-gap_s // DAY_S)

        dated = [own for own in self._biases if own.end_s - own.start_s < float("inf")]
        least, is_dated = min(map(remoteness, dated), default=(False, 0)), set(map(id, dated))
        return tuple(
            own.item
            for own in self._biases
            if remoteness(own) == (least if id(own) in is_dated else (False, 0))
        )
