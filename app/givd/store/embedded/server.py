"""A PostgreSQL in a folder: started by the first process to need it, stopped by the last."""

import fcntl
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

from sqlalchemy import URL

from givd.store.embedded.cluster import PORT, Cluster, lock_file, try_lock
from givd.store.errors import DatabaseUnavailable

logger = logging.getLogger(__name__)

WATCH_S = 1.0
RETRY_S = 10.0
_MAX_SOCKET_FOLDER_BYTES = 88


@contextmanager
def embedded_server(data_dir: Path) -> Iterator[str]:
    """Yield the URL of the server under `data_dir`, which is started again if it dies."""
    data_dir.mkdir(parents=True, exist_ok=True)
    folder = data_dir.resolve() / "postgres"
    with lock_file(data_dir / "postgres-users.lock") as users, _short_path(folder) as socket_dir:
        fcntl.flock(users, fcntl.LOCK_SH)
        cluster = Cluster(folder, socket_dir)
        cluster.start()
        leaving = Event()
        watcher = Thread(target=_watch, args=(cluster, leaving), name="givd-postgres", daemon=True)
        watcher.start()
        try:
            url = URL.create("postgresql", "postgres", database="postgres")
            yield url.update_query_dict({"host": str(socket_dir), "port": PORT}).render_as_string()
        finally:
            leaving.set()
            watcher.join()
            fcntl.flock(users, fcntl.LOCK_UN)
            if try_lock(users):
                cluster.stop()


def _watch(cluster: Cluster, leaving: Event) -> None:
    while not leaving.wait(WATCH_S):
        try:
            if not cluster.is_running():
                logger.warning("the embedded PostgreSQL has stopped; starting it again")
                cluster.start()
        except (DatabaseUnavailable, OSError) as error:
            logger.error("%s", error)
            leaving.wait(RETRY_S)


@contextmanager
def _short_path(folder: Path) -> Iterator[Path]:
    """A way to the folder that fits a socket's address and a URL's list of hosts."""
    if len(os.fsencode(folder)) <= _MAX_SOCKET_FOLDER_BYTES and not set(str(folder)) & set(",: "):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="givd-", dir="/tmp") as private:
        held = os.open(private, os.O_RDONLY)
        try:
            fcntl.flock(held, fcntl.LOCK_SH)  # systemd's cleaner leaves a locked folder alone
            (link := Path(private, "postgres")).symlink_to(folder)
            yield link
        finally:
            os.close(held)
