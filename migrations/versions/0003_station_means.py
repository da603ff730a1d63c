"""Means of slant TEC, and the biases that go with them, kept longer than the rows."""

from alembic import op

revision = "0003"
down_revision = "0002"

SCHEMA = """
-- Each hour in two halves, since India's hours begin at half past UTC's.
-- Raw means keep their biases in, so that a later estimate needs no rows.
CREATE TABLE tec_means (
    time timestamptz NOT NULL,
    samples float8 NOT NULL,
    stec_tecu float8 NOT NULL,
    vtec_tecu float8 NOT NULL,
    vertical_factor float8 NOT NULL,
    azimuth_deg float8 NOT NULL,
    elevation_deg float8 NOT NULL,
    link integer NOT NULL REFERENCES links,
    is_raw boolean NOT NULL,
    PRIMARY KEY (link, time, is_raw)
);

-- What minute_counts said when an hour was averaged. Empty at first: every stored hour is due.
CREATE TABLE rolled_hours (
    hour timestamptz PRIMARY KEY,
    stored bigint NOT NULL
);

-- The biases of each UTC day's last fit. No foreign key: they may outlive the fit.
CREATE TABLE daily_biases (
    day timestamptz PRIMARY KEY,
    issued_at timestamptz NOT NULL,
    fit_id bigint NOT NULL,
    satellites jsonb NOT NULL,
    receivers jsonb NOT NULL
);
"""


def upgrade() -> None:
    op.execute(SCHEMA)
