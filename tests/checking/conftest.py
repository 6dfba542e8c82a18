import re
import shlex
from datetime import datetime, timedelta

import pytest

SITE = """
[site]
name = "works"
timezone = "UTC"
[plan]
scenarios = 2
[uncertainty]
window_days = 3
[grid]
import_max_kw = 200
buy_price = 0.2
[demand.electricity]
kw = 100
"""
NOW = "2024-06-11T15:00"


class Desk:
    """A site file and its data, worked on through the commands alone."""

    def __init__(self, folder, cli):
        self.folder, self.path, self._cli = folder, folder / "site.toml", cli
        self.path.write_text(SITE)
        self.keys, self.now = [], NOW

    def edit(self, old, new):
        assert old in self.path.read_text()
        self.path.write_text(self.path.read_text().replace(old, new))

    def __call__(self, command, *arguments, code=0):
        overrides = [word for key in self.keys for word in ("--set", key)]
        return self._cli(command, self.path, "--now", self.now, *overrides, *arguments, code=code)

    def table(self, days=8, **columns):
        """Hours from 5 June, each column a number or a function of the hour since then."""
        rows = [["time", *columns]]
        for hour in range(24 * days):
            values = [value(hour) if callable(value) else value for value in columns.values()]
            rows.append([f"{datetime.fromisoformat('2024-06-05') + timedelta(hours=hour)}", *map(str, values)])
        (self.folder / "data.csv").write_text("".join(",".join(row) + "\n" for row in rows))
        return self.folder / "data.csv"

    def store(self, days=8, **columns):
        return self("import", self.table(days, **columns))

    def unit_doubts(self, code=0):
        return [warning for warning in self("check", "--json", code=code)["warnings"] if "likely" in warning]

    def type_cure(self, sentence):
        """Does what the sentence says first, to the letter."""
        if flags := re.search(r"import (?:it|only those days) again with (.*?)(\.( |$)|, )", sentence):
            if "only those days" in sentence:
                head, *rows = (self.folder / "data.csv").read_text().splitlines(keepends=True)
                (self.folder / "data.csv").write_text("".join([head, *(row for row in rows if row[:10] in sentence)]))
            self("import", self.folder / "data.csv", *shlex.split(flags[1]))
        else:
            self.keys += re.search(r"write (.*?)\.( |$)", sentence)[1].split(" and ")


@pytest.fixture
def desk(tmp_path, cli):
    return Desk(tmp_path, cli)
