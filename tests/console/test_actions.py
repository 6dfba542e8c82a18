"""An action reaches the running step, the plans, the controller, the broker and the bill, and can be undone."""

import json

import pytest
from paho.mqtt.subscribe import simple

from parkgrid.scheduler.controller.timetable import Timetable
from parkgrid.scheduler.jobs.acting import TooLateError, undo
from tests.console.rig import SHOP, act, shop, told
from tests.support.service import SMALL_SITE, berlin

LONG_PEAK = 'grid.buy_price={"00:00"=0.1, "16:00"=0.4, "20:00"=0.1}'


@pytest.mark.parametrize(
    ("database", "revisions"),
    [("sqlite", "redispatch.enabled=false"), ("postgresql", 'control.kind="rule"')],
    indirect=["database"],
)
def test_a_hold_is_in_force_at_once_and_the_energy_that_it_kept_is_planned_with(service, database, revisions):
    park = shop(service, revisions, LONG_PEAK, database=database)
    assert told(park, "battery", "discharge")[16:20] == [50] * 4
    act(park, "2024-06-11T16:30", "hold", asset="battery", kw=0, duration="90min", note="fire drill")
    assert told(park, "battery", "discharge")[16] == told(park, "battery", "shortage_order_electricity")[16] == 0
    assert told(park, "battery", "level")[16] == 175
    assert "redispatch 2024-06-11" in park.run("2024-06-11T16:30:05").done
    assert told(park, "battery", "discharge")[16:20] == [0, 0, 50, 50]
    assert told(park, "battery", "level")[17] == 175
    assert not {"redispatch 2024-06-11", "amend running step"} & set(park.run("2024-06-11T16:30:10").done)
    (row,) = park.sql("SELECT * FROM action_history")
    assert (row.kind, row.asset, row.made_by, row.note) == ("hold", "store.battery", "ana", "fire drill")


def test_a_short_hold_starts_and_ends_inside_a_step_and_is_billed_by_its_minutes(service, cli):
    park = shop(service, "redispatch.enabled=false", LONG_PEAK)
    before = cli("show", park.path, "--day", "2024-06-11", "--json")
    act(park, "2024-06-11T12:00", "hold", asset="battery", kw=0, start="2024-06-11T16:15", duration="12min")
    for moment, power_kw in (("12:00", 50), ("16:14", 50), ("16:15", 0), ("16:27", 50)):
        assert not park.run(f"2024-06-11T{moment}").failed
        assert told(park, "battery", "discharge")[16] == power_kw
    assert told(park, "battery", "level")[16] == 160
    assert cli("show", park.path, "--day", "2024-06-11", "--json")["schedule"] == before["schedule"]
    bought_kwh = sum(told(park, "battery", "charge"))
    late_kwh = sum(told(park, "battery", "discharge")[20:])
    park.run("2024-06-12T00:10")
    (day,) = park.sql("SELECT saving FROM settlement_summary")
    assert day.saving == pytest.approx(190 * 0.4 + (late_kwh - bought_kwh) * 0.1)


@pytest.mark.parametrize("declared", ["16:00:30", "15:30"], ids=["amended", "planned"])
def test_undoing_gives_the_running_step_and_the_rest_of_the_day_back(service, declared):
    park = shop(service, "redispatch.enabled=false", LONG_PEAK)
    outage = act(park, f"2024-06-11T{declared}", "outage", asset="battery", start="2024-06-11T16:00", duration="6h")
    park.run()
    assert told(park, "battery", "discharge")[16:20] == [0] * 4
    park.now = berlin("2024-06-11T16:10")
    assert undo(park.context, outage.id, "ben").undone_by == "ben"
    park.run()
    assert told(park, "battery", "discharge")[16:20] == [50] * 4
    assert undo(park.context, outage.id, "cy").undone_by == "ben"


def test_a_later_hold_overrules_an_earlier_one_and_neither_is_billed_as_a_penalty(service):
    park = shop(service, "redispatch.enabled=false", LONG_PEAK)
    span = {"asset": "battery", "start": "2024-06-11T17:00", "duration": "2h"}
    earlier = act(park, "2024-06-11T12:00", "hold", kw=0, **span)
    act(park, "2024-06-11T12:00", "hold", quantity="charge", kw=10, **span)
    park.run()
    park.now = berlin("2024-06-11T17:30")
    undo(park.context, earlier.id, "ana")
    assert told(park, "battery", "charge")[17:19] == [10, 10]
    park.run("2024-06-12T00:10")
    assert park.sql("SELECT hindsight_cost FROM settlement_summary")[0][0] == pytest.approx(300)


