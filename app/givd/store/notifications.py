"""PostgreSQL's notifications (LISTEN) that a fit was published or withdrawn."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psycopg

from givd.store.database import Database
from givd.store.errors import DatabaseUnavailable
from givd.store.tables.fits import CHANNEL


@contextmanager
def listening(database: Database) -> Iterator[Callable[[float], bool]]:
    """Gives a function that waits up to so many seconds, and says whether any fit changed."""
    try:
        with database.new_session(autocommit=True) as session:
            session.execute(f"LISTEN {CHANNEL}")
            yield lambda timeout_s: bool(list(session.notifies(timeout=timeout_s, stop_after=1)))
    except psycopg.Error as error:
        raise DatabaseUnavailable("the database gives no notifications.") from error
