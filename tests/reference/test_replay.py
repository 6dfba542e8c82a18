"""Thirty days of one wind farm through the daemon, with a fault on most of them."""

from contextlib import closing
from datetime import date

import pandas as pd
import pytest

from parkgrid.scheduler.daemon.solver import SolverPool, Stopping
from parkgrid.scheduler.times.days import DAY
from tests.support.needs import reference
from tests.support.service import drop_file

FIRST = date(2024, 10, 10)


def test_thirty_days_with_faults_end_with_every_day_planned_once_and_settled(service, own_postgres, tmp_path):
    text = (
        reference("cases/park.toml").read_text()
        + '\n[source.files]\nkind = "folder"\npath = "incoming"\n[redispatch]\nevery = "12h"\n'
    )
    data, url = pd.read_csv(reference("data/one-farm.csv"), dtype=str), own_postgres.new_database()
    days, measured = data["time"].str[:10], ["pv", "wind"]

    def deliver(day, name, columns):
        drop_file(
            tmp_path / f"incoming/{day}-{name}.csv", data.loc[days == str(day), ["time", *columns]].to_csv(index=False)
        )

    ahead = [column for column in data.columns[1:] if column not in measured]
    with closing(SolverPool()) as pool:
        park = service(text=text, database=url, solve=pool)
        park.load_text(data[(days >= "2024-08-01") & (days < str(FIRST))].to_csv(index=False))
        deliver(FIRST, "ahead", ahead)
        for offset in range(30):
            day, fault = (
                FIRST + offset * DAY,
                [
                    "none",
                    "late inputs",
                    "bad file",
                    "database crash",
                    "killed mid-solve",
                    "late meter",
                    "downtime",
                    "bad edit",
                ][offset % 8],
            )
            if offset and fault != "late meter":
                deliver(day - DAY, "measured", measured)
            if fault == "bad file":
                drop_file(tmp_path / f"incoming/{day}-alarms.csv", b"\x00\x01 no table")
            park.path.write_text(text + "evry = 1\n" * (fault == "bad edit"))
            park.run(f"{day}T00:30")
            if fault != "late inputs":
                deliver(day + DAY, "ahead", ahead)
            if fault == "database crash":
                own_postgres.close()
            if fault == "killed mid-solve":
                park.solve = kill_the_daemon
                with pytest.raises(Stopping):
                    park.run(f"{day}T14:00")
                park = service(text=text, database=url, solve=pool)
            elif fault != "downtime":
                park.run(f"{day}T14:00")
            if fault == "database crash":
                own_postgres.start()
            if fault == "late inputs":
                deliver(day + DAY, "ahead", ahead)
            if fault == "late meter":
                deliver(day - DAY, "measured", measured)
            park.run(f"{day}T17:00")
        deliver(day, "measured", measured)
        park.run(f"{day + DAY}T00:30")

    expected = [FIRST + offset * DAY for offset in range(31)]
    assert park.sql("SELECT day, status FROM plan_summary WHERE kind = 'day_ahead' ORDER BY day") == [
        (day, "optimal") for day in expected
    ]
    assert park.sql("SELECT day FROM settlement_summary ORDER BY day") == [(day,) for day in expected[:30]]
    assert {day for (day,) in park.sql("SELECT day FROM plan_summary WHERE kind = 'intraday'")} == set(expected)
    assert park.sql("SELECT count(*) FROM current_schedule WHERE quantity = 'nomination'") == [(31 * 24 + 1,)]
    for column in data.columns[1:]:
        delivered = data.loc[(days >= "2024-08-01") & (days <= str(expected[29 if column in measured else 30])), column]
        assert park.stored(column).value.tolist() == pytest.approx(delivered.astype(float).tolist())
    assert {
        (job, status) for job, status in park.sql("SELECT job, status FROM job_history WHERE status <> 'done'")
    } == {
        ("file", "failed"),
        ("reload", "failed"),
        ("plan", "waiting"),
        ("settle", "waiting"),
    }


def kill_the_daemon(*_):
    raise Stopping
