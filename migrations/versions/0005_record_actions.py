"""Record operators' outages, holds, shutdowns and requests to plan again."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_ACTION_HISTORY = """
    SELECT id, site, kind, asset, quantity, value, time, end_time, note, made_by, made_at, undone_by, undone_at
    FROM actions
"""


def upgrade() -> None:
    moment = sa.DateTime(timezone=True).with_variant(sa.Text(), "sqlite")
    op.create_table(
        "actions",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("asset", sa.Text()),
        sa.Column("quantity", sa.Text()),
        sa.Column("value", sa.Double()),
        sa.Column("time", moment, nullable=False),
        sa.Column("end_time", moment, nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("made_by", sa.Text(), nullable=False),
        sa.Column("made_at", moment, nullable=False),
        sa.Column("undone_by", sa.Text()),
        sa.Column("undone_at", moment),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_actions_site"),
        sa.PrimaryKeyConstraint("id", name="pk_actions"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_actions_site_end_time", "actions", ["site", "end_time"])
    op.execute(f"CREATE VIEW action_history AS {_ACTION_HISTORY}")


def downgrade() -> None:
    op.execute("DROP VIEW action_history")
    op.drop_table("actions")
