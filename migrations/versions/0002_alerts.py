"""Alerts."""

from alembic import op

revision = "0002"
down_revision = "0001"

SCHEMA = """
-- What each fit said, superseded revisions included. A subject names what an alert is about.
CREATE TABLE alert_reports (
    model text NOT NULL,
    subject text NOT NULL,
    issued_at timestamptz NOT NULL,
    fit_id bigint NOT NULL REFERENCES fits,
    since timestamptz NOT NULL,
    detail jsonb NOT NULL,
    PRIMARY KEY (model, subject, issued_at, fit_id)
);

-- The unbroken spans in which the fits in force carried an alert about one subject.
CREATE TABLE alerts (
    model text NOT NULL,
    subject text NOT NULL,
    kind text NOT NULL,
    during tstzrange NOT NULL
);
CREATE INDEX alerts_by_time ON alerts USING gist (during);
"""


def upgrade() -> None:
    op.execute(SCHEMA)
