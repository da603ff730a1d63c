"""The observation table in memory: columns of slant TEC, from parser to COPY to solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from givd.errors import InputError
from givd.gnss.arrays import Bools, Floats, Ints, Selection, Texts, factorize
from givd.gnss.geometry import Rays, Site

STATION_PATTERN = "^[A-Z0-9][A-Z0-9_-]{0,15}$"
NO_ARC = -1


class Link(NamedTuple):
    """One receiver tracking one satellite on one code pair."""

    station: str
    satellite: str
    signals: str

    @property
    def system(self) -> str:
        """The satellite's system letter."""
        return self.satellite[0]

    @property
    def receiver(self) -> tuple[str, str, str]:
        """The station, system and code pair: what a receiver's bias belongs to."""
        return self.station, self.satellite[0], self.signals


@dataclass(frozen=True)
class Observations:
    """Rows of slant TEC. Names are held once, in `links`, which may list links with no rows."""

    links: tuple[Link, ...]
    link: Ints
    time_s: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    stec_tecu: Floats
    is_raw: Bools
    removed_bias_tecu: Floats  # raw = stec + removed; NaN where unknown, and on raw rows
    arc: Ints  # NO_ARC where unknown
    sigma_tecu: Floats  # NaN where unknown
    # The constant that levelling added; NaN where unknown, as it is when the column is left out.
    level_tecu: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.level_tecu):
            object.__setattr__(self, "level_tecu", np.full(len(self.time_s), np.nan))

    @classmethod
    def of(
        cls,
        *,
        station: ArrayLike,
        satellite: ArrayLike,
        signals: ArrayLike,
        time_s: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        stec_tecu: ArrayLike,
        is_raw: ArrayLike = False,
        removed_bias_tecu: ArrayLike = np.nan,
        arc: ArrayLike = NO_ARC,
        sigma_tecu: ArrayLike = np.nan,
        level_tecu: ArrayLike = np.nan,
    ) -> Self:
        """A batch from columns as long as `time_s`; a scalar stands for a whole column."""

        def column(values: ArrayLike, dtype: type) -> Any:
            return np.broadcast_to(np.asarray(values, dtype=dtype), (np.size(time_s),)).copy()

        names = [column(values, np.str_) for values in (station, satellite, signals)]
        link, first = factorize(*names)
        return cls(
            tuple(Link(*name) for name in zip(*(values[first].tolist() for values in names))),
            link,
            column(time_s, float),
            column(azimuth_deg, float),
            column(elevation_deg, float),
            column(stec_tecu, float),
            column(is_raw, bool),
            column(removed_bias_tecu, float),
            column(arc, np.int64),
            column(sigma_tecu, float),
            column(level_tecu, float),
        )

    @classmethod
    def empty(cls) -> Self:
        """A batch with no rows."""
        return cls.of(
            station="",
            satellite="",
            signals="",
            time_s=[],
            azimuth_deg=0,
            elevation_deg=0,
            stec_tecu=0,
        )

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """The rows of all the batches, in order, over one sorted list of links."""
        if not batches:
            return cls.empty()
        links = tuple(sorted({link for batch in batches for link in batch.links}))
        index = {link: i for i, link in enumerate(links)}
        columns = {
            name: np.concatenate([getattr(batch, name) for batch in batches]) for name in _COLUMNS
        }
        columns["link"] = np.concatenate(
            [batch.per_row([index[link] for link in batch.links], np.int64) for batch in batches]
        )
        return cls(links, **columns)

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Selection) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def per_row(self, per_link: Sequence[Any], dtype: type = float) -> Any:
        """Spread one value per link over that link's rows."""
        return np.array(per_link, dtype=dtype)[self.link]

    @property
    def station(self) -> Texts:
        """Each row's station."""
        return self.per_row([link.station for link in self.links], np.str_)

    @property
    def satellite(self) -> Texts:
        """Each row's satellite."""
        return self.per_row([link.satellite for link in self.links], np.str_)

    @property
    def signals(self) -> Texts:
        """Each row's code pair."""
        return self.per_row([link.signals for link in self.links], np.str_)

    @property
    def raw_tecu(self) -> Floats:
        """Slant TEC with its biases in; NaN where they were removed and not recorded."""
        return np.where(self.is_raw, self.stec_tecu, self.stec_tecu + self.removed_bias_tecu)

    @property
    def measured_tecu(self) -> Floats:
        """Raw slant TEC where it is known, and elsewhere the station's debiased value."""
        raw_tecu = self.raw_tecu
        return np.where(np.isnan(raw_tecu), self.stec_tecu, raw_tecu)

    def compact(self) -> Self:
        """The same rows, with `links` sorted and only those in use."""
        used = np.flatnonzero(np.bincount(self.link, minlength=len(self.links)))
        order = sorted(used.tolist(), key=self.links.__getitem__)
        if order == list(range(len(self.links))):
            return self
        renumbered = np.zeros(len(self.links), dtype=np.int64)
        renumbered[order] = np.arange(len(order))
        return replace(self, links=tuple(self.links[i] for i in order), link=renumbered[self.link])

    def sorted(self) -> Self:
        """By link and then time, so that nothing downstream depends on the order of arrival."""
        batch = self.compact()
        next_link = np.diff(batch.link)
        if ((next_link > 0) | ((next_link == 0) & (np.diff(batch.time_s) >= 0))).all():
            return batch
        return batch[np.lexsort((batch.time_s, batch.link))]

    def station_names(self) -> list[str]:
        """The stations that have rows, sorted."""
        return sorted({link.station for link in self.compact().links})

    def rays(self, sites: Mapping[str, Site]) -> Rays:
        """Each row's line of sight, from its station's position."""
        batch = self.compact()
        if unknown := sorted({link.station for link in batch.links} - sites.keys()):
            raise InputError(f"no position for {', '.join(unknown)}. Give it with --stations.")
        return Rays(
            self.time_s,
            batch.per_row([sites[link.station].latitude_deg for link in batch.links]),
            batch.per_row([sites[link.station].longitude_deg for link in batch.links]),
            self.azimuth_deg,
            self.elevation_deg,
        )


_COLUMNS = tuple(column.name for column in fields(Observations) if column.name != "links")
