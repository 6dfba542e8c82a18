"""Record the readings that were set aside or restated, and each day's forecast errors."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_READING_FINDINGS = """
    SELECT f.site, f.series, {start} AS time, {end} AS end_time, f.value, f.used_value,
           f.used_value IS NULL AS set_aside, f.reason, f.explanation, f.start_s AS epoch_s, t.simulated
    FROM findings f JOIN sites t ON t.name = f.site
"""
_FORECAST_ERRORS = """
    SELECT e.site, e.day, e.series, e.forecast, e.steps, e.mean_kw, e.bias_kw, e.mae_kw, e.rmse_kw,
           e.plan_id, p.simulated
    FROM day_ahead_errors e JOIN plans p ON p.id = e.plan_id
"""


def upgrade() -> None:
    op.create_table(
        "findings",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("end_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("used_value", sa.Double()),
        sa.Column("explanation", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_findings_site"),
        sa.PrimaryKeyConstraint("site", "start_s", "series", "reason", name="pk_findings"),
    )
    op.create_table(
        "day_ahead_errors",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("forecast", sa.Text(), nullable=False),
        sa.Column("steps", sa.Integer(), autoincrement=False, nullable=False),
        *(sa.Column(name, sa.Double(), nullable=False) for name in ("mean_kw", "bias_kw", "mae_kw", "rmse_kw")),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_day_ahead_errors_plan_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_day_ahead_errors_site"),
        sa.PrimaryKeyConstraint("site", "day", "series", name="pk_day_ahead_errors"),
    )
    op.create_index("ix_day_ahead_errors_plan_id", "day_ahead_errors", ["plan_id"])
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    moment = "datetime({}, 'unixepoch') || '+00:00'" if is_sqlite else "to_timestamp({})"
    findings = _READING_FINDINGS.format(start=moment.format("f.start_s"), end=moment.format("f.end_s"))
    op.execute(f"CREATE VIEW reading_findings AS {findings}")
    op.execute(f"CREATE VIEW forecast_errors AS {_FORECAST_ERRORS}")


def downgrade() -> None:
    for view in ("reading_findings", "forecast_errors"):
        op.execute(f"DROP VIEW {view}")
    for table in ("findings", "day_ahead_errors"):
        op.drop_table(table)
