"""Each observation keeps the constant that levelling added to it."""

from alembic import op

revision = "0006"
down_revision = "0005"

# A constant default is kept in the catalogue, so no partition is rewritten.
SCHEMA = "ALTER TABLE observations ADD COLUMN level_tecu float8 NOT NULL DEFAULT 'NaN'"


def upgrade() -> None:
    op.execute(SCHEMA)
