"""Pack the plans: a row for each quantity rather than each value, and once only what plans share.

The views keep their columns, rows and values. One plan is in memory at a time.
"""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

from parkgrid.scheduler.database.connection import insert_rows, inserted_id
from parkgrid.scheduler.database.packed_documents import compress, dictionary_of, digest_of, split_window
from parkgrid.scheduler.database.packed_numbers import Heading, in_order, layout_digest, pack_plan, usual_values

revision = "0006"
down_revision = "0005"

_OLD_TABLES = ("setpoints", "plan_steps", "plan_details", "flows", "costs", "fitted_sets")
_STEP = "(s.first_step + (t.start_s - s.start_s) / s.step_s)"
# SQLite cannot turn a byte into a number, but it can find the byte among all that there are.
_ALL_BYTES = f"X'{bytes(range(1, 256)).hex()}'"
# An index's rows, and how many share each further column. Made up, to tell SQLite that a site alone narrows nothing
# down and that a day is little to sort. Else it would walk through a site's whole history to save sorting a day.
_SQLITE_STATISTICS = (
    ("step_times", "step_times", "35000 35000 96 96 1"),
    ("step_times", "ix_step_times_site_time", "35000 35000 1"),
    ("plan_spans", "plan_spans", "1000000 2 1"),
    ("plan_spans", "ix_plan_spans_site_day", "1000000 1000000 2"),
    ("plan_spans", "ix_plan_spans_in_force", "500000 500000 1"),
    ("plan_spans", "ix_plan_spans_in_force_day", "500000 25"),
    ("layout_quantities", "layout_quantities", "1000000 2 2 1 1"),
)

# {values} has a row for each step and quantity of every plan, and {value} is that row's value.
_VIEWS = {
    "current_schedule": """
        SELECT s.site, t.day, t.time, q.asset, q.quantity, {value} AS value, q.unit, s.plan_id,
               t.end_time, p.kind, p.status, p.simulated
        FROM {values} AND s.in_force AND q.outcome = 'forecast'
    """,
    "carrier_flows": """
        SELECT s.site, t.day, t.time, q.carrier, q.label, q.quantity, q.sign * {value} AS kw, s.plan_id,
               p.status, p.simulated
        FROM {values} AND s.in_force AND q.outcome = 'forecast' AND q.carrier IS NOT NULL
    """,
    "plan_schedule": """
        SELECT s.plan_id, s.site, t.day, t.time, t.end_time, q.outcome, q.asset, q.quantity, {value} AS value, q.unit,
               s.in_force, p.kind, p.status, p.simulated
        FROM {values} AND q.outcome <> 'marginal'
    """,
    "marginal_prices": """
        SELECT s.plan_id, s.site, t.day, t.time, q.asset AS carrier, {value} AS price, s.in_force, p.status, p.simulated
        FROM {values} AND q.outcome = 'marginal'
    """,
    "plan_costs": """
        SELECT p.id AS plan_id, p.site, p.day, k.outcome, k.kind AS cost_kind,
               CAST(coalesce(c.cost, 0) AS DOUBLE PRECISION) AS cost, p.status, p.simulated
        FROM plans p
        JOIN layout_costs k ON k.layout_id = p.layout_id
        {booked_cost}
    """,
    "plan_summary": """
        SELECT p.id AS plan_id, p.site, p.day, p.kind, p.status, p.created_at, p.objective, p.lower_bound,
               p.worst_case_cost, p.forecast_cost, p.iterations, p.solve_seconds, p.ceiling, p.confidence,
               p.certified, p.method, p.cause, p.gap, p.days, p.revision, p.unserved_kwh, p.worst_case_unserved_kwh,
               p.emissions_kg, f.kind AS uncertainty_set, f.window_days, f.k_min, f.k, p.warnings, p.simulated,
               t.currency
        FROM plans p JOIN sites t ON t.name = p.site LEFT JOIN packed_sets f ON f.plan_id = p.id
    """,
}


def _value(is_sqlite: bool) -> str:
    """What `packed_numbers.unpack` does. Whole numbers are exact, and a division has one right answer everywhere."""

    def byte(index: int) -> str:
        at = f"{_STEP} * n.width + {index}"
        read = f"instr({_ALL_BYTES}, substr(n.data, {at} + 1, 1))" if is_sqlite else f"get_byte(n.data, ({at})::int)"
        return f"CASE WHEN n.width > {index} THEN {read} ELSE 0 END"

    number = " + ".join(["n.base", *(f"(CAST({byte(index)} AS BIGINT) << {8 * index})" for index in range(7))])
    part = f"""{"max" if is_sqlite else "greatest"}(
        CASE v.part WHEN -1 THEN -1 ELSE 1 END * ({number}), CASE v.part WHEN 0 THEN n.base ELSE 0 END
    )"""
    packed = f"{part} / n.divisor / (CAST(1 AS BIGINT) << {byte(7)})"
    return f"CAST(coalesce(x.value, CASE WHEN v.part IS NULL THEN q.usual ELSE {packed} END) AS DOUBLE PRECISION)"


