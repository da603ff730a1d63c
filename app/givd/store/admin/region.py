"""The service area that every process of an installation shares."""

from dataclasses import asdict
from typing import NamedTuple

from givd.gnss.region import Region
from givd.store.database import Connection, run
from givd.store.tables.fits import CHANNEL


class Kept(NamedTuple):
    region: Region
    was_set: bool  # by the operator; otherwise it follows the stations


def lock(connection: Connection) -> None:
    """Until the commit, let no one else choose the region."""
    run(connection, "SELECT pg_advisory_xact_lock(hashtextextended('givd_region', 0))")


def read(connection: Connection) -> Kept | None:
    sql = "SELECT south_deg, north_deg, west_deg, east_deg, was_set FROM region"
    row = run(connection, sql).first()
    return Kept(Region(*row[:4]), row[4]) if row else None


def write(connection: Connection, kept: Kept) -> None:
    run(connection, "DELETE FROM region")
    sql = "INSERT INTO region VALUES (true, :south_deg, :north_deg, :west_deg, :east_deg, :was_set)"
    run(connection, sql, was_set=kept.was_set, **asdict(kept.region))
    run(connection, "SELECT pg_notify(:channel, 'region')", channel=CHANNEL)


def last_fit_state(connection: Connection) -> bytes | None:
    """The fit published last, encoded. It records the region for which it was made."""
    return run(connection, "SELECT state FROM fits ORDER BY id DESC LIMIT 1").scalar()
