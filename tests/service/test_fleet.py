"""Many sites: only those that are owed something are asked, the urgent first, by a few threads."""

import threading
from contextlib import ExitStack, closing
from datetime import timedelta
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.scheduler.daemon.daemon import Daemon
from parkgrid.scheduler.daemon.dispatcher import Dispatcher
from parkgrid.scheduler.daemon.lease_keeper import LeaseKeeper
from parkgrid.scheduler.daemon.runner import SharedResources, SiteRunner
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.daemon.slots import Slots
from parkgrid.scheduler.daemon.turns import Turns
from parkgrid.scheduler.database.actions import site_as_it_stands
from parkgrid.scheduler.jobs.agenda import may_run_at, owed_tasks
from parkgrid.scheduler.serve.metrics import DatabaseCollector
from parkgrid.scheduler.serve.overview import SITES_PER_PAGE
from parkgrid.scheduler.serve.remembered import READ_ANYWAY
from parkgrid.scheduler.serve.server import serving
from tests.console.rig import SHOP, act, shop, shop_load_kw
from tests.support.servers import get, wait_for
from tests.support.service import Service, berlin
from tests.support.sources import with_source
from tests.support.statements import statements


class Fleet:
    """A daemon's dispatcher over these services' files, worked by hand on the first one's clock."""

    def __init__(self, parks, *overrides, asked_anyway=0):
        self.first, self.turns = parks[0], []
        self.resources = SharedResources(self.clock, parks[0].solve, LeaseKeeper(self.clock), Slots(1))
        self.runners = [self._runner(park.path, overrides) for park in parks]
        self.dispatcher = Dispatcher(self.runners, self.resources, asked_anyway)

    def clock(self):
        return self.first.now

    def _runner(self, path, overrides):
        runner = SiteRunner(WatchedSite(path, overrides), self.first.database, self.resources)

        def take_turn(must_give_way):
            result = SiteRunner.take_turn(runner, must_give_way)
            self.turns.append((runner.site.name, result.done))
            return result

        runner.take_turn = take_turn
        return runner

    def tick(self, moment=None, most_turns=100):
        """The turns that were taken, each with its site and its finished jobs."""
        self.first.now = berlin(moment) if isinstance(moment, str) else moment or self.first.now
        self.turns = []
        self.dispatcher.tick()
        with self.resources.slots.take():
            while len(self.turns) < most_turns and self.dispatcher.work_on_next():
                pass
        return self.turns


@pytest.fixture
def shops(tmp_path):
    with ExitStack() as stack:

        def make(number, text=SHOP):
            (folder := tmp_path / str(number)).mkdir()
            own_text = text.replace('"shop"', f'"shop-{number}"')
            return stack.enter_context(closing(Service(folder, text=own_text, database=f"sqlite:///{tmp_path}/all.db")))

        yield make


def test_a_resting_site_is_not_asked_until_something_changes(service, database):
    park = shop(service, database=database)
    fleet = Fleet([park])
    assert fleet.tick("2024-06-11T00:01") == [("shop", [])]
    assert not fleet.tick("2024-06-11T00:54:59")
    assert fleet.tick("2024-06-11T00:55") == [("shop", ["redispatch 2024-06-11"])]
    assert not fleet.tick()
    for change in (
        lambda: park.load_text("time,load\n2024-06-10T00:00Z,90\n2024-06-10T01:00Z,91\n"),
        lambda: act(park, "2024-06-11T00:56", "outage", asset="battery", duration="1h"),
        lambda: park.path.write_text(SHOP.replace("max_kw = 50", "max_kw = 40")),
        lambda: setattr(park, "now", park.now - timedelta(minutes=1)),
    ):
        change()
        assert fleet.tick() and not fleet.tick()


@pytest.mark.parametrize(
    ("first", "overrides"),
    [
        ("2024-06-11T13:07", ["plan.at=13:31", "redispatch.every=80min"]),
        ("2024-06-11T23:20", ["redispatch.every=7h"]),
        ("2024-06-11T16:50", ["store.battery.available=share"]),
        ("2024-06-11T17:01", ["redispatch.enabled=false"]),
    ],
)
def test_nothing_is_ever_owed_to_a_site_that_rests(service, first, overrides):
    # So slow that it discharges all evening, which any limit then amends.
    park = service(*overrides, text=SHOP.replace("max_kw = 50", "max_kw = 10"))
    park.load(first="2024-05-20", days=26, load=shop_load_kw, share=lambda times, _: [1] * len(times))
    fleet, start, rested = Fleet([park], *overrides), berlin(first), 0
    fleet.tick("2024-06-11T00:00")
    fleet.tick(start)
    # The share drops, and the outage and the hold start, at no step's edge.
    if "available" in overrides[0]:
        park.load_text("time,share\n2024-06-11T15:12Z,0.1\n2024-06-11T15:14Z,0.1\n")
    elif "enabled" in overrides[0]:
        outage = 'outages = [{ start = "2024-06-11T17:12:30", end = "2024-06-11T17:33" }]'
        park.path.write_text(park.path.read_text() + outage)
    else:
        hold = {"asset": "battery", "quantity": "discharge", "kw": 9, "duration": "7min"}
        act(park, first, "hold", **hold, start=(start + timedelta(minutes=41)).isoformat())
    for seconds in range(0, 3600, 40):
        if not fleet.tick(start + timedelta(seconds=seconds)):
            rested += 1
            with park.database.read() as connection:
                site = site_as_it_stands(connection, fleet.runners[0].site, park.now)
                tasks = list(owed_tasks(site, connection, park.now))
                assert not [task for task in tasks if may_run_at(site, connection, park.now, task) <= park.now]
    assert rested > 15


