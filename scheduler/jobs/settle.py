"""After the day: its bill from the meters, beside what it would have cost without control and with hindsight."""

from dataclasses import replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.ceiling import stays_under
from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.meters import Meters, as_metered, deviations
from parkgrid.models.errors import ParkgridError
from parkgrid.models.park.kinds.peak import PEAK
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.plan_reading import first_published_at, latest_plan, load_plan, plan_site
from parkgrid.scheduler.database.records import Settlement
from parkgrid.scheduler.database.settlements import idle_peak_kw, save_forecast_errors, save_settlement
from parkgrid.scheduler.inputs.changes import with_outages_of
from parkgrid.scheduler.inputs.cleaning.warnings import findings_within
from parkgrid.scheduler.inputs.forecast_errors import forecast_errors
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.peaks import month_peak_kw
from parkgrid.scheduler.inputs.run_states import metered_run
from parkgrid.scheduler.inputs.state import state_planned_from
from parkgrid.scheduler.inputs.values import series_values
from parkgrid.scheduler.jobs.context import JobContext, log
from parkgrid.scheduler.jobs.hindsight import assess, measured_day
from parkgrid.scheduler.jobs.publishing import OvertakenError
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site


def settle(context: JobContext, day: date) -> None:
    name = context.site.name
    with context.database.read() as connection:
        history, plan_id = context.history(connection), latest_plan(connection, name, day).id
        record = load_plan(connection, plan_id)
        last_site = plan_site(connection, latest_plan(connection, name, day, kind=None))
        site = with_outages_of(last_site, context.site).with_step(record.request.horizon.step_minutes)
        planned_site = with_outages_of(record.site, site)
        record = replace(record, site=planned_site, request=replace(record.request, park=planned_site))
        edges, plan = site.calendar.edges(day), record.plan
        meters = _meters(site, history, edges)
        is_metered = not np.isnan(meters.exchange_kw).any()
        # Waiting does not bring back what was set aside.
        is_faulty = any(reason.sets_aside for _, reason in findings_within(history.clean, *map(int, edges[[0, -1]])))
        # With the grid meter complete the bill is known, and a silent inverter need not hold it up.
        measured = measured_day(record, history, day, guesses=is_metered or is_faulty)
        start = {**measured.request.conditions.start, **state_planned_from(site, history, int(edges[0]))}
        start[PEAK] = month_peak_kw(site, history, int(edges[0]))
        replay = obeyed(site, history, edges, plan.commit, start, measured.request.horizon.series)
        idle_start = {**start, PEAK: idle_peak_kw(connection, name, day, start[PEAK])}
        is_instructed = edges[:-1] >= first_published_at(connection, name, day).timestamp()
        errors = forecast_errors(record, history, edges)
        data_state = history.revisions()

    metered = as_metered(site, replay.context, replay.done, meters, replay.levels_kwh)
    billed, hours = bill(site, replay.context, metered), replay.context.horizon.step_hours
    forecast = {
        plant.key: np.maximum(replay.context.horizon.values(plant.forecast), 0 if plant.plant_kw else -np.inf)
        for plant in site.observed()
    }
    idle_context = replace(replay.context, conditions=replace(replay.context.conditions, start=idle_start))
    idle = simple_bill(site, idle_context, replay.outcome, forecast)
    try:
        conditions = replace(
            measured.request.conditions, start={**measured.request.conditions.start, PEAK: start[PEAK]}
        )
        hindsight = assess(
            record, replace(measured, request=replace(measured.request, conditions=conditions)), context.solve
        )
    except ParkgridError as error:
        log.warning("%s: settle %s has no cost with hindsight: %s", name, day, error, extra={"site": name})
        hindsight = None
    strayed = deviations(site, replay.done, meters, replay.levels_kwh, is_instructed, replay.is_estimated, hours)
    # The bounds of a plan of several days say nothing about one of them.
    worst_case_cost, ceiling = (plan.worst_case_cost, plan.ceiling) if record.days == 1 else (None, None)
    peak_kw = float(metered[GRID, "import"].max())
    settlement = Settlement(
        day=day,
        realised_cost=billed.cost,
        cost_basis="metered" if is_metered else "estimated",
        hindsight_cost=hindsight.dispatch.cost if hindsight else None,
        idle_cost=idle.cost,
        within_worst_case=None if worst_case_cost is None else stays_under(billed.cost, worst_case_cost),
        within_ceiling=stays_under(billed.cost, ceiling.cost) if ceiling else None,
        share_inside_set=hindsight.share_inside_set if hindsight else None,
        imbalance_kwh=billed.energy_kwh("imbalance", hours),
        unserved_kwh=billed.energy_kwh("unserved", hours),
        emissions_kg=billed.emissions_kg,
        estimated_steps=int(replay.is_estimated.sum()),
        peak_kw=peak_kw,
        month_peak_kw=max(peak_kw, start[PEAK]),
        idle_month_peak_kw=max(float(idle.schedule[GRID, "import"].max()), idle_start[PEAK]),
        plan_followed=all(asset.followed for asset in strayed) if strayed else None,
        # An earlier day's peak decides what this day's costs.
        depends_from_s=site.calendar.start_s(day.replace(day=1) if site.grid.peak_price else day),
        depends_until_s=int(edges[-1]),
    )
    with context.finishing("settle", day.isoformat()) as (connection, verdict):
        if context.history(connection).revisions() != data_state:
            raise OvertakenError("New readings came in meanwhile, so the day is settled anew.")
        save_settlement(connection, name, plan_id, settlement, strayed, context.now)
        save_forecast_errors(connection, name, day, plan_id, errors)
        verdict.message = (
            f"plan {plan_id} cost {billed.cost:,.2f} ({settlement.cost_basis}), {idle.cost:,.2f} without control"
        )
        if settlement.plan_followed is False:
            verdict.message += f"; not followed by {', '.join(asset.asset for asset in strayed if not asset.followed)}"


def _meters(site: Site, history: History, edges: Integers) -> Meters:
    exchange_kw = np.full(len(edges) - 1, np.nan)
    if site.grid.measured:
        exchange_kw = series_values(site, history, site.grid.measured, edges)[0]
    inputs_kw, on = {}, {}
    for name, unit in site.converter.items():
        if unit.measured or unit.status:
            input_kw, on[name] = metered_run(site, history, unit, edges)
            inputs_kw[name] = np.where(np.isnan(input_kw) & (on[name] == 0), 0, input_kw)
    return Meters(exchange_kw, inputs_kw, on)
