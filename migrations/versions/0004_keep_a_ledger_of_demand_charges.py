"""Keep each settled day's peak for every demand charge."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_DEMAND_PEAKS = """
    SELECT site, day, charge, period_start, peak_kw, period_peak_kw, cost, idle_peak_kw, idle_cost, simulated
    FROM settled_peaks
"""


def upgrade() -> None:
    op.create_table(
        "settled_peaks",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("charge", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("period_start", sa.Date(), nullable=False),
        *(
            sa.Column(name, sa.Double(), nullable=False)
            for name in ("peak_kw", "period_peak_kw", "cost", "idle_peak_kw", "idle_cost")
        ),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_settled_peaks_site"),
        sa.PrimaryKeyConstraint("site", "charge", "day", name="pk_settled_peaks"),
    )
    op.execute(f"CREATE VIEW demand_peaks AS {_DEMAND_PEAKS}")


def downgrade() -> None:
    op.execute("DROP VIEW demand_peaks")
    op.drop_table("settled_peaks")