def _replace_views(is_sqlite: bool) -> None:
    def looked_up(table: str, name: str, condition: str) -> str:
        if is_sqlite:
            return f"JOIN {table} {name} ON {condition}"
        # In a plain join, PostgreSQL would rather read a year's rows than look up some days'.
        return f"JOIN LATERAL (SELECT * FROM {table} {name} WHERE {condition} OFFSET 0) {name} ON true"

    # Naming `t` makes PostgreSQL find the steps once for a span, rather than once for each of its quantities.
    plan = looked_up("plans", "p", "p.id = s.plan_id" + " AND t.step_s > 0" * (not is_sqlite))
    # Adding 0 keeps it from seeking a step's span among all that end later.
    values = f"""plan_spans s
        JOIN step_times t ON t.site = s.site AND t.day = s.day AND t.step_s = s.step_s
            AND t.start_s >= s.start_s AND t.start_s < s.end_s + 0 AND (t.start_s - s.start_s) % s.step_s = 0
        {plan}
        JOIN layout_quantities q ON q.layout_id = p.layout_id
        LEFT {looked_up("packed_values", "v", "v.plan_id = s.plan_id AND v.place = q.place")}
        LEFT {looked_up("packed_values", "n", "n.plan_id = v.plan_id AND n.place = v.source")}
        LEFT JOIN plain_values x ON x.plan_id = s.plan_id AND x.place = q.place AND x.step = {_STEP}
        WHERE (q.usual IS NOT NULL OR x.value IS NOT NULL)"""
    cost = looked_up("booked_costs", "c", "c.plan_id = p.id AND c.outcome = k.outcome AND c.kind = k.kind")
    for name, template in _VIEWS.items():
        query = template.format(values=values, value=_value(is_sqlite), booked_cost=f"LEFT {cost}")
        if is_sqlite:
            op.execute(f"DROP VIEW {name}")
        # Replacing it in place keeps the grants on it, and the views that users built on it.
        op.execute(f"CREATE {'' if is_sqlite else 'OR REPLACE'} VIEW {name} AS {query}")


def _create_tables() -> dict[str, sa.Table]:
    row_number = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    moment = sa.DateTime(timezone=True).with_variant(sa.Text(), "sqlite")
    whole, big, small, text, blob = sa.Integer, sa.BigInteger, sa.SmallInteger, sa.Text, sa.LargeBinary
    owners = {"plan_id": "plans.id", "layout_id": "layouts.id", "site": "sites.name"}
    created = {}

    def create(name: str, keys: int, optional: Sequence[str] = (), unique: Sequence[str] = (), /, **kinds: Any) -> None:
        parts: list[Any] = [
            sa.Column(column, kind, nullable=column in optional, autoincrement=column == "id")
            for column, kind in kinds.items()
        ]
        parts.append(sa.PrimaryKeyConstraint(*list(kinds)[:keys], name=f"pk_{name}"))
        parts += [
            sa.ForeignKeyConstraint(
                [column], [owner], name=f"fk_{name}_{column}", ondelete="CASCADE" if column == "plan_id" else None
            )
            for column, owner in owners.items()
            if column in kinds
        ]
        if unique:
            parts.append(sa.UniqueConstraint(*unique, name="_".join(["uq", name, *unique])))
        created[name] = op.create_table(name, *parts, sqlite_with_rowid=keys == 1)

    create("layouts", 1, [], ["digest"], id=row_number, digest=blob)
    names = dict.fromkeys(("outcome", "asset", "quantity", "unit", "carrier", "label"), text)
    optional = ["carrier", "label", "sign", "usual"]
    create("layout_quantities", 4, optional, layout_id=big, **names, sign=whole, place=whole, usual=sa.Double)
    create("layout_costs", 3, layout_id=big, outcome=text, kind=text)
    numbers = {"base": big, "divisor": sa.Double, "width": small, "data": blob}
    create("packed_values", 2, list(numbers), plan_id=big, place=whole, source=whole, part=small, **numbers)
    create("plain_values", 3, plan_id=big, place=whole, step=whole, value=sa.Double)
    create("booked_costs", 3, plan_id=big, outcome=text, kind=text, cost=sa.Double)
    steps = {"first_step": whole, "step_s": whole, "start_s": big, "end_s": big}
    create("plan_spans", 2, plan_id=big, **steps, day=sa.Date, in_force=sa.Boolean, site=text)
    create("step_times", 4, site=text, day=sa.Date, step_s=whole, start_s=big, time=moment, end_time=moment)
    create("shared_parts", 1, [], ["site", "digest"], id=row_number, site=text, digest=blob, data=blob)
    create("packed_details", 1, ["window_ids"], plan_id=row_number, dictionary_id=big, window_ids=blob, document=blob)
    sizes = {"k_min": sa.Double, "k": sa.Double}
    create(
        "packed_sets",
        1,
        list(sizes),
        plan_id=row_number,
        kind=text,
        block=text,
        window_days=whole,
        **sizes,
        shapes=blob,
    )

    in_force: dict[str, Any] = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("in_force"))
    op.create_index("ix_plan_spans_in_force", "plan_spans", ["site", "end_s"], unique=True, **in_force)
    op.create_index("ix_plan_spans_in_force_day", "plan_spans", ["day"], **in_force)
    op.create_index("ix_plan_spans_site_day", "plan_spans", ["site", "day"])
    op.create_index("ix_step_times_site_time", "step_times", ["site", "time"])
    return created


