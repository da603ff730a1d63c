"""Database URLs of several hosts, and the read replica."""

import socket
from contextlib import ExitStack
from traceback import format_exception

import pytest

from givd.errors import InputError
from givd.store import database as module
from givd.store.database import Database, connection_parameters, run
from givd.store.errors import DatabaseUnavailable
from tests.support.cluster import PASSWORD, Postgres, ask, url_of
from tests.support.processes import eventually
from tests.support.server import metric, running_server


@pytest.fixture(scope="module")
def pair():
    with ExitStack() as stack:
        primary = Postgres(stack)
        yield primary, Postgres(stack, primary)


def port_of(database):
    with database.transaction() as connection:
        return run(connection, "SELECT inet_server_port()").scalar()


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("postgresql://u:p%40%2C@a:1,b/n", {"host": "a,b", "port": "1,", "password": "p@,"}),
        ("postgres://[::1]:1,[::2]:2/n", {"host": "::1,::2", "port": "1,2", "dbname": "n"}),
        ("postgresql+psycopg://u@/n?host=/a+b", {"host": "/a b", "user": "u"}),
        ("postgresql://a/n?connect_timeout=9", {"connect_timeout": "9", "port": None}),
    ],
)
def test_a_url_gives_libpq_its_keywords(url, expected):
    found = connection_parameters(url)
    assert {name: found.get(name) for name in expected} == expected


@pytest.mark.parametrize("rest", ["u:a@secret@h/n", "u:a@b/secret@h", "u:secret/n", "h?secret=1"])
def test_a_mistyped_url_is_refused_without_its_password(rest):
    with pytest.raises(InputError, match="GIVD_REPLICA_URL") as caught:
        connection_parameters(f"postgresql://{rest}", "GIVD_REPLICA_URL")
    assert "secret" not in "".join(format_exception(caught.value))


def test_a_wrong_password_is_named_but_not_shown(pair):
    with pytest.raises(DatabaseUnavailable, match="authentication failed") as caught:
        port_of(Database(pair[0].url.replace(PASSWORD, PASSWORD[::-1])))
    assert PASSWORD[::-1] not in "".join(format_exception(caught.value))


def test_a_silent_host_and_a_standby_are_passed_over(pair, tmp_path):
    primary, standby = pair
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = url_of(silent.getsockname()[1], standby.port, primary.port) + "?connect_timeout=3"
        with Database.open(url, tmp_path) as database:
            assert port_of(database) == primary.port


def test_a_write_to_a_server_turned_read_only_is_an_outage_that_renews_the_pool(pair, tmp_path):
    def write(database):
        with database.transaction() as connection:
            run(connection, "CREATE TEMP TABLE scratch ()")

    with Database.open(pair[0].url, tmp_path) as database:
        with database.transaction() as connection:
            run(connection, "SET default_transaction_read_only = on")
        with pytest.raises(DatabaseUnavailable, match="read-only"):
            write(database)
        write(database)


def test_lagging_reads_use_the_replica_only_while_it_is_up_and_fresh(pair, monkeypatch):
    monkeypatch.setattr(module, "REPLICA_RETRY_S", 0.1)
    monkeypatch.setattr(module, "REPLICA_LAG_S", 0)
    primary, standby = pair
    variables = {"GIVD_DATABASE_URL": primary.url, "GIVD_REPLICA_URL": standby.url}
    with running_server(variables | {"GIVD_RATE_LIMIT": 0}) as server:
        database = server.service.database

        def reads_go_to(postgres):
            eventually(lambda: port_of(database.lagging) == postgres.port)
            eventually(lambda: metric(server, "givd_replica_up") == (postgres is standby))
            assert port_of(database) == primary.port

        reads_go_to(standby)
        ask(standby.url, "SELECT pg_wal_replay_pause()")
        ask(primary.url, "CREATE TABLE unseen ()")
        reads_go_to(primary)
        ask(standby.url, "SELECT pg_wal_replay_resume()")
        reads_go_to(standby)
        standby.process.kill()
        assert port_of(database.lagging) == primary.port
        assert server.client.get("/readyz").is_success
        standby.restart()
        reads_go_to(standby)