def test_the_controller_obeys_without_any_daemon(service):
    park = shop(service, 'control.kind="rule"', LONG_PEAK)
    timetable = Timetable(park.database, "battery")

    def power_kw(moment):
        timetable.refresh(park.runner.site, berlin(moment))
        return timetable.at(berlin(moment).timestamp()).power_kw(100, 150, 0.5)

    act(
        park,
        "2024-06-11T12:00",
        "hold",
        asset="battery",
        quantity="charge",
        kw=20,
        start="2024-06-11T16:10",
        end="2024-06-11T17:20",
    )
    act(park, "2024-06-11T12:00", "outage", asset="battery", available=0.2, start="2024-06-11T18:00", duration="1h")
    moments = ("16:05", "16:10", "17:10", "17:20", "18:30")
    assert [power_kw(f"2024-06-11T{moment}") for moment in moments] == [50, -20, -20, 50, 10]


FLEET = """
[flexible.fleet]
max_kw = 40
[flexible.fleet.vehicles.vans]
count = 4
arrival = "01:00"
departure = "09:00"
energy_kwh = 30
max_kw = 10
"""


def test_a_fleet_is_held_back_at_once_and_still_gets_its_energy(service):
    prices = 'grid.buy_price={"00:00"=0.1, "04:00"=0.3}'
    park = shop(service, "redispatch.enabled=false", prices, text=SHOP + FLEET)
    assert told(park, "fleet", "power")[1:4] == [40] * 3
    act(park, "2024-06-11T02:00:01", "hold", asset="fleet", kw=10, end="2024-06-11T04:00")
    assert told(park, "fleet.vans", "power")[2] == 10
    assert not park.run().failed
    assert told(park, "fleet", "power")[1:4] == [40, 10, 10]
    assert sum(told(park, "fleet", "power")) == pytest.approx(120, abs=0.1)


def test_the_broker_gets_the_amended_setpoint(service, broker):
    park = shop(service, "redispatch.enabled=false", LONG_PEAK, f'mqtt={{host="127.0.0.1", port={broker.port}}}')
    park.run("2024-06-11T16:00")
    act(park, "2024-06-11T16:30", "hold", asset="battery", quantity="discharge", kw=10, duration="1h")
    assert park.run().done[0] == "announce mqtt"
    message = simple("parkgrid/shop/setpoint/battery/discharge", hostname="127.0.0.1", port=broker.port, protocol=5)
    assert json.loads(message.payload)["value"] == 10


def test_an_outage_declared_afterwards_settles_its_day_again_and_so_does_undoing_it(service):
    park = shop(service, "redispatch.enabled=false")

    def saving():
        park.run()
        return park.sql("SELECT saving FROM settlement_summary WHERE day = '2024-06-11'")[0].saving

    park.now = berlin("2024-06-12T01:00")
    assert saving() == pytest.approx(200 * 0.3)
    outage = act(park, "2024-06-12T02:00", "outage", asset="battery", start="2024-06-11", end="2024-06-12")
    assert saving() == pytest.approx(0)
    undo(park.context, outage.id, "ana")
    assert saving() == pytest.approx(200 * 0.3)


@pytest.mark.parametrize(("day", "moment"), [("2024-06-11", "00:10"), ("2024-06-12", "15:00"), ("2024-06-12", "23:00")])
def test_a_shutdown_is_forecast_like_the_quietest_day(service, day, moment):
    park = shop(service, "redispatch.enabled=false")
    park.run(f"2024-06-11T{moment}")
    assert told(park, "electricity", "demand", day)[12] == pytest.approx(100, abs=5)
    shutdown = act(park, f"2024-06-11T{moment}", "shutdown", day=day)
    assert not park.run().failed
    assert told(park, "electricity", "demand", day)[12] == pytest.approx(40, abs=5)
    undo(park.context, shutdown.id, "ana")
    park.run()
    assert told(park, "electricity", "demand", day)[12] == pytest.approx(100, abs=5)


