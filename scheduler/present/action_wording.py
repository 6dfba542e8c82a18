"""An operator's action in words, for the terminal and the console alike."""

from datetime import datetime

from parkgrid.scheduler.site.actions import Action
from parkgrid.scheduler.site.schema import Site


def local_time(site: Site, moment: datetime, now: datetime) -> str:
    """With the day, unless that is today."""
    local = moment.astimezone(site.calendar.zone)
    words = {-1: "yesterday ", 0: "", 1: "tomorrow "}
    return words.get((local.date() - site.calendar.day_of(now)).days, f"{local:%Y-%m-%d} ") + f"{local:%H:%M}"


def action_text(site: Site, action: Action, now: datetime) -> str:
    first, last = action.days(site.calendar)
    span = f"from {local_time(site, action.start, now)} to {local_time(site, action.end, now)}"
    if action.kind == "outage":
        return f"{action.name} is {f'derated to {action.value:.0%}' if action.value else 'out'} {span}"
    if action.quantity == "used":
        return f"{action.name} is capped at {action.value:,g} kW {span}"
    if action.kind == "hold":
        return f"{action.name} is held at {f'{action.quantity} ' * bool(action.value)}{action.value:,g} kW {span}"
    if action.kind == "shutdown":
        return f"The site is shut down on {first}" if first == last else f"The site is shut down from {first} to {last}"
    return f"Plan {first} again"


def action_state(action: Action, now: datetime) -> str:
    if action.undone_at:
        return "undone"
    if action.kind == "replan":
        return "asked"
    return "coming" if now < action.start else "in force" if now < action.end else "over"


def action_doubts(site: Site, action: Action) -> list[str]:
    """Where an action does less than its maker may think."""
    if action.kind == "shutdown" and all(plant.plant_kw for plant in site.baselines.values()):
        return ["No demand of this site has a built-in forecast, so plans change only when its own series do."]
    return []
