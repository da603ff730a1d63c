"""The health of the sources that collectors gather from."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from givd.gnss.timescales import format_time
from givd.store.admin import sources
from givd.store.admin.sources import Source, SourceState
from givd.store.database import Database

__all__ = ["FORGOTTEN_AFTER_S", "Source", "SourceState", "Sources", "describe_source"]

FORGOTTEN_AFTER_S = 3600
MAX_TEXT = 1000
_LOGIN = re.compile(r"(?<=://)\S*@")


class Sources:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database, self._clock = database, clock

    def report(self, reported: Iterable[Source]) -> None:
        """Other collectors' sources stay, until they have gone unreported for an hour."""
        now_s = self._clock()
        by_name = {
            each.name: replace(
                each, address=_shown(each.address), detail=_shown(each.detail), reported_at_s=now_s
            )
            for each in reported
        }
        with self._database.transaction() as connection:
            sources.put(connection, list(by_name.values()))
        with self._database.transaction() as connection:
            sources.forget(connection, now_s - FORGOTTEN_AFTER_S)

    def list(self) -> list[Source]:
        """In order of name."""
        with self._database.transaction() as connection:
            return sources.read(connection)


def _shown(text: str) -> str:
    """Without logins, or what PostgreSQL cannot hold: a detail may quote any server's answer."""
    return re.sub("[\0\ud800-\udfff]", "\ufffd", _LOGIN.sub("", text)[:MAX_TEXT])


def describe_source(source: Source) -> dict[str, str | None]:
    newest_s = source.newest_data_s
    return {
        **{name: getattr(source, name) for name in ("name", "address", "state", "detail")},
        "newest_data_at": None if newest_s is None else format_time(newest_s),
        "reported_at": format_time(source.reported_at_s),
    }
