"""Series whose right forecast is known, and the forecasts that a site makes of them."""

from datetime import date

import numpy as np

from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY
from tests.support.parks import site_of

FACTORY = """
    [grid]
    import_max_kw = 1000
    buy_price = 0.2
    [demand.electricity]
    measured = "load"
"""
PLANT = """
    [grid]
    import_max_kw = 1000
    [demand.electricity]
    kw = 0
    [renewable.plant]
    capacity_kw = 200
    measured = "power"
"""
MONDAY = date(2024, 1, 1)


class MadeUp:
    """A site and the steps of its days. `series` holds a value for each step."""

    def __init__(self, text, *overrides, first=MONDAY, days=70):
        self.site = site_of(text, *overrides)
        self.calendar, self.first, self.series = self.site.calendar, first, {}
        self.edges = self.calendar.edges(first, days)
        steps = self.calendar.horizon(self.edges, {})
        self.day, self.hour = steps.day - first.toordinal(), steps.minute_of_day / 60
        self.is_weekday, self.is_holiday = (steps.day - 1) % 7 < 5, steps.is_holiday
        self.generator = np.random.default_rng(1)

    def noise(self, size):
        return self.generator.uniform(-size, size, len(self.day))

    def weather(self, low, high):
        """Drawn anew every six hours, so that the past says nothing of it."""
        knots = self.generator.uniform(low, high, 4 * self.day[-1] + 5)
        return np.interp(4 * self.day + self.hour / 6, np.arange(len(knots)), knots)

    def date(self, day):
        return self.first + int(day) * DAY

    def history(self, now=None):
        found = {
            name: Readings.of(self.edges[:-1], self.edges[1:], values)[~np.isnan(values)]
            for name, values in self.series.items()
        }
        return MemoryHistory({name: self.site.catalogue.as_history(name, found[name], None) for name in found}, now)

    def ask(self, history, day, days=1):
        (name,) = self.site.baselines
        edges = self.calendar.edges(self.date(day), days)
        return history.readings(name, int(edges[0]), int(edges[-1])).step_means(edges)

    def forecast(self, day, days=1, now=None):
        """As a plan for the last of these days sees it."""
        return self.ask(WithBaselines(self.site, self.history(now), self.date(day + days - 1)), day, days)

    def error_kw(self, truth_kw, day, days=1):
        wanted = (self.day >= day) & (self.day < day + days)
        return np.sqrt(np.mean((self.forecast(day, days) - truth_kw[wanted]) ** 2))

    def write(self, folder, text):
        header = '[site]\nname = "test"\ntimezone = "UTC"\n'
        (folder / "site.toml").write_text(header + text)
        rows = zip(map(self.calendar.label, self.edges[:-1]), *self.series.values(), strict=True)
        lines = [",".join(map(str, row)).replace("nan", "") for row in [("time", *self.series), *rows]]
        (folder / "data.csv").write_text("\n".join(lines) + "\n")
        return folder / "site.toml", "--data", folder / "data.csv"
