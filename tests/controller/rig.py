"""A site with a battery behind a pymodbus server, and a controller on a clock that the test moves."""

from datetime import date, timedelta

import numpy as np

from parkgrid.scheduler.controller.controller import Controller
from parkgrid.scheduler.controller.timetable import Timetable, steps_of
from tests.support.service import berlin

METER, POWER, LEVEL, SETPOINT, WATCHDOG = 0, 10, 20, 30, 40
PARK = """
[site]
name = "yard"
timezone = "Europe/Berlin"

[control]
kind = "rule"

[uncertainty]
set = "forecast"

[grid]
import_max_kw = 300
export_max_kw = 200
buy_price = { "00:00" = 0.10, "16:00" = 0.40, "20:00" = 0.10 }

[demand.electricity]
kw = 60

[store.battery]
carrier = "electricity"
capacity_kwh = 400
min_kwh = 20
initial_kwh = 200
charge_max_kw = 80
discharge_max_kw = 100
efficiency = 0.95
"""
# Each with another unit, order or sign than the controller's own.
OVER_MODBUS = """
[follow]
modbus = { host = "127.0.0.1", port = PORT }
meter = { address = 0, table = "input", type = "float32", word_order = "low_first", unit = "W", positive = "export" }
power = { address = 10, type = "int32", unit = "W", positive = "discharge" }
level = { address = 20, type = "uint16", scale = 0.01, unit = "%" }
setpoint = { address = 30, type = "int16", scale = 0.01, unit = "kW", positive = "charge" }
watchdog = { address = 40, type = "uint16", single_write = true }
"""
SELF_CONSUMPTION = {"charge": 0, "discharge": 0, "band_low": 0, "band_high": 0}


def site_text(port):
    return PARK + OVER_MODBUS.replace("PORT", str(port))


def told_of(quantities):
    """Those of the grid are known by their names."""
    return {
        ("grid" if name.startswith(("band", "import", "grid_")) else "battery", name.removeprefix("grid_")): value
        for name, value in quantities.items()
    }


def timetable_of(site, day=date(2024, 6, 11), **quantities):
    """The same quantities in every step of a day, without a database."""
    horizon = site.calendar.horizon(site.calendar.edges(day), {})
    instructions = {key: np.full(len(horizon), float(value)) for key, value in told_of(quantities).items()}
    timetable = Timetable("no database", "battery")
    timetable.steps = steps_of(site, "battery", horizon, instructions)
    return timetable


def show(device, meter_kw, power_kw, level_kwh):
    device.put(METER, -1000.0 * meter_kw, "float32", "little", table="input")
    device.put(POWER, round(1000 * power_kw), "int32")
    device.put(LEVEL, round(level_kwh / 400 * 10_000), "uint16")


def setpoints_kw(device):
    return [-number / 100 for number in device.written(SETPOINT)]


class Rig:
    """The store takes up a setpoint in the second after it is written, and its readings come `lag` seconds late."""

    def __init__(self, device, site, timetable, writes=True, start="2024-06-11T15:00"):
        self.device, self.now, self.seconds = device, berlin(start), 0.0
        self.load_kw, self.level_kwh, self.delivers, self.meter_lag, self.power_lag = 60.0, 200.0, 1.0, 0, 0
        self.powers_kw, self.exchanges_kw = [], []
        self.controller = Controller(site, timetable, lambda: self.now, lambda: self.seconds, writes)

    def run(self, passes=1, seconds=1, spoil=lambda: None):
        """`spoil` may change what the device shows. Returns the last decision."""
        for _ in range(passes):
            power_kw = self.delivers * [0.0, *setpoints_kw(self.device)][-1]
            self.powers_kw.append(power_kw)
            self.exchanges_kw.append(self.load_kw - power_kw)
            meter_kw = self.exchanges_kw[max(len(self.exchanges_kw) - 1 - self.meter_lag, 0)]
            show(
                self.device, meter_kw, self.powers_kw[max(len(self.powers_kw) - 1 - self.power_lag, 0)], self.level_kwh
            )
            spoil()
            decision = self.controller.run_pass()
            power_kw = self.delivers * [0.0, *setpoints_kw(self.device)][-1]
            self.level_kwh -= seconds / 3600 * (power_kw / 0.95 if power_kw > 0 else power_kw * 0.95)
            self.now, self.seconds = self.now + timedelta(seconds=seconds), self.seconds + seconds
        return decision