class _SitePacker:
    """Moves one site's plans, and remembers what they can share."""

    def __init__(self, tables: dict[str, sa.Table], site: str, times: str) -> None:
        self._connection, self._tables, self._site, self._times = op.get_bind(), tables, site, times
        self._layouts: dict[bytes, tuple[int, list[float | None]]] = {}
        self._parts: dict[bytes, int] = {}
        self._dictionary: tuple[Any, int, bytes] = (None, 0, b"")

    def move(self, plan_id: int, day: Any) -> None:
        steps = self._rows(f"step, {self._times}, day, in_force", "plan_steps", plan_id)
        self._move_steps(plan_id, sorted(steps))
        self._move_values(plan_id, [step for step, *_ in steps])
        for (document,) in self._rows("CAST(document AS TEXT)", "plan_details", plan_id):
            self._move_details(plan_id, day, json.loads(document))
        sets = self._rows("kind, block, window_days, k_min, k, CAST(shapes AS TEXT)", "fitted_sets", plan_id)
        self._insert("packed_sets", [(plan_id, *rest, compress(json.loads(shapes))) for *rest, shapes in sets])

    def _rows(self, columns: str, table: str, plan_id: int) -> list[Any]:
        with self._connection.exec_driver_sql(f"SELECT {columns} FROM {table} WHERE plan_id = {plan_id:d}") as result:
            return list(result.cursor.fetchall())

    def _insert(self, table: str, rows: Sequence[Sequence[Any]]) -> None:
        if rows:
            insert_rows(self._connection, self._tables[table], rows)

    def _move_steps(self, plan_id: int, steps: Sequence[Any]) -> None:
        def span_of(entry: tuple[int, Any]) -> tuple[Any, ...]:
            index, (step, step_s, start_s, day, in_force) = entry
            # The first two stay the same only while no step is missing.
            return step - index, start_s - step * step_s, step_s, day, in_force

        spans = []
        for (*_, step_s, day, in_force), alike in itertools.groupby(enumerate(steps), span_of):
            (_, (first_step, _, start_s, *_)), *later = alike
            end_s = start_s + (1 + len(later)) * step_s
            spans.append((plan_id, first_step, step_s, start_s, end_s, day, in_force, self._site))
        self._insert("plan_spans", spans)

    def _move_values(self, plan_id: int, steps: list[int]) -> None:
        flows = self._rows("asset, quantity, carrier, label, sign", "flows", plan_id)
        flow_of = {("forecast", asset, quantity): flow for asset, quantity, *flow in flows}
        found: dict[Any, dict[int, float]] = defaultdict(dict)
        for row in self._rows("outcome, asset, quantity, unit, step, value", "setpoints", plan_id):
            found[row[:4]][row[4]] = row[5]
        values = {}
        for name, own in found.items():
            # A step that retention removed has no span, so any value does for it.
            values[Heading(*name, *flow_of.get(name[:3], ()))] = by_step = np.zeros(max(steps, default=0) + 1)
            by_step[steps] = [own.get(step, np.nan) for step in steps]
        costs = self._rows("outcome, kind, cost", "costs", plan_id)
        layout_id, usual = self._layout(values, [(outcome, kind) for outcome, kind, _ in costs])
        self._connection.exec_driver_sql(f"UPDATE plans SET layout_id = {layout_id:d} WHERE id = {plan_id:d}")
        packed, plain = pack_plan(plan_id, values, usual)
        # PostgreSQL can hold NaN as a value, and -0 as a cost.
        for place, heading in enumerate(in_order(values)):
            if usual[place] is None:
                plain += [(plan_id, place, *entry) for entry in found[heading[:4]].items() if math.isnan(entry[1])]
        self._insert("packed_values", packed)
        self._insert("plain_values", plain)
        self._insert("booked_costs", [(plan_id, *row) for row in costs if repr(row[2]) != "0.0"])

    def _layout(self, values: dict[Heading, Any], kinds: list[tuple[str, str]]) -> tuple[int, list[float | None]]:
        if (digest := layout_digest(self._site, values, kinds)) not in self._layouts:
            own_id = inserted_id(self._connection, self._tables["layouts"].insert().values(digest=digest))
            self._layouts[digest] = own_id, (usual := usual_values(values))
            rows = [(own_id, *heading, place, usual[place]) for place, heading in enumerate(in_order(values))]
            self._insert("layout_quantities", rows)
            self._insert("layout_costs", [(own_id, *kind) for kind in kinds])
        return self._layouts[digest]

    def _move_details(self, plan_id: int, day: Any, details: dict[str, Any]) -> None:
        details, days = split_window(details)
        if self._dictionary[0] != day:
            dictionary = dictionary_of(details)
            self._dictionary = day, self._part_id(dictionary), dictionary
        _, dictionary_id, dictionary = self._dictionary
        window_ids = compress(list(map(self._part_id, days))) if days else None
        self._insert("packed_details", [(plan_id, dictionary_id, window_ids, compress(details, dictionary))])

    def _part_id(self, part: Any) -> int:
        if (digest := digest_of(part)) not in self._parts:
            insert = self._tables["shared_parts"].insert().values(site=self._site, digest=digest, data=compress(part))
            self._parts[digest] = inserted_id(self._connection, insert)
        return self._parts[digest]


