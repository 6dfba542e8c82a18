"""A small site with meters, and actions on it as an operator makes them."""

import numpy as np
from pydantic import TypeAdapter

from parkgrid.scheduler.jobs.acting import declare
from parkgrid.scheduler.site.orders import AnyOrder
from tests.support.service import berlin

SHOP = """
[site]
name = "shop"
timezone = "Europe/Berlin"

[plan]
scenarios = 3

[uncertainty]
window_days = 10

[grid]
import_max_kw = 300
export_max_kw = 100
buy_price = { "00:00" = 0.10, "16:00" = 0.40, "21:00" = 0.10 }
sell_price = 0.05

[demand.electricity]
measured = "load"

[store.battery]
carrier = "electricity"
capacity_kwh = 200
max_kw = 50
"""


def shop_load_kw(times, _):
    """100 kW, and 40 kW on Sundays."""
    return np.array([40.0 if np.datetime64(time[:10]).item().weekday() == 6 else 100.0 for time in times])


def shop(service, *overrides, text=SHOP, **options):
    """Planned for Tuesday 11 June. Its battery is full by 16:00, and empty by 21:00."""
    park = service(*overrides, text=text, **options).load(first="2024-05-20", days=26, load=shop_load_kw)
    assert not park.run("2024-06-11T00:00").failed
    return park


def act(park, moment, kind, **fields):
    park.now = berlin(moment)
    return declare(park.context, TypeAdapter(AnyOrder).validate_python({"kind": kind, **fields}), "ana")


def told(park, asset, quantity, day="2024-06-11"):
    return [round(row.value, 3) for row in park.in_force(day, asset, quantity)]
