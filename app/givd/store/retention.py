"""Which fits may go, and how far back the queue still reaches."""

from givd.store.database import Connection, run

# A model's last standing fit before the cut stays, expired or not: later fits may build on it.
# So does a withdrawn one, or its alerts would count again.
_DROP_FITS = """
    DELETE FROM fits WHERE id IN (
        SELECT id FROM fits AS old
        WHERE id NOT IN (SELECT fit_id FROM withdrawals)
            AND valid_until < to_timestamp(:before) AND EXISTS (
            SELECT FROM standing_fits
            WHERE model = old.model AND issued_at > old.issued_at
                AND issued_at < to_timestamp(:before)
        )
        ORDER BY issued_at, revision LIMIT :limit FOR UPDATE SKIP LOCKED
    )"""


def oldest_awaited_s(connection: Connection) -> float:
    """The earliest slot of any unfinished job; infinity if there is none."""
    sql = """SELECT date_part('epoch', coalesce(min(slot), 'infinity')) FROM (
            SELECT slot FROM jobs WHERE state IN ('queued', 'running')
            UNION ALL SELECT slot FROM refit_steps WHERE job_id IS NULL
        ) AS awaited"""
    return run(connection, sql).scalar_one()


def drop_fits(connection: Connection, before_s: float, limit: int) -> int:
    """Delete up to `limit` fits that no answer or fit from `before_s` on can use."""
    return run(connection, _DROP_FITS, before=before_s, limit=limit).rowcount
