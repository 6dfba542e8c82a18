"""What each asset is to do now and next, and what its meter last read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parkgrid.models.control.plant import Instructions, at_step
from parkgrid.models.park.toolkit.schedule import GRID, Key, unit_of
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.present.action_wording import local_time
from parkgrid.scheduler.present.console.day import EXCHANGE, ShownDay, figure, is_instruction
from parkgrid.scheduler.site.actions import equipment
from parkgrid.scheduler.site.orders import holdable
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import from_epoch

_VERBS = {"used": "generate", "input": "take", "purchase": "buy", "curtailed": "curtail", "power": "draw"}
_NOTHING_KW = 0.05
_METER_SPAN_S = 24 * 3600


@dataclass(frozen=True)
class AssetNow:
    name: str
    now: str
    detail: str
    # The first later step that differs, and its time.
    next: str
    next_time: str
    meter: str
    meter_time: str
    # "held", "out" or "derated".
    mark: str
    is_busy: bool


def assets_now(today: ShownDay, tomorrow: ShownDay, history: StoredHistory) -> list[AssetNow]:
    """Empty where no step is in force. The grid comes first, then what can be steered."""
    site, now = today.site, history.now
    steps = [
        (from_epoch(start_s), at_step(day.told, step))
        for day in (today, tomorrow)
        for step, start_s in enumerate(day.edges[:-1])
        if day.edges[step + 1] > now.timestamp()
    ]
    told, rows = steps[0][1], []
    first = [GRID, *(table.partition(".")[2] for table in holdable(site))]
    keys = [key for key in today.told if is_instruction(key[1])]
    # A fleet's groups go by its name, a dot and their own.
    first = [own for name in first for own in (name, *(key[0] for key in keys if key[0].startswith(f"{name}.")))]
    for name in dict.fromkeys([*first, *sorted((key[0] for key in keys), key=lambda name: name in site.demand)]):
        own = [key for key in keys if key[0] == name]
        # Every carrier can spill, which is worth a row only when it does.
        if not any(key in told and (key[1] != "spill" or told[key] > _NOTHING_KW) for key in own):
            continue
        text = _instruction(own, told)
        later = ((_instruction(own, step), start) for start, step in steps[1:] if step)
        following, start = next(((found, start) for found, start in later if found != text), ("", None))
        rows.append(
            AssetNow(
                name,
                text,
                _detail(site, name, told),
                following,
                local_time(site, start, now) if start else "",
                *_last_reading(today, history, name),
                mark=_mark(site, name, history),
                is_busy=any(abs(told.get(key, 0)) > _NOTHING_KW for key in own),
            )
        )
    return rows


def _instruction(keys: Sequence[Key], told: Instructions) -> str:
    powers = [
        f"{_VERBS.get(key[1], key[1].replace('_', ' '))} {figure(told[key])} kW"
        for key in keys
        if abs(told.get(key, 0)) > _NOTHING_KW
    ]
    text = ", ".join(powers) or (
        "off" if told.get((keys[0][0], "on")) == 0 else "0 kW" if keys[0][0] == GRID else "idle"
    )
    return text[0].upper() + text[1:]


def _detail(site: Site, name: str, told: Instructions) -> str:
    own = {quantity: value for (asset, quantity), value in told.items() if asset == name}
    parts = [
        f"gives {figure(power_kw)} kW {quantity.removeprefix('output_')}"
        for quantity, power_kw in own.items()
        if quantity.startswith("output_") and power_kw > _NOTHING_KW
    ]
    if "level" in own:
        parts.append(f"planned level {figure(own['level'])} kWh")
    if name == GRID and site.grid.prices_imbalance and "nomination" in own:
        parts.append(f"nominated {figure(own['nomination'])} kW")
    if site.control.runs_rule and "band_low" in own:
        low, high = figure(own["band_low"]), figure(own["band_high"])
        parts.append(f"keep at {low} kW" if low == high else f"keep from {low} to {high} kW")
    if site.control.runs_rule and own.get("reserve", 0) > getattr(site.store.get(name), "min_kwh", 0) + _NOTHING_KW:
        parts.append(f"keeps {figure(own['reserve'])} kWh in reserve")
    return "; ".join(parts)


def _last_reading(day: ShownDay, history: StoredHistory, name: str) -> tuple[str, str]:
    now_s = int(history.now.timestamp())
    for key, series in ((key, series) for key, series in day.meters.items() if key[0] == name):
        readings = history.readings(series, now_s - _METER_SPAN_S, now_s + 1).visible()
        if not len(readings):
            return "No reading", "in 24 hours"
        value, moment_s = float(readings.value[-1]), (readings.start_s if key[1] == "level" else readings.end_s)[-1]
        text = f"{figure(value)} {unit_of(key[1])}"
        if key == EXCHANGE:
            text = f"{'Import' if value >= 0 else 'Export'} {figure(abs(value))} kW"
        elif name in day.site.store and day.site.store[name].capacity_kwh:
            text += f" ({value / day.site.store[name].capacity_kwh:.0%})"
        word = "at" if key[1] == "level" else "until"
        return text, f"{word} {local_time(day.site, from_epoch(min(moment_s, now_s)), history.now)}"
    return "", ""


def _mark(site: Site, name: str, history: StoredHistory) -> str:
    now_s = int(history.now.timestamp())
    # One minute from now on, as a step of its own.
    moment = site.with_step(1).calendar.horizon(np.array([now_s, now_s + 60]), {})
    parts = [part for table, part in equipment(site) if table.split(".", 1)[-1] == name]
    shares = [outage.available for part in parts for outage in part.outages if outage.touches(moment)[0]]
    if shares and not min(shares):
        return "out"
    is_held = any(hold.asset == name and hold.seconds_in(moment)[0] for hold in site.holds)
    return "held" if is_held else "derated" if shares else ""
