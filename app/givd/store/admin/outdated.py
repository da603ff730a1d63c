"""Fits and slots that a deletion or a new region has outdated."""

from givd.store.database import Connection, run


def mark_slots(connection: Connection, first_s: float) -> None:
    """Make the slots from a time on due again: to the planner, all their rows are now new."""
    sql = """UPDATE jobs SET window_rows = 0 WHERE id IN (
        SELECT id FROM jobs WHERE slot >= to_timestamp(:first) AND round IS NOT NULL
            AND window_rows > 0 AND state <> 'queued' ORDER BY id FOR NO KEY UPDATE)"""
    run(connection, sql, first=first_s)


def note_deletion(connection: Connection, first_row_s: float) -> None:
    """No model carries on from the fits that may hold the rows. Hold the publication lock."""
    sql = """INSERT INTO deletions (first_row, last_fit_id)
        SELECT to_timestamp(:first), coalesce(max(id), 0) FROM fits"""
    run(connection, sql, first=first_row_s)


def count_deletions(connection: Connection) -> int:
    return int(run(connection, "SELECT count(*) FROM deletions").scalar_one())


def newest_sound_id(connection: Connection, model: str, at_s: float) -> int | None:
    """As `fits.newest_id`, but of the fits that have absorbed no deleted row."""
    sql = """SELECT id FROM sound_fits WHERE model = :model AND issued_at <= to_timestamp(:at)
        ORDER BY issued_at DESC, revision DESC LIMIT 1"""
    return run(connection, sql, model=model, at=at_s).scalar()


def unsound_ids(connection: Connection, ids: list[int]) -> set[int]:
    sql = "SELECT id FROM sound_fits WHERE id = ANY(:ids)"
    return set(ids) - set(run(connection, sql, ids=ids).scalars())
