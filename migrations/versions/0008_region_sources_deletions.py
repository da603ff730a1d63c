"""The region, the sources' health, and deletions of rows."""

from alembic import op

revision = "0008"
down_revision = "0007"

SCHEMA = """
-- At most one row. A region that was not set by the operator follows the stations.
CREATE TABLE region (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    south_deg float8 NOT NULL,
    north_deg float8 NOT NULL,
    west_deg float8 NOT NULL,
    east_deg float8 NOT NULL,
    was_set boolean NOT NULL
);

-- What a collector last said of each of its sources.
CREATE TABLE sources (
    name text PRIMARY KEY,
    address text NOT NULL,
    state text NOT NULL CHECK (state IN ('ok', 'waiting', 'failing')),
    detail text NOT NULL,
    newest_data_at timestamptz,
    reported_at timestamptz NOT NULL
);

-- Fits up to last_fit_id, issued at or after first_row, may have absorbed rows since deleted.
CREATE TABLE deletions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    first_row timestamptz NOT NULL,
    last_fit_id bigint NOT NULL
);

-- The fits that a model may carry on from.
CREATE VIEW sound_fits AS
    SELECT * FROM standing_fits AS fit
    WHERE NOT EXISTS (SELECT FROM deletions WHERE fit.id <= last_fit_id AND issued_at >= first_row);
"""


def upgrade() -> None:
    op.execute(SCHEMA)
