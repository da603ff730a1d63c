"""Code biases as analysis centres publish them, chained into the pairs a station used."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.observations import Link


@dataclass(frozen=True)
class PublishedBias:
    """bias(first) − bias(second), of a satellite or of a receiver."""

    station: str  # empty for a satellite's bias
    satellite: str  # only the system letter, for a receiver's bias common to the system
    first: str
    second: str  # empty for an observable-specific bias
    value_ns: float
    sigma_ns: float
    start_s: float = -math.inf
    end_s: float = math.inf
    is_assumed: bool = False  # the file does not name the codes; used if nothing else serves
    is_broadcast: bool = False  # a group delay, whose datum is not an analysis centre's

    def distance_s(self, time_s: float) -> float:
        """How far a time lies outside the span of validity; zero within it."""
        return max(self.start_s - time_s, time_s - self.end_s, 0.0)

    @property
    def is_dated(self) -> bool:
        """Whether the span of validity has a start or an end."""
        return math.isfinite(self.start_s) or math.isfinite(self.end_s)


class BiasList(list[PublishedBias]):
    """Biases, with their reader's notes."""

    def __init__(self, biases: Iterable[PublishedBias] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(biases)
        self.notes = list(notes)


def chain_biases(
    published: Iterable[PublishedBias], links: Iterable[Link], time_s: float
) -> Biases:
    """The biases of some links, from the values nearest in time and then first in order.

    Undated values serve only where dated ones do not.
    """
    owned = defaultdict(list)
    for bias in sorted(published, key=lambda bias: (not bias.is_dated, bias.distance_s(time_s))):
        owned[bias.station, bias.satellite].append(bias)
    satellites, receivers = dict[SatelliteBias, None](), dict[ReceiverBias, None]()
    for link in links:
        if found := _chain(owned["", link.satellite], link.signals):
            satellites[SatelliteBias(link.satellite, link.signals, *found)] = None
        for owner in (link.satellite, link.system):
            if found := _chain(owned[link.station, owner], link.signals):
                only = owner if owner == link.satellite else None
                receiver = ReceiverBias(
                    link.station, link.system, link.signals, *found, satellite=only
                )
                receivers[receiver] = None
    return Biases(tuple(satellites), tuple(receivers))


def _chain(biases: Sequence[PublishedBias], signals: str) -> tuple[float, float] | None:
    stated = [bias for bias in biases if not bias.is_assumed]
    dated = [bias for bias in stated if bias.is_dated]
    paths = (_shortest_path(own, signals) for own in (dated, stated, biases))
    return next(filter(None, paths), None)


def _shortest_path(biases: Sequence[PublishedBias], signals: str) -> tuple[float, float] | None:
    """Sum the fewest biases that lead from one code to the other: value and sigma, in ns."""
    first, second = signals.split("-")
    reached, queue = {first: (0.0, 0.0)}, deque([first])
    while queue:
        code = queue.popleft()
        value_ns, sigma_ns = reached[code]
        for bias in biases:
            for start, end, sign in ((bias.first, bias.second, 1), (bias.second, bias.first, -1)):
                if start == code and end not in reached:
                    reached[end] = (
                        value_ns + sign * bias.value_ns,
                        math.hypot(sigma_ns, bias.sigma_ns),
                    )
                    queue.append(end)
    return reached.get(second)
