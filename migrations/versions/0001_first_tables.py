"""Stations, observations, fits and jobs."""

from alembic import op

revision = "0001"
down_revision = None

SCHEMA = """
CREATE TABLE stations (
    id text PRIMARY KEY,
    latitude_deg float8 NOT NULL,
    longitude_deg float8 NOT NULL,
    height_m float8 NOT NULL,
    description text NOT NULL,
    token_hash bytea NOT NULL UNIQUE,
    enabled boolean NOT NULL DEFAULT true,
    last_observation timestamptz
);

CREATE TABLE links (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station text NOT NULL REFERENCES stations,
    satellite text NOT NULL,
    signals text NOT NULL,
    UNIQUE (station, satellite, signals)
);

-- No nulls (unknown is NaN, or arc -1), so that rows have one width and map onto arrays.
-- No foreign key on link: it would cost a look-up per row, and links are never deleted.
CREATE TABLE observations (
    time timestamptz NOT NULL,
    azimuth_deg float8 NOT NULL,
    elevation_deg float8 NOT NULL,
    stec_tecu float8 NOT NULL,
    removed_bias_tecu float8 NOT NULL,
    sigma_tecu float8 NOT NULL,
    arc bigint NOT NULL,
    link integer NOT NULL,
    is_raw boolean NOT NULL,
    PRIMARY KEY (link, time)
) PARTITION BY RANGE (time);

-- Rows stored in the minute that ends at each time, so that planning reads no observations.
CREATE TABLE minute_counts (
    minute timestamptz PRIMARY KEY,
    stored bigint NOT NULL
);

-- The sender is a station, or '' for the operator.
CREATE TABLE ingest_totals (
    sender text PRIMARY KEY,
    accepted bigint NOT NULL,
    duplicates bigint NOT NULL,
    rejected bigint NOT NULL
);

CREATE TABLE fits (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    model text NOT NULL,
    issued_at timestamptz NOT NULL,
    revision integer NOT NULL,
    valid_until timestamptz NOT NULL,
    published_at timestamptz NOT NULL DEFAULT now(),
    duration_s float8 NOT NULL,
    summary jsonb NOT NULL,
    state bytea NOT NULL,
    UNIQUE (model, issued_at, revision)
);

CREATE FUNCTION refuse_fit_update() RETURNS trigger LANGUAGE plpgsql AS
$$ BEGIN RAISE EXCEPTION 'a fit is immutable; publish a revision'; END $$;
CREATE TRIGGER fits_are_immutable BEFORE UPDATE ON fits EXECUTE FUNCTION refuse_fit_update();

-- round counts the schedule's visits to a slot, and is null for an operator's refit.
CREATE TABLE jobs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    model text NOT NULL,
    slot timestamptz NOT NULL,
    round integer,
    window_rows bigint NOT NULL DEFAULT 0,
    state text NOT NULL DEFAULT 'queued'
        CHECK (state IN ('queued', 'running', 'succeeded', 'failed')),
    attempts integer NOT NULL DEFAULT 0,
    fit_id bigint REFERENCES fits,
    error text,
    too_few_data boolean NOT NULL DEFAULT false,
    queued_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz,
    UNIQUE (model, slot, round)
);
CREATE INDEX unfinished_jobs ON jobs (model, slot, id) WHERE state IN ('queued', 'running');
"""


def upgrade() -> None:
    op.execute(SCHEMA)
