"""Publishing a plan. The caller's one transaction makes it appear whole or not at all."""

import hashlib
import json
import math

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.park.flows import park_flows
from parkgrid.models.park.toolkit.schedule import unit_of
from parkgrid.models.plan import Plan
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import insert_rows, inserted_id, storable, upsert
from parkgrid.scheduler.database.in_force import steps_in_force
from parkgrid.scheduler.database.packed_documents import compress
from parkgrid.scheduler.database.packed_numbers import Heading
from parkgrid.scheduler.database.plan_details import save_details
from parkgrid.scheduler.database.plan_documents import pack_details
from parkgrid.scheduler.database.plan_spans import end_force, save_spans
from parkgrid.scheduler.database.plan_values import save_values
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.site.schema import Site


def save_plan(connection: Connection, record: PlanRecord, frozen_before_s: int | None) -> int:
    """Steps in force that start before `frozen_before_s` stay in force. The caller holds the site's lock."""
    plan, site, hours = record.plan, record.site.name, record.request.horizon.step_hours
    plans = tables.plans
    revisions = sa.select(sa.func.max(plans.c.revision)).where(plans.c.site == site, plans.c.day == record.day)
    insert = plans.insert().values(
        site=site,
        day=record.day,
        days=record.days,
        kind=record.kind,
        revision=(connection.scalar(revisions) or 0) + 1,
        created_at=record.created_at,
        step_minutes=record.request.horizon.step_minutes,
        simulated=record.site.site.simulated,
        settings_digest=_save_settings(connection, record.site),
        status=plan.status,
        certified=plan.certified,
        method=plan.method,
        cause=plan.cause and storable(plan.cause),
        commit_mode=plan.commit,
        objective=float(plan.objective),
        lower_bound=_finite(plan.lower_bound),
        gap=_finite(plan.gap),
        worst_case_cost=_finite(plan.worst_case_cost),
        forecast_cost=plan.forecast.cost,
        unserved_kwh=plan.forecast.energy_kwh("unserved", hours),
        worst_case_unserved_kwh=plan.worst_case and plan.worst_case.energy_kwh("unserved", hours),
        ceiling=plan.ceiling and plan.ceiling.cost,
        confidence=plan.ceiling and plan.ceiling.confidence,
        typical_cost=plan.ceiling and plan.ceiling.typical_cost,
        cost_spread=plan.ceiling and plan.ceiling.spread,
        emissions_kg=plan.forecast.emissions_kg,
        iterations=len(plan.iterations),
        solve_seconds=plan.solve_seconds,
        warnings="\n".join(storable(" ".join(warning.split())) for warning in plan.warnings),
    )
    plan_id = inserted_id(connection, insert)
    save_details(connection, site, record.day, plan_id, pack_details(record))
    _save_steps(connection, plan_id, record, frozen_before_s)
    _save_schedules(connection, plan_id, record)
    _save_results(connection, plan_id, plan)
    return plan_id


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def settings_digest(site: Site) -> str:
    return hashlib.sha256(json.dumps(site.stored_settings()).encode()).hexdigest()


def _save_settings(connection: Connection, site: Site) -> str:
    document, digest = site.stored_settings(), settings_digest(site)
    connection.execute(upsert(connection, tables.settings, digest=digest, document=document).on_conflict_do_nothing())
    return digest


def _save_steps(connection: Connection, plan_id: int, record: PlanRecord, frozen_before_s: int | None) -> None:
    site, edges = record.site.name, record.edges
    old = steps_in_force(connection, site, int(edges[0]), int(edges[-1]))
    takeover_s = int(edges[0])
    if frozen_before_s is not None and (old.start_s < frozen_before_s).any():
        # The first edge that splits no old step, in case the length of a step has changed.
        splits = ((old.start_s[:, np.newaxis] < edges) & (edges < old.end_s[:, np.newaxis])).any(axis=0)
        kept_until_s = old.end_s[old.start_s < frozen_before_s].max()
        takeover_s = int(edges[(edges >= kept_until_s) & ~splits].min(initial=edges[-1]))
    end_force(connection, site, takeover_s, int(edges[-1]))
    is_taken = old[old.start_s < takeover_s].coverage_and_means(edges)[0] > 0
    save_spans(connection, site, plan_id, edges, record.request.horizon.day, ~is_taken)


def _save_schedules(connection: Connection, plan_id: int, record: PlanRecord) -> None:
    plan = record.plan
    schedules = {outcome: dispatch.schedule for outcome, dispatch in plan.cases.items()}
    schedules["marginal"] = plan.marginal_prices
    if plan.fitted_set:
        schedules |= {"low": plan.fitted_set.low, "high": plan.fitted_set.high}
    flows = {
        ("forecast", flow.key): (flow.carrier, flow.label, flow.sign)
        for flow in park_flows(record.site, plan.forecast.schedule)
    }
    values = {
        # Adding 0 turns -0 into 0, which packs.
        Heading(outcome, *key, unit_of(key[1]), *flows.get((outcome, key), ())): own + 0.0
        for outcome, schedule in schedules.items()
        for key, own in schedule.items()
    }
    if any(np.isnan(own).any() for own in values.values()):
        raise ValueError("a plan must have each of its quantities in every step")
    cost_kinds = [(outcome, kind) for outcome, dispatch in plan.cases.items() for kind in dispatch.costs]
    save_values(connection, record.site.name, plan_id, values, cost_kinds)


def _save_results(connection: Connection, plan_id: int, plan: Plan) -> None:
    if plan.fitted_set:
        columns = {name: getattr(plan.fitted_set, name) for name in tables.fitted_sets.columns.keys()[1:]}
        columns["shapes"] = compress(columns["shapes"])
        connection.execute(tables.fitted_sets.insert().values(plan_id=plan_id, **columns))
    costs = ((plan_id, outcome, *cost) for outcome, dispatch in plan.cases.items() for cost in dispatch.costs.items())
    insert_rows(connection, tables.booked_costs, (row for row in costs if row[-1]))
    insert_rows(connection, tables.limit_costs, ((plan_id, *vars(limit).values()) for limit in plan.costly_limits))
    iterations = (
        (plan_id, number, float(iteration.lower_bound), _finite(iteration.upper_bound), iteration.seconds)
        for number, iteration in enumerate(plan.iterations, start=1)
    )
    insert_rows(connection, tables.iterations, iterations)