def test_a_job_that_backs_off_wakes_its_site_just_in_time(service):
    fleet, start = Fleet([service(text=SHOP)]), berlin("2024-06-11T09:01")
    assert [second for second in range(0, 120, 5) if fleet.tick(start + timedelta(seconds=second))] == [0, 15, 45, 105]


def test_resting_sites_are_still_asked_in_turn(shops):
    fleet = Fleet([shops(number) for number in range(4)], asked_anyway=2)
    fleet.tick()
    assert sorted(name for _ in range(2) for name, _ in fleet.tick()) == [f"shop-{number}" for number in range(4)]


def test_actions_go_first_then_revisions_then_tomorrow_s_plans(shops):
    parks = [shops(number).load(first="2024-05-20", days=26, load=shop_load_kw) for number in range(3)]
    fleet = Fleet(parks)
    fleet.tick("2024-06-11T13:56")
    ((revised, _),) = fleet.tick("2024-06-11T14:55", most_turns=1)
    act(parks[int(revised[-1])], "2024-06-11T14:55", "outage", asset="battery", duration="2h")
    jobs = [(name, job.split()[0]) for name, done in fleet.tick() for job in done if not job.startswith("amend")]
    assert [job for _, job in jobs] == ["redispatch"] * 3 + ["plan"] * 3
    assert jobs[0][0] == revised


def test_an_action_stays_first_while_a_dead_daemon_has_its_site(shops):
    parks = [shops(number) for number in range(6)]
    fleet, start = Fleet(parks), parks[0].now
    fleet.tick()
    act(parks[3], "2024-06-11T15:00", "outage", asset="battery", duration="2h")
    assert LeaseKeeper(lambda: start).acquire(parks[3].runner.site, parks[3].database, "jobs")
    for seconds in (20, 40, 61):
        assert fleet.tick(start + timedelta(seconds=seconds), most_turns=1)[0][0] == "shop-3"


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 9))))
def test_each_waiter_gets_one_turn_by_its_earliest_deadline(arrivals):
    turns, earliest = Turns(), {}
    for waiter, deadline in arrivals:
        turns.add(waiter, deadline)
        earliest[waiter] = min(deadline, earliest.get(waiter, deadline))
    taken = []
    while (waiter := turns.take()) is not None:
        taken.append(waiter)
        turns.add(waiter, 0)
    assert sorted(taken) == sorted(earliest)
    assert [earliest[waiter] for waiter in taken] == sorted(earliest.values())


def test_what_can_wait_does_not_wait_for_ever():
    turns = Turns(count().__next__)
    turns.add("plan", turns.deadline(10))
    for _ in range(11):
        turns.add("pull", turns.deadline(0))
        if (waiter := turns.take()) == "plan":
            return
        turns.finish(waiter)
    pytest.fail("it never got its turn")


def test_two_daemons_pull_a_source_no_more_often_than_one(service, tmp_path, monkeypatch):
    monkeypatch.setattr("parkgrid.scheduler.daemon.runner.owed_tasks", lambda *_: ())
    (tmp_path / "incoming").mkdir()
    park = service(text=with_source('kind = "folder"\npath = "incoming"\nevery = "1min"'))
    fleets, start, pulls = [Fleet([park]), Fleet([park])], park.now, []
    for second in range(0, 400, 10):
        alive = fleets[second // 10 % 2 if second < 240 else 0]
        pulls += [second for _, done in alive.tick(start + timedelta(seconds=second)) if done]
    assert pulls == [0, 10, 70, 130, 190, 250, 310, 370]


def test_a_site_that_waits_for_a_server_leaves_its_slot_to_another():
    slots, entered = Slots(1, patience_seconds=1000), threading.Event()

    def other_site():
        with slots.take():
            entered.set()

    with slots.take():
        threading.Thread(target=other_site).start()
        assert not entered.wait(0.05)
        with slots.aside():
            assert entered.wait(60)


def test_threads_do_not_grow_with_the_sites(shops):
    parks, before, most = [shops(number) for number in range(30)], threading.active_count(), 0

    def clock():
        nonlocal most
        most = max(most, threading.active_count() - before)
        return berlin("2024-06-11T09:00")

    with closing(Daemon([WatchedSite(park.path) for park in parks], parks[0].url, clock, workers=1)) as daemon:
        assert len(daemon.run_once()) == 30
        daemon.start(0.05)
        wait_for(lambda: all(runner._rest for runner in daemon.runners), "a turn for each")
    assert most <= 20


def test_a_scrape_reads_anew_only_what_has_changed(shops):
    parks = [shops(number) for number in range(3 * READ_ANYWAY)]
    collector = DatabaseCollector(Fleet(parks).runners, lambda: parks[0].now)
    with statements() as first:
        list(collector.collect())
    with statements() as second:
        list(collector.collect())
    assert len(second) < 0.4 * len(first)
    changed = parks[-1].load(first="2024-05-20", days=26, load=shop_load_kw)
    changed.run("2024-06-11T09:00")
    parks[0].now += timedelta(minutes=1)
    assert list(collector.collect()) == list(DatabaseCollector(collector.sites, collector.clock).collect())


def test_the_overview_has_pages_with_the_worst_of_all_first(shops):
    parks = [shops(number) for number in range(SITES_PER_PAGE + 1)]
    parks[0].load(first="2024-05-20", days=26, load=shop_load_kw).run("2024-06-11T00:00")
    with serving(Fleet(parks).runners, lambda: parks[0].now, "127.0.0.1:0") as url:
        first, last = get(url).text, get(url, params={"page": 2}).text
    assert first.count('class="site"') == SITES_PER_PAGE and 'href="?page=2"' in first
    assert ">shop-0<" in last and ">shop-0<" not in first
    assert all(f"{len(parks)} sites, {SITES_PER_PAGE} with something wrong" in page for page in (first, last))