def test_planning_again_keeps_a_signed_nomination_and_can_be_taken_back_before_the_gate(service, cli):
    park = service("redispatch.enabled=false", text=SMALL_SITE).load()
    park.run()
    first = cli("nomination", park.path, "--day", "2024-06-12").out
    assert first.startswith("start,end,kw\n2024-06-12T00:00+02:00,2024-06-12T01:00+02:00,") and first.count("\n") == 25
    assert [float(line.split(",")[2]) for line in first.split()[1:]] == told(park, "grid", "nomination", "2024-06-12")

    again = act(park, "2024-06-11T15:10", "replan", day="tomorrow")
    assert park.run().done == ["plan 2024-06-12"] and not park.run().done
    undo(park.context, again.id, "ana")
    assert "This is plan 2 again" in park.plans("2024-06-12")[-1].warnings and len(park.plans("2024-06-12")) == 3
    undo(park.context, act(park, "2024-06-11T15:20", "replan").id, "ana")
    assert not park.run().done
    overtaken = act(park, "2024-06-11T15:30", "replan", day="tomorrow")
    act(park, "2024-06-11T15:30", "outage", asset="wind", start="2024-06-12T03:00", duration="1h")
    park.run()
    with pytest.raises(TooLateError, match="more has changed since"):
        undo(park.context, overtaken.id, "ana")
    signed = cli("nomination", park.path, "--day", "2024-06-12").out

    act(
        park,
        "2024-06-11T22:30",
        "hold",
        asset="battery",
        quantity="charge",
        kw=900,
        start="2024-06-12T18:00",
        duration="1h",
    )
    today = act(park, "2024-06-11T22:30", "replan")
    assert park.run().done == ["redispatch 2024-06-11", "plan 2024-06-12"]
    assert told(park, "battery", "charge", "2024-06-12")[18] == 900
    assert cli("nomination", park.path, "--day", "2024-06-12").out == signed != first
    with pytest.raises(TooLateError, match=r"2024-06-11 has begun.*hold the asset"):
        undo(park.context, today.id, "ana")


def test_the_commands_store_who_and_when_and_a_plan_by_hand_obeys_them(service, cli):
    park, now = shop(service), ["--now", "2024-06-11T15:00"]
    made = cli("outage", park.path, "battery", "--from", "2024-06-12", "--for", "1d", "--by", "ana", *now, "--json")
    assert (made["made_by"], made["made_at"], made["state"]) == ("ana", "2024-06-11T13:00:00+00:00", "coming")
    assert not any(cli("plan", park.path, *now, "--json")["schedule"]["battery"]["discharge"])
    cli("undo", park.path, made["id"], "--by", "ben", *now)
    assert any(cli("plan", park.path, *now, "--json")["schedule"]["battery"]["discharge"])
    cli("hold", park.path, "battery", "--charge", "20", "--for", "2h", *now)
    cli("shutdown", park.path, "--day", "tomorrow", *now)
    cli("replan", park.path, *now)
    listed = cli("actions", park.path, *now).out
    assert "undone by ben" in listed and "battery is held at charge 20 kW from 15:00 to 17:00" in listed


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("hold batery --idle --for 1h", 'Did you mean "battery"?'),
        ("hold battery --charge 51 --for 1h", "can charge 50 kW at most"),
        ("hold battery --input 5 --for 1h", "Say whether it is to charge or to discharge"),
        ("hold battery --for 1h", "Give one of"),
        ("hold battery --charge inf --for 1h", "finite"),
        ("hold battery --idle --from 2024-06-10 --for 1h", "must end in the future"),
        ("outage grid", "Say for how long"),
        ("outage grid --to 2024-06-10", "is not after the start"),
        ("outage grid --to 2042-06-12", "Check the year"),
        ("shutdown --day tomorrow --to today", "Swap them"),
        ("replan --day yesterday", "only today and tomorrow"),
        ("undo 7", "has no action 7"),
        ("nomination", "has no plan for 2024-06-12"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cure(tmp_path, cli, arguments, cure):
    (tmp_path / "site.toml").write_text(SHOP)
    command, *rest = arguments.split()
    assert cure in cli(command, tmp_path / "site.toml", *rest, "--now", "2024-06-11T15:00", code=2).err
