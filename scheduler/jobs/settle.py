"""After the day: its bill from the meters, beside what it would have cost without control and with hindsight."""

from dataclasses import replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.ceiling import stays_under
from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.meters import Meters, as_metered, deviations
from parkgrid.models.control.store_record import breaches
from parkgrid.models.errors import ParkgridError
from parkgrid.models.park.kinds.demand_charge import with_ledger
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.demand_peaks import save_peaks
from parkgrid.scheduler.database.plan_reading import first_published_at, latest_plan, load_plan, plan_site
from parkgrid.scheduler.database.records import Settlement
from parkgrid.scheduler.database.settlements import save_forecast_errors, save_settlement
from parkgrid.scheduler.inputs.changes import with_outages_of
from parkgrid.scheduler.inputs.cleaning.warnings import findings_within
from parkgrid.scheduler.inputs.flexible_state import idle_flexible_state, with_flexible_state
from parkgrid.scheduler.inputs.forecast_errors import forecast_errors
from parkgrid.scheduler.inputs.ledger import first_day_needed
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.run_states import metered_run
from parkgrid.scheduler.inputs.state import state_planned_from
from parkgrid.scheduler.inputs.values import series_values
from parkgrid.scheduler.jobs.context import JobContext, log
from parkgrid.scheduler.jobs.hindsight import assess, measured_day
from parkgrid.scheduler.jobs.publishing import OvertakenError
from parkgrid.scheduler.jobs.settled_peaks import demand_peaks, ledger_before, metered_peaks
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.actions import with_actions
from parkgrid.scheduler.site.schema import Site


def settle(context: JobContext, day: date) -> None:
    name = context.site.name
    with context.database.read() as connection:
        history, plan_id = context.history(connection), latest_plan(connection, name, day).id
        record = load_plan(connection, plan_id)
        last_site = plan_site(connection, latest_plan(connection, name, day, kind=None))
        step_minutes = record.request.horizon.step_minutes
        actions = shaping_actions(connection, name, context.now)
        site = with_actions(with_outages_of(last_site, context.site), actions).with_step(step_minutes)
        ledger, idle_ledger = (ledger_before(site, history, day, is_idle) for is_idle in (False, True))
        read_peaks = metered_peaks(site, history, day)
        # A later hold may go against the day-ahead decisions, whose cost with hindsight would then be a penalty.
        facts = [action for action in actions if action.kind != "hold"]
        planned_site = with_actions(with_outages_of(record.site, site), facts)
        record = replace(record, site=planned_site, request=replace(record.request, park=planned_site))
        errors, site = forecast_errors(record, history, site.calendar.edges(day)), site.as_metered()
        edges, plan = site.calendar.edges(day), record.plan
        meters = read_meters(site, history, edges)
        is_metered = not np.isnan(meters.exchange_kw).any()
        # Waiting does not bring back what was set aside.
        is_faulty = any(reason.sets_aside for _, reason in findings_within(history.clean, *map(int, edges[[0, -1]])))
        # With the grid meter complete the bill is known, and a silent inverter need not hold it up.
        measured = measured_day(record, history, day, guesses=is_metered or is_faulty)
        planned_from = state_planned_from(site, history, int(edges[0]))
        start = with_flexible_state(site, history, int(edges[0]), measured.request.conditions.start, planned_from)
        start, idle_start = with_ledger(start, ledger), with_ledger(start, idle_ledger)
        planned = {
            series: np.repeat(values, step_minutes // site.calendar.step_minutes)
            for series, values in measured.request.horizon.series.items()
        }
        replay = obeyed(site, history, edges, plan.commit, start, planned)
        idle_start |= idle_flexible_state(site, history, day, start)
        is_instructed = edges[:-1] >= first_published_at(connection, name, day).timestamp()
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
        conditions = replace(measured.request.conditions, start=with_ledger(measured.request.conditions.start, ledger))
        hindsight = assess(
            record, replace(measured, request=replace(measured.request, conditions=conditions)), context.solve
        )
    except ParkgridError as error:
        log.warning("%s: settle %s has no cost with hindsight: %s", name, day, error, extra={"site": name})
        hindsight = None
    strayed = deviations(site, replay.done, meters, replay.levels_kwh, is_instructed, replay.is_estimated, hours)
    strayed += breaches(
        site, replay.context, metered, replay.levels_kwh, is_instructed, replay.is_estimated, replay.instructions
    )
    # The bounds of a plan of several days say nothing about one of them.
    worst_case_cost, ceiling = (plan.worst_case_cost, plan.ceiling) if record.days == 1 else (None, None)
    peaks = demand_peaks(site, step_minutes, (replay.context, metered), (idle_context, idle.schedule))
    terms = {charge: read.terms for charge, read in read_peaks.items() if read.is_summed_up_by(peaks[charge].peak_kw)}
    # An earlier day's peak decides what this day's costs.
    depends_from = min((first_day_needed(charge, day) for charge in site.demand_charges().values()), default=day)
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
        peak_kw=peaks[GRID].peak_kw,
        month_peak_kw=peaks[GRID].period_peak_kw,
        plan_followed=all(asset.followed for asset in strayed) if strayed else None,
        depends_from_s=site.calendar.start_s(depends_from),
        depends_until_s=int(edges[-1]),
    )
    with context.finishing("settle", day.isoformat()) as (connection, verdict):
        if context.history(connection).revisions() != data_state:
            raise OvertakenError("New readings came in meanwhile, so the day is settled anew.")
        save_settlement(connection, name, plan_id, settlement, strayed, context.now)
        save_peaks(connection, name, day, site.site.simulated, list(peaks.values()), terms)
        save_forecast_errors(connection, name, day, plan_id, errors)
        verdict.message = (
            f"plan {plan_id} cost {billed.cost:,.2f} ({settlement.cost_basis}), {idle.cost:,.2f} without control"
        )
        if settlement.plan_followed is False:
            assets = dict.fromkeys(asset.asset for asset in strayed if not asset.followed)
            verdict.message += f"; not followed by {', '.join(assets)}"


def read_meters(site: Site, history: History, edges: Integers) -> Meters:
    exchange_kw = np.full(len(edges) - 1, np.nan)
    if site.grid.measured:
        exchange_kw = series_values(site, history, site.grid.measured, edges)[0]
    inputs_kw, on = {}, {}
    for name, unit in site.converter.items():
        if unit.measured or unit.status:
            input_kw, on[name] = metered_run(site, history, unit, edges)
            inputs_kw[name] = np.where(np.isnan(input_kw) & (on[name] == 0), 0, input_kw)
    meters = {name: load.measured for name, load in site.flexible.items() if load.measured}
    flexible_kw = {name: series_values(site, history, meter, edges)[0] for name, meter in meters.items()}
    return Meters(exchange_kw, inputs_kw, on, flexible_kw)
