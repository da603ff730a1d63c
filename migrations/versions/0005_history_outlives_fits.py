"""Jobs and alerts outlive the fits that retention deletes."""

from alembic import op

revision = "0005"
down_revision = "0004"

SCHEMA = """
ALTER TABLE jobs DROP CONSTRAINT jobs_fit_id_fkey;
ALTER TABLE alert_reports DROP CONSTRAINT alert_reports_fit_id_fkey;
"""


def upgrade() -> None:
    op.execute(SCHEMA)
