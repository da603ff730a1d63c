"""Looks into a database's tables, and writes one as givd did at each schema revision."""

from pathlib import Path
from zipfile import ZipFile

from givd.store import schema
from givd.store.database import run
from givd.store.tables import partitions
from tests.support import ROOT
from tests.support.batches import MIDNIGHT_S
from tests.support.fits import MORNING_S

FIT_S = MORNING_S
TOKEN = "a station's token"
_GOLDEN = Path(ROOT, "tests/models/golden/format-1.zip")

# What each revision adds, in plain SQL: today's code would write today's columns.
WRITTEN_AT = {
    "0001": """
        INSERT INTO stations (id, latitude_deg, longitude_deg, height_m, description, token_hash)
            VALUES ('BANG', 13, 77.5, 900, 'बेंगलुरु', sha256(convert_to(:token, 'utf8')));
        INSERT INTO links (station, satellite, signals) VALUES ('BANG', 'G01', 'C1W-C2W');
        INSERT INTO observations
            VALUES ('2024-03-21 05:59:00Z', 10, 45, 20.5, 'NaN', 'NaN', -1, 1, false);
        INSERT INTO minute_counts VALUES ('2024-03-21 05:59:00Z', 1);
        INSERT INTO ingest_totals VALUES ('BANG', 1, 2, 3);
        INSERT INTO fits (model, issued_at, revision, valid_until, duration_s, summary, state)
            VALUES ('shf', '2024-03-21 06:00Z', 1, '2024-03-21 11:00Z', 0.1, '{}', :state);
        INSERT INTO jobs (model, slot, round, state, fit_id)
            VALUES ('shf', '2024-03-21 06:00Z', 1, 'succeeded', 1)""",
    "0002": """
        INSERT INTO alert_reports
            VALUES ('shf', 'storm', '2024-03-21 06:00Z', 1, '2024-03-21 06:00Z', '{}');
        INSERT INTO alerts
            VALUES ('shf', 'storm', 'storm', '[2024-03-21 06:00Z, 2024-03-21 11:00Z)')""",
    "0003": """
        INSERT INTO tec_means VALUES ('2024-03-01 05:15Z', 30, 20, 15, 0.75, 10, 45, 1, false);
        INSERT INTO rolled_hours VALUES ('2024-03-01 05:00Z', 30);
        INSERT INTO daily_biases
            VALUES ('2024-03-01 00:00Z', '2024-03-02 00:00Z', 0, '[]', '[]')""",
    "0004": """
        INSERT INTO fits (model, issued_at, revision, valid_until, duration_s, summary, state)
            VALUES ('shf', '2024-03-21 06:00Z', 2, '2024-03-21 11:00Z', 0.1, '{}', :state);
        INSERT INTO withdrawals VALUES (2, now(), 'bad');
        INSERT INTO exclusions (satellite, during, reason) VALUES ('G02', '(,)', 'unhealthy');
        INSERT INTO refit_spans (models, during, fits) VALUES ('{shf}', '(,)', 1);
        INSERT INTO refit_steps VALUES (1, 1, 'shf', '2024-03-21 06:00Z', 1);
        INSERT INTO audit_log (client, action, subject, detail)
            VALUES ('127.0.0.1', 'withdraw', 'fit 2', '{}')""",
    "0005": "INSERT INTO jobs (model, slot, round, state, fit_id) "
    "VALUES ('shf', '2024-03-01 06:00Z', 1, 'succeeded', 0)",
    "0006": "UPDATE observations SET level_tecu = 3.5",
    "0007": """
        INSERT INTO bias_files (label, sha256, biases, start_s, end_s)
        VALUES ('brdc.rnx', 'ab', 1, '-infinity', 'infinity');
        INSERT INTO published_biases
        VALUES (1, 0, '', 'G07', 'C1W', 'C2W', 1.5, 0.5, '-infinity', 'infinity', true, true)""",
    "0008": """
        INSERT INTO region VALUES (true, 0, 40, 60, 105, false);
        INSERT INTO sources VALUES ('BANG', '/data', 'ok', '', NULL, '2024-03-21 06:00Z');
        INSERT INTO deletions (first_row, last_fit_id) VALUES ('2024-03-22 00:00Z', 2)""",
}


def write_at(database, revision):
    """A row or two in every table of a revision."""
    with ZipFile(_GOLDEN) as archive, database.transaction() as connection:
        schema.upgrade(connection, revision)
        partitions.create(connection, int(MIDNIGHT_S // 86400))
        for sql in ";".join(sql for at, sql in WRITTEN_AT.items() if at <= revision).split(";"):
            run(connection, sql, token=TOKEN, state=archive.read("shf.fit"))


def ask(database, sql):
    with database.transaction() as connection:
        return run(connection, sql).scalar()


def contents(database):
    """Every row of every table."""
    with database.transaction() as connection:
        names = run(connection, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        rows = "SELECT to_jsonb(t) FROM {} AS t ORDER BY 1"
        return {n: run(connection, rows.format(n)).scalars().all() for n in names.scalars().all()}