def upgrade() -> None:
    connection = op.get_bind()
    is_sqlite = connection.dialect.name == "sqlite"
    if is_sqlite:
        # Some builds overwrite every page that is freed, which would pass the whole file through the log.
        op.execute("PRAGMA secure_delete = OFF")
    else:
        # Else a daemon of the earlier release could still publish into a table that has been read.
        op.execute(f"LOCK TABLE sites, plans, {', '.join(_OLD_TABLES)}")
    op.add_column("plans", sa.Column("layout_id", sa.BigInteger()))
    op.create_index("ix_plans_site_kind_day_revision", "plans", ["site", "kind", "day", "revision"])
    op.add_column("settled_peaks", sa.Column("meter_terms", sa.Text()))
    for column in ("depends_until_s", "is_outdated"):
        op.create_index(f"ix_settlements_site_{column}", "settlements", ["site", column])
    tables = _create_tables()

    seconds = "CAST(strftime('%s', {}) AS INTEGER)" if is_sqlite else "CAST(EXTRACT(EPOCH FROM {}) AS BIGINT)"
    times = f"{seconds.format('end_time')} - {seconds.format('time')}, {seconds.format('time')}"
    steps = "SELECT DISTINCT site, day, time, end_time FROM plan_steps"
    op.execute(f"INSERT INTO step_times SELECT site, day, {times}, time, end_time FROM ({steps}) s ORDER BY 1, 2, 3, 4")
    plans = sa.text("SELECT id, day FROM plans WHERE site = :site ORDER BY day, revision")
    for site in connection.scalars(sa.text("SELECT name FROM sites")).all():
        packer = _SitePacker(tables, site, times)
        for plan_id, day in connection.execute(plans, {"site": site}).all():
            packer.move(plan_id, day)

    _replace_views(is_sqlite)
    for table in _OLD_TABLES:
        op.drop_table(table)
    if is_sqlite:
        op.execute("ANALYZE sqlite_master")
        for table, index, rows in _SQLITE_STATISTICS:
            op.execute(f"INSERT INTO sqlite_stat1 VALUES ('{table}', '{index}', '{rows}')")
        # This loads them, and measures nothing.
        op.execute("ANALYZE sqlite_master")


def downgrade() -> None:
    raise NotImplementedError("Earlier releases cannot read packed plans. Restore a backup instead.")
