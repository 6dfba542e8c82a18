"""A site for the tests of restricted stores."""

from hypothesis import strategies as st

SHED = """
[grid]
import_max_kw = 300
export_max_kw = 300
buy_price = "buy"
sell_price = "sell"
[demand.electricity]
kw = "load"
[renewable.pv]
capacity_kw = 100
forecast = "pv"
[store.battery]
carrier = "electricity"
capacity_kwh = 200
max_kw = 50
"""
# They fit the 60 kWh battery of `random_request`.
KEYS = [
    'targets={"02:00"=45}',
    "grid_charging=false",
    "grid_discharging=false",
    "max_cycles_per_day=0.3",
    "taper_above_kwh=30",
]
RESTRICTIONS = st.lists(st.sampled_from(KEYS), min_size=1, unique=True)


def battery(*keys):
    return [f"store.battery.{key}" for key in keys]
