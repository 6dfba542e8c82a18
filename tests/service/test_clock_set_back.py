"""A clock that is set back, as by a first contact with a time server, pauses nothing."""

from contextlib import closing
from datetime import timedelta

import time_machine

from parkgrid.scheduler.daemon.timer import Timer
from parkgrid.scheduler.times.clock import real_clock
from tests.support.servers import wait_for
from tests.support.service import drop_file
from tests.support.sources import with_source

FOLDER = with_source('kind = "folder"\npath = "incoming"')


def test_the_timer_goes_on():
    runs_at = []
    with closing(Timer(1)) as timer:
        timer.repeat(lambda: runs_at.append(real_clock()), 0.05)
        wait_for(lambda: runs_at, "the first run")
        with time_machine.travel(runs_at[0] - timedelta(days=1)):
            wait_for(lambda: sum(moment < runs_at[0] for moment in runs_at) >= 3, "runs under the new clock")


def test_sources_are_still_pulled(service, tmp_path):
    (tmp_path / "incoming").mkdir()
    park = service(text=FOLDER)
    assert "ingest feed" in park.run("2024-06-11T15:00").done
    drop_file(tmp_path / "incoming/a.csv", "time,wind\n2024-06-11T00:00Z,1\n2024-06-11T01:00Z,2\n")
    park.run("2024-06-11T12:00")
    assert park.stored("wind").value.tolist() == [1, 2]


def test_the_database_is_still_tried_again(service, tmp_path):
    (tmp_path / "incoming").mkdir()
    park = service(text=FOLDER, database=f"sqlite:///{tmp_path}/later/parkgrid.db")
    assert park.run("2024-06-11T15:00").failed[0].startswith("database")
    (tmp_path / "later").mkdir()
    assert not park.run("2024-06-11T15:00:01").done
    assert "ingest feed" in park.run("2024-06-11T12:00").done
