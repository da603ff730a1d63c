"""Published biases, kept as priors, and daily biases from either bias model."""

from alembic import op

revision = "0007"
down_revision = "0006"

SCHEMA = """
CREATE TABLE bias_files (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    label text NOT NULL,
    sha256 text NOT NULL UNIQUE,
    loaded_at timestamptz NOT NULL DEFAULT now(),
    biases integer NOT NULL,
    start_s float8 NOT NULL,
    end_s float8 NOT NULL
);

-- Times are POSIX seconds, infinite where the file sets no limit. A satellite's station is empty.
CREATE TABLE published_biases (
    file_id bigint NOT NULL REFERENCES bias_files ON DELETE CASCADE,
    place integer NOT NULL,
    station text NOT NULL,
    satellite text NOT NULL,
    first text NOT NULL,
    second text NOT NULL,
    value_ns float8 NOT NULL,
    sigma_ns float8 NOT NULL,
    start_s float8 NOT NULL,
    end_s float8 NOT NULL,
    is_assumed boolean NOT NULL,
    is_broadcast boolean NOT NULL,
    PRIMARY KEY (file_id, place)
);
CREATE INDEX published_biases_by_owner ON published_biases (station, end_s);

-- A higher rank replaces a lower: 0 is SHF, and 1 the layered model.
ALTER TABLE daily_biases
    ADD COLUMN rank integer NOT NULL DEFAULT 0,
    ADD COLUMN jumps jsonb NOT NULL DEFAULT '[]';
"""


def upgrade() -> None:
    op.execute(SCHEMA)
