"""Create the store: its tables and the views that users query."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TIME = sa.DateTime(timezone=True).with_variant(sa.Text(), "sqlite")

# Users' queries rely on these. A later migration may add columns at the end, but never takes one away.
VIEWS = {
    "current_schedule": """
        SELECT s.site, s.day, s.time, v.asset, v.quantity, v.value, v.unit, s.plan_id,
               s.end_time, p.kind, p.status, p.simulated
        FROM plan_steps s
        JOIN plans p ON p.id = s.plan_id
        JOIN setpoints v ON v.plan_id = s.plan_id AND v.step = s.step
        WHERE s.in_force AND v.outcome = 'forecast'
    """,
    "plan_summary": """
        SELECT p.id AS plan_id, p.site, p.day, p.kind, p.status, p.created_at, p.objective, p.lower_bound,
               p.worst_case_cost, p.forecast_cost, p.iterations, p.solve_seconds,
               p.ceiling, p.confidence, p.certified, p.method, p.cause, p.gap, p.days, p.revision,
               p.unserved_kwh, p.worst_case_unserved_kwh, p.emissions_kg,
               f.kind AS uncertainty_set, f.window_days, f.k_min, f.k, p.warnings, p.simulated, t.currency
        FROM plans p
        JOIN sites t ON t.name = p.site
        LEFT JOIN fitted_sets f ON f.plan_id = p.id
    """,
    "carrier_flows": """
        SELECT s.site, s.day, s.time, f.carrier, f.label, v.quantity, f.sign * v.value AS kw, s.plan_id,
               p.status, p.simulated
        FROM plan_steps s
        JOIN plans p ON p.id = s.plan_id
        JOIN setpoints v ON v.plan_id = s.plan_id AND v.step = s.step
        JOIN flows f ON f.plan_id = v.plan_id AND f.asset = v.asset AND f.quantity = v.quantity
        WHERE s.in_force AND v.outcome = 'forecast'
    """,
    "plan_schedule": """
        SELECT s.plan_id, s.site, s.day, s.time, s.end_time, v.outcome, v.asset, v.quantity, v.value, v.unit,
               s.in_force, p.kind, p.status, p.simulated
        FROM plan_steps s
        JOIN plans p ON p.id = s.plan_id
        JOIN setpoints v ON v.plan_id = s.plan_id AND v.step = s.step
        WHERE v.outcome <> 'marginal'
    """,
    "plan_costs": """
        SELECT c.plan_id, p.site, p.day, c.outcome, c.kind AS cost_kind, c.cost, p.status, p.simulated
        FROM costs c JOIN plans p ON p.id = c.plan_id
    """,
    "plan_iterations": """
        SELECT i.plan_id, p.site, p.day, i.iteration, i.lower_bound, i.upper_bound, i.seconds, p.simulated
        FROM iterations i JOIN plans p ON p.id = i.plan_id
    """,
    "plan_settings": """
        SELECT p.id AS plan_id, p.site, p.day, t.document AS settings
        FROM plans p JOIN settings t ON t.digest = p.settings_digest
    """,
    "marginal_prices": """
        SELECT s.plan_id, s.site, s.day, s.time, v.asset AS carrier, v.value AS price, s.in_force, p.status, p.simulated
        FROM plan_steps s
        JOIN plans p ON p.id = s.plan_id
        JOIN setpoints v ON v.plan_id = s.plan_id AND v.step = s.step
        WHERE v.outcome = 'marginal'
    """,
    "costly_limits": """
        SELECT l.plan_id, p.site, p.day, l.site_key, l.limit_value, l.saving_per_unit, l.saving_per_percent,
               l.binding_steps, p.status, p.simulated
        FROM limit_costs l JOIN plans p ON p.id = l.plan_id
    """,
    "settlement_summary": """
        SELECT d.site, d.day, d.plan_id, p.status, d.settled_at, d.realised_cost, p.forecast_cost,
               p.worst_case_cost, d.within_worst_case, p.ceiling, d.within_ceiling, d.share_inside_set,
               d.imbalance_kwh, d.unserved_kwh, d.estimated_steps, d.emissions_kg, p.simulated
        FROM settlements d JOIN plans p ON p.id = d.plan_id
    """,
    "job_history": """
        SELECT site, job, subject, status, message, attempts, first_at, last_at FROM job_runs
    """,
    "series_history": """
        SELECT n.site, n.name AS series, {start} AS time, {end} AS end_time, v.value, n.unit, {known} AS known_at,
               NOT EXISTS (
                   SELECT 1 FROM series_values w
                   WHERE w.series_id = v.series_id AND w.start_s = v.start_s AND w.revision > v.revision
               ) AS is_latest,
               v.start_s AS epoch_s, t.simulated
        FROM series_values v
        JOIN series n ON n.id = v.series_id
        JOIN sites t ON t.name = n.site
    """,
}


def _create_views() -> None:
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    as_time = "datetime(v.{}_s, 'unixepoch') || '+00:00'" if is_sqlite else "to_timestamp(v.{}_s)"
    for name, query in VIEWS.items():
        times = {column: as_time.format(column) for column in ("start", "end", "known")}
        op.get_bind().exec_driver_sql(f"CREATE VIEW {name} AS {query.format(**times)}")


def upgrade() -> None:
    op.create_table(
        "series_values",
        sa.Column("series_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("start_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("end_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("known_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("series_id", "start_s", "revision", name="pk_series_values"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "settings",
        sa.Column("digest", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("document", sa.JSON(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_settings"),
    )
    op.create_table(
        "sites",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("timezone", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("currency", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("simulated", sa.Boolean(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_sites"),
    )
    op.create_table(
        "job_runs",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("job", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("subject", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("status", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("message", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("attempts", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("first_at", TIME, autoincrement=False, nullable=False),
        sa.Column("last_at", TIME, autoincrement=False, nullable=False),
        sa.Column("setbacks", sa.Integer(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_job_runs_site"),
        sa.PrimaryKeyConstraint("id", name="pk_job_runs"),
        sqlite_autoincrement=True,
    )
    with op.batch_alter_table("job_runs", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_job_runs_site_job_subject_id"), ["site", "job", "subject", "id"], unique=False
        )

    op.create_table(
        "leases",
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("holder", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("expires_at", TIME, autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_leases_site"),
        sa.PrimaryKeyConstraint("site", "name", name="pk_leases"),
    )
    op.create_table(
        "outbox",
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("topic", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("payload", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("expires_at", TIME, autoincrement=False, nullable=False),
        sa.Column("delivered", sa.Boolean(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_outbox_site"),
        sa.PrimaryKeyConstraint("site", "topic", name="pk_outbox"),
    )
    op.create_table(
        "plans",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("days", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("created_at", TIME, autoincrement=False, nullable=False),
        sa.Column("step_minutes", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("simulated", sa.Boolean(), autoincrement=False, nullable=False),
        sa.Column("settings_digest", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("status", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("certified", sa.Boolean(), autoincrement=False, nullable=False),
        sa.Column("method", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("cause", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("commit_mode", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("objective", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("lower_bound", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("gap", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("worst_case_cost", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("forecast_cost", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("ceiling", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("confidence", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("typical_cost", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("cost_spread", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("emissions_kg", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("unserved_kwh", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("worst_case_unserved_kwh", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("iterations", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("solve_seconds", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("warnings", sa.Text(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["settings_digest"], ["settings.digest"], name="fk_plans_settings_digest"),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_plans_site"),
        sa.PrimaryKeyConstraint("id", name="pk_plans"),
        sa.UniqueConstraint("site", "day", "revision", name="uq_plans_site_day_revision"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "series",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("unit", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("longest_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_series_site"),
        sa.PrimaryKeyConstraint("id", name="pk_series"),
        sa.UniqueConstraint("site", "name", name="uq_series_site_name"),
    )
    op.create_table(
        "source_marks",
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("source", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("mark", sa.Text(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_source_marks_site"),
        sa.PrimaryKeyConstraint("site", "source", "name", name="pk_source_marks"),
    )
    op.create_table(
        "tallies",
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("label", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_tallies_site"),
        sa.PrimaryKeyConstraint("site", "name", "label", name="pk_tallies"),
    )
    op.create_table(
        "costs",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("outcome", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("cost", sa.Double(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_costs_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", "outcome", "kind", name="pk_costs"),
    )
    op.create_table(
        "fitted_sets",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("block", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("window_days", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("k_min", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("k", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("shapes", sa.JSON(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_fitted_sets_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", name="pk_fitted_sets"),
    )
    op.create_table(
        "flows",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("asset", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("quantity", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("carrier", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("label", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("sign", sa.Integer(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_flows_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", "asset", "quantity", name="pk_flows"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "iterations",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("iteration", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lower_bound", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("upper_bound", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("seconds", sa.Double(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_iterations_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", "iteration", name="pk_iterations"),
    )
    op.create_table(
        "limit_costs",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("site_key", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("limit_value", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("saving_per_unit", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("saving_per_percent", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("binding_steps", sa.Integer(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_limit_costs_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", "site_key", name="pk_limit_costs"),
    )
    op.create_table(
        "plan_details",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("document", sa.JSON(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_plan_details_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", name="pk_plan_details"),
    )
    op.create_table(
        "plan_steps",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("step", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("time", TIME, autoincrement=False, nullable=False),
        sa.Column("end_time", TIME, autoincrement=False, nullable=False),
        sa.Column("in_force", sa.Boolean(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_plan_steps_plan_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_plan_steps_site"),
        sa.PrimaryKeyConstraint("plan_id", "step", name="pk_plan_steps"),
    )
    with op.batch_alter_table("plan_steps", schema=None) as batch_op:
        batch_op.create_index(
            "ix_plan_steps_in_force",
            ["site", "time"],
            unique=True,
            sqlite_where=sa.text("in_force"),
            postgresql_where=sa.text("in_force"),
        )
        batch_op.create_index(batch_op.f("ix_plan_steps_site_day"), ["site", "day"], unique=False)

    op.create_table(
        "setpoints",
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("step", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("outcome", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("asset", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("quantity", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("unit", sa.Text(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_setpoints_plan_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("plan_id", "step", "outcome", "asset", "quantity", name="pk_setpoints"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "settlements",
        sa.Column("site", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("day", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("plan_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("settled_at", TIME, autoincrement=False, nullable=False),
        sa.Column("realised_cost", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("within_worst_case", sa.Boolean(), autoincrement=False, nullable=True),
        sa.Column("within_ceiling", sa.Boolean(), autoincrement=False, nullable=True),
        sa.Column("emissions_kg", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("share_inside_set", sa.Double(), autoincrement=False, nullable=True),
        sa.Column("imbalance_kwh", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("unserved_kwh", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("estimated_steps", sa.Integer(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_settlements_plan_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["site"], ["sites.name"], name="fk_settlements_site"),
        sa.PrimaryKeyConstraint("site", "day", name="pk_settlements"),
    )
    with op.batch_alter_table("settlements", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_settlements_plan_id"), ["plan_id"], unique=False)
    _create_views()


def downgrade() -> None:
    raise NotImplementedError("Going back would delete every plan and series. Drop the database instead.")
