"""Settle from the meters: the bill beside its alternatives, and how far each asset strayed."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SETTLEMENT_SUMMARY = """
    SELECT d.site, d.day, d.plan_id, p.status, d.settled_at, d.realised_cost, p.forecast_cost,
           p.worst_case_cost, d.within_worst_case, p.ceiling, d.within_ceiling, d.share_inside_set,
           d.imbalance_kwh, d.unserved_kwh, d.estimated_steps, d.emissions_kg, p.simulated,
           d.cost_basis, d.hindsight_cost, d.idle_cost, d.idle_cost - d.realised_cost AS saving,
           d.peak_kw, d.month_peak_kw, d.plan_followed
    FROM settlements d JOIN plans p ON p.id = d.plan_id
"""
_ASSET_DEVIATIONS = """
    SELECT a.site, a.day, a.asset, a.quantity, a.instructed_kwh, a.deviation_kwh, a.followed, p.simulated
    FROM deviations a JOIN plans p ON p.id = a.plan_id
"""


def upgrade() -> None:
    op.add_column("settlements", sa.Column("cost_basis", sa.Text(), nullable=False, server_default="estimated"))
    for name in ("hindsight_cost", "idle_cost", "peak_kw", "month_peak_kw"):
        op.add_column("settlements", sa.Column(name, sa.Double()))
    op.add_column("settlements", sa.Column("plan_followed", sa.Boolean()))
    for name in ("depends_from_s", "depends_until_s"):
        op.add_column("settlements", sa.Column(name, sa.BigInteger()))
    op.add_column("settlements", sa.Column("is_outdated", sa.Boolean(), nullable=False, server_default=sa.false()))
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    seconds = "CAST(strftime('%s', {}) AS INTEGER)" if is_sqlite else "CAST(EXTRACT(EPOCH FROM {}) AS BIGINT)"
    steps = "FROM plan_steps s WHERE s.plan_id = settlements.plan_id AND s.day = settlements.day"
    # The figure that these days were settled at is the one with hindsight.
    op.execute(
        f"UPDATE settlements SET hindsight_cost = realised_cost, "
        f"depends_from_s = (SELECT {seconds.format('min(s.time)')} {steps}), "
        f"depends_until_s = (SELECT {seconds.format('max(s.end_time)')} {steps})"
    )
    op.create_table(
        "deviations",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("quantity", sa.Text(), nullable=False),
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("instructed_kwh", sa.Double(), nullable=False),
        sa.Column("deviation_kwh", sa.Double(), nullable=False),
        sa.Column("followed", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_deviations_plan_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_deviations_site"),
        sa.PrimaryKeyConstraint("site", "day", "asset", "quantity", name="pk_deviations"),
    )
    op.create_index("ix_deviations_plan_id", "deviations", ["plan_id"])
    if is_sqlite:
        op.execute("DROP VIEW settlement_summary")
    # Replacing it in place keeps the grants on it, and the views that users built on it.
    op.execute(f"CREATE {'' if is_sqlite else 'OR REPLACE'} VIEW settlement_summary AS {_SETTLEMENT_SUMMARY}")
    op.execute(f"CREATE VIEW asset_deviations AS {_ASSET_DEVIATIONS}")


def downgrade() -> None:
    raise NotImplementedError("Going back would lose the metered bills. Restore a backup instead.")
