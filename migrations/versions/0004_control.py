"""Operators' control: withdrawals, exclusions, refits of a span, and the audit log."""

from alembic import op

revision = "0004"
down_revision = "0003"

SCHEMA = """
-- Beside the fit, which stays immutable.
CREATE TABLE withdrawals (
    fit_id bigint PRIMARY KEY REFERENCES fits ON DELETE CASCADE,
    withdrawn_at timestamptz NOT NULL DEFAULT now(),
    reason text NOT NULL
);

-- The fits that may be served and built on.
CREATE VIEW standing_fits AS
    SELECT id, model, issued_at, revision, valid_until FROM fits
    WHERE NOT EXISTS (SELECT FROM withdrawals WHERE fit_id = fits.id);

CREATE INDEX alert_reports_by_fit ON alert_reports (fit_id);

-- Rows observed during the span stay out of fits. A null station or satellite means every one.
CREATE TABLE exclusions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station text REFERENCES stations,
    satellite text,
    during tstzrange NOT NULL,
    reason text NOT NULL,
    CHECK (station IS NOT NULL OR satellite IS NOT NULL)
);

CREATE TABLE refit_spans (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    models text[] NOT NULL,
    during tstzrange NOT NULL,
    fits integer NOT NULL,
    cancelled integer NOT NULL DEFAULT 0
);

-- A span's fits in their order. Each becomes a job only when the queue is empty.
CREATE TABLE refit_steps (
    span_id bigint NOT NULL REFERENCES refit_spans ON DELETE CASCADE,
    place integer NOT NULL,
    model text NOT NULL,
    slot timestamptz NOT NULL,
    job_id bigint UNIQUE REFERENCES jobs ON DELETE CASCADE,
    PRIMARY KEY (span_id, place)
);
CREATE INDEX waiting_steps ON refit_steps (span_id, place) WHERE job_id IS NULL;

CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    time timestamptz NOT NULL DEFAULT now(),
    client text NOT NULL,
    action text NOT NULL,
    subject text NOT NULL,
    detail jsonb NOT NULL
);

CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql AS
$$ BEGIN RAISE EXCEPTION 'the audit log is only added to'; END $$;
CREATE TRIGGER audit_log_only_grows BEFORE UPDATE OR DELETE ON audit_log
    EXECUTE FUNCTION refuse_audit_change();
"""


def upgrade() -> None:
    op.execute(SCHEMA)
