"""The tables. They may change with a migration; users rely on the views."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.engine import Dialect


class UtcTime(sa.TypeDecorator[datetime]):
    """`timestamptz` on PostgreSQL. SQLite would drop the offset, so there it is text in UTC that sorts."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def load_dialect_impl(self, dialect: Dialect) -> Any:
        return dialect.type_descriptor(sa.Text() if dialect.name == "sqlite" else sa.DateTime(timezone=True))

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> Any:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError("a stored time needs a zone")
        value = value.astimezone(UTC).replace(microsecond=0)
        return value.isoformat(" ") if dialect.name == "sqlite" else value

    def process_result_value(self, value: Any, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return (datetime.fromisoformat(value) if isinstance(value, str) else value).astimezone(UTC)


metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _column(name: str, kind: Any, *parts: Any, key: bool = False, optional: bool = False) -> sa.Column[Any]:
    return sa.Column(name, kind, *parts, primary_key=key, nullable=optional, autoincrement=False)


# As a table's only key, SQLite needs no index for it.
_ROW_NUMBER = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _identifier() -> sa.Column[Any]:
    return sa.Column("id", _ROW_NUMBER, primary_key=True)


def _site(key: bool = False) -> sa.Column[Any]:
    return _column("site", sa.Text, sa.ForeignKey("sites.name"), key=key)


def _plan(key: bool = True, kind: Any = sa.BigInteger) -> sa.Column[Any]:
    return _column("plan_id", kind, sa.ForeignKey("plans.id", ondelete="CASCADE"), key=key)


def _layout() -> sa.Column[Any]:
    return _column("layout_id", sa.BigInteger, sa.ForeignKey("layouts.id"), key=True)


def _in_force_index(name: str, *columns: str, unique: bool = False) -> sa.Index:
    return sa.Index(
        name, *columns, unique=unique, sqlite_where=sa.text("in_force"), postgresql_where=sa.text("in_force")
    )


sites = sa.Table(
    "sites",
    metadata,
    _column("name", sa.Text, key=True),
    _column("timezone", sa.Text),
    _column("currency", sa.Text),
    _column("simulated", sa.Boolean),
)

series = sa.Table(
    "series",
    metadata,
    _identifier(),
    _site(),
    _column("name", sa.Text),
    _column("unit", sa.Text),
    # The number of the latest write, and the longest interval, which bounds the search for overlaps.
    _column("revision", sa.BigInteger),
    _column("longest_s", sa.BigInteger),
    sa.UniqueConstraint("site", "name"),
)

# Rows are only ever added: a correction is a new row with a higher revision. Times are seconds since 1970.
series_values = sa.Table(
    "series_values",
    metadata,
    # No foreign key: checking one for each of a million rows would double the time of an import.
    _column("series_id", sa.BigInteger, key=True),
    _column("start_s", sa.BigInteger, key=True),
    _column("revision", sa.BigInteger, key=True),
    _column("end_s", sa.BigInteger),
    _column("known_s", sa.BigInteger),
    _column("value", sa.Double),
    sqlite_with_rowid=False,
)

source_marks = sa.Table(
    "source_marks",
    metadata,
    _site(key=True),
    _column("source", sa.Text, key=True),
    _column("name", sa.Text, key=True),
    _column("mark", sa.Text),
)

settings = sa.Table("settings", metadata, _column("digest", sa.Text, key=True), _column("document", sa.JSON))

plans = sa.Table(
    "plans",
    metadata,
    _identifier(),
    _site(),
    _column("day", sa.Date),
    _column("days", sa.Integer),
    _column("kind", sa.Text),
    _column("revision", sa.Integer),
    _column("created_at", UtcTime),
    _column("step_minutes", sa.Integer),
    _column("simulated", sa.Boolean),
    _column("settings_digest", sa.Text, sa.ForeignKey("settings.digest")),
    _column("status", sa.Text),
    _column("certified", sa.Boolean),
    _column("method", sa.Text),
    _column("cause", sa.Text, optional=True),
    _column("commit_mode", sa.Text),
    _column("objective", sa.Double),
    _column("lower_bound", sa.Double, optional=True),
    _column("gap", sa.Double, optional=True),
    _column("worst_case_cost", sa.Double, optional=True),
    _column("forecast_cost", sa.Double),
    _column("ceiling", sa.Double, optional=True),
    _column("confidence", sa.Double, optional=True),
    # What the ceiling was made from; settled days are calibrated in these terms.
    _column("typical_cost", sa.Double, optional=True),
    _column("cost_spread", sa.Double, optional=True),
    _column("emissions_kg", sa.Double, optional=True),
    _column("unserved_kwh", sa.Double),
    _column("worst_case_unserved_kwh", sa.Double, optional=True),
    _column("iterations", sa.Integer),
    _column("solve_seconds", sa.Double),
    _column("warnings", sa.Text),
    _column("layout_id", sa.BigInteger, optional=True),
    sa.UniqueConstraint("site", "day", "revision"),
    sa.Index(None, "site", "kind", "day", "revision"),
    # Without it SQLite would give a deleted plan's id to a new one.
    sqlite_autoincrement=True,
)

# The inputs and decisions that re-dispatch, settlement and reports need, apart so that `plans` stays narrow.
plan_details = sa.Table(
    "packed_details",
    metadata,
    _plan(kind=_ROW_NUMBER),
    # Both name `shared_parts`.
    _column("dictionary_id", sa.BigInteger),
    _column("window_ids", sa.LargeBinary, optional=True),
    _column("document", sa.LargeBinary),
)

shared_parts = sa.Table(
    "shared_parts",
    metadata,
    _identifier(),
    _site(),
    _column("digest", sa.LargeBinary),
    _column("data", sa.LargeBinary),
    sa.UniqueConstraint("site", "digest"),
)

# Steps of a plan that follow one another on one day, and are all in force or all not.
plan_spans = sa.Table(
    "plan_spans",
    metadata,
    _plan(),
    _column("first_step", sa.Integer, key=True),
    _column("step_s", sa.Integer),
    _column("start_s", sa.BigInteger),
    _column("end_s", sa.BigInteger),
    _column("day", sa.Date),
    _column("in_force", sa.Boolean),
    _site(),
    # Every plan runs to the end of its day, so the database itself refuses a second one in force beside it.
    _in_force_index("ix_plan_spans_in_force", "site", "end_s", unique=True),
    # For a query that names a day but no site.
    _in_force_index("ix_plan_spans_in_force_day", "day"),
    sa.Index(None, "site", "day"),
    sqlite_with_rowid=False,
)

# Each step that any plan has had. The views spread the spans over these, and find them by time.
step_times = sa.Table(
    "step_times",
    metadata,
    _site(key=True),
    _column("day", sa.Date, key=True),
    _column("step_s", sa.Integer, key=True),
    _column("start_s", sa.BigInteger, key=True),
    _column("time", UtcTime),
    _column("end_time", UtcTime),
    sa.Index(None, "site", "time"),
    sqlite_with_rowid=False,
)

# Which quantities and kinds of cost a plan has. A site's plans share a few layouts, which never change.
layouts = sa.Table("layouts", metadata, _identifier(), _column("digest", sa.LargeBinary), sa.UniqueConstraint("digest"))

layout_quantities = sa.Table(
    "layout_quantities",
    metadata,
    _layout(),
    # forecast or worst_case; low and high for the range of the uncertainty set; marginal for prices.
    _column("outcome", sa.Text, key=True),
    _column("asset", sa.Text, key=True),
    _column("quantity", sa.Text, key=True),
    _column("unit", sa.Text),
    _column("carrier", sa.Text, optional=True),
    _column("label", sa.Text, optional=True),
    _column("sign", sa.Integer, optional=True),
    _column("place", sa.Integer),
    # Its value in a plan that stores none. Without this, it has only the steps in `plain_values`.
    _column("usual", sa.Double, optional=True),
    sqlite_with_rowid=False,
)

layout_costs = sa.Table(
    "layout_costs",
    metadata,
    _layout(),
    _column("outcome", sa.Text, key=True),
    _column("kind", sa.Text, key=True),
    sqlite_with_rowid=False,
)

# A quantity in all of a plan's steps; `packed_numbers` has the format.
packed_values = sa.Table(
    "packed_values",
    metadata,
    _plan(),
    _column("place", sa.Integer, key=True),
    # The place whose row holds the numbers, which several quantities of a plan may share.
    _column("source", sa.Integer),
    _column("part", sa.SmallInteger),
    _column("base", sa.BigInteger, optional=True),
    _column("divisor", sa.Double, optional=True),
    _column("width", sa.SmallInteger, optional=True),
    _column("data", sa.LargeBinary, optional=True),
    sqlite_with_rowid=False,
)

# Single values, which count before the packed ones.
plain_values = sa.Table(
    "plain_values",
    metadata,
    _plan(),
    _column("place", sa.Integer, key=True),
    _column("step", sa.Integer, key=True),
    _column("value", sa.Double),
    sqlite_with_rowid=False,
)

# The layout's other kinds of cost are 0.
booked_costs = sa.Table(
    "booked_costs",
    metadata,
    _plan(),
    _column("outcome", sa.Text, key=True),
    _column("kind", sa.Text, key=True),
    _column("cost", sa.Double),
    sqlite_with_rowid=False,
)

# The view of them all, for reading.
costs = sa.Table(
    "plan_costs",
    sa.MetaData(),
    _column("plan_id", sa.BigInteger, key=True),
    _column("outcome", sa.Text, key=True),
    sa.Column("cost_kind", sa.Text, key="kind", primary_key=True),
    _column("cost", sa.Double),
)

limit_costs = sa.Table(
    "limit_costs",
    metadata,
    _plan(),
    _column("site_key", sa.Text, key=True),
    _column("limit_value", sa.Double),
    _column("saving_per_unit", sa.Double),
    _column("saving_per_percent", sa.Double),
    _column("binding_steps", sa.Integer),
)

iterations = sa.Table(
    "iterations",
    metadata,
    _plan(),
    _column("iteration", sa.Integer, key=True),
    _column("lower_bound", sa.Double),
    _column("upper_bound", sa.Double, optional=True),
    _column("seconds", sa.Double),
)

fitted_sets = sa.Table(
    "packed_sets",
    metadata,
    _plan(kind=_ROW_NUMBER),
    _column("kind", sa.Text),
    _column("block", sa.Text),
    _column("window_days", sa.Integer),
    _column("k_min", sa.Double, optional=True),
    _column("k", sa.Double, optional=True),
    _column("shapes", sa.LargeBinary),
)

settlements = sa.Table(
    "settlements",
    metadata,
    _site(key=True),
    _column("day", sa.Date, key=True),
    _plan(key=False),
    _column("settled_at", UtcTime),
    _column("realised_cost", sa.Double),
    _column("within_worst_case", sa.Boolean, optional=True),
    _column("within_ceiling", sa.Boolean, optional=True),
    _column("emissions_kg", sa.Double, optional=True),
    _column("share_inside_set", sa.Double, optional=True),
    _column("imbalance_kwh", sa.Double),
    _column("unserved_kwh", sa.Double),
    _column("estimated_steps", sa.Integer),
    sa.Column("cost_basis", sa.Text, nullable=False, server_default="estimated"),
    _column("hindsight_cost", sa.Double, optional=True),
    _column("idle_cost", sa.Double, optional=True),
    # The day's highest import, and the month's up to its end.
    _column("peak_kw", sa.Double, optional=True),
    _column("month_peak_kw", sa.Double, optional=True),
    _column("plan_followed", sa.Boolean, optional=True),
    # A reading that is stored for this span outdates the settlement.
    _column("depends_from_s", sa.BigInteger, optional=True),
    _column("depends_until_s", sa.BigInteger, optional=True),
    sa.Column("is_outdated", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Index(None, "site", "depends_until_s"),
    sa.Index(None, "site", "is_outdated"),
    sa.Index(None, "plan_id"),
)

deviations = sa.Table(
    "deviations",
    metadata,
    _site(key=True),
    _column("day", sa.Date, key=True),
    _column("asset", sa.Text, key=True),
    _column("quantity", sa.Text, key=True),
    _plan(key=False),
    _column("instructed_kwh", sa.Double),
    _column("deviation_kwh", sa.Double),
    _column("followed", sa.Boolean),
    sa.Index(None, "plan_id"),
)

# Tied to no plan: a ratchet needs these long after retention has deleted the plans.
settled_peaks = sa.Table(
    "settled_peaks",
    metadata,
    _site(key=True),
    _column("charge", sa.Text, key=True),
    _column("day", sa.Date, key=True),
    _column("period_start", sa.Date),
    *(_column(name, sa.Double) for name in ("peak_kw", "period_peak_kw", "cost", "idle_peak_kw", "idle_cost")),
    _column("simulated", sa.Boolean),
    # A digest of the settings under which the grid meter, read again, would show this very peak.
    _column("meter_terms", sa.Text, optional=True),
)

day_ahead_errors = sa.Table(
    "day_ahead_errors",
    metadata,
    _site(key=True),
    _column("day", sa.Date, key=True),
    _column("series", sa.Text, key=True),
    _plan(key=False),
    _column("forecast", sa.Text),
    _column("steps", sa.Integer),
    *(_column(name, sa.Double) for name in ("mean_kw", "bias_kw", "mae_kw", "rmse_kw")),
    sa.Index(None, "plan_id"),
)

# A record for people. Plans work their findings out afresh from the raw readings, but for the implausible ones,
# which are kept only here.
findings = sa.Table(
    "findings",
    metadata,
    _site(key=True),
    _column("start_s", sa.BigInteger, key=True),
    _column("series", sa.Text, key=True),
    _column("reason", sa.Text, key=True),
    _column("end_s", sa.BigInteger),
    _column("value", sa.Double, optional=True),
    _column("used_value", sa.Double, optional=True),
    _column("explanation", sa.Text),
)

actions = sa.Table(
    "actions",
    metadata,
    _identifier(),
    _site(),
    _column("kind", sa.Text),
    _column("asset", sa.Text, optional=True),
    _column("quantity", sa.Text, optional=True),
    _column("value", sa.Double, optional=True),
    _column("time", UtcTime),
    _column("end_time", UtcTime),
    _column("note", sa.Text),
    _column("made_by", sa.Text),
    _column("made_at", UtcTime),
    _column("undone_by", sa.Text, optional=True),
    _column("undone_at", UtcTime, optional=True),
    sa.Index(None, "site", "end_time"),
    sqlite_autoincrement=True,
)

job_runs = sa.Table(
    "job_runs",
    metadata,
    _identifier(),
    _site(),
    _column("job", sa.Text),
    _column("subject", sa.Text),
    _column("status", sa.Text),
    _column("message", sa.Text),
    # Runs in a row that ended alike share one row.
    _column("attempts", sa.Integer),
    _column("first_at", UtcTime),
    _column("last_at", UtcTime),
    # How many runs in a row have not ended well, for the back-off.
    _column("setbacks", sa.Integer),
    sa.Index(None, "site", "job", "subject", "id"),
    sqlite_autoincrement=True,
)

# Totals and latest values for the metrics. They outlive the rows that retention deletes.
tallies = sa.Table(
    "tallies",
    metadata,
    _site(key=True),
    _column("name", sa.Text, key=True),
    _column("label", sa.Text, key=True),
    _column("value", sa.Double),
)

leases = sa.Table(
    "leases",
    metadata,
    _site(key=True),
    _column("name", sa.Text, key=True),
    _column("holder", sa.Text),
    _column("expires_at", UtcTime),
)

# Messages are retained at the broker, so only the latest for each topic matters.
outbox = sa.Table(
    "outbox",
    metadata,
    _site(key=True),
    _column("topic", sa.Text, key=True),
    _column("plan_id", sa.BigInteger),
    _column("payload", sa.Text),
    _column("expires_at", UtcTime),
    _column("delivered", sa.Boolean),
)
