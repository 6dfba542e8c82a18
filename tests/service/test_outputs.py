"""The API, MQTT and the report, on real sockets."""

import csv
import io
import json
import subprocess
from contextlib import closing

import httpx
import pytest
from paho.mqtt.subscribe import simple

from parkgrid.scheduler.connections.broker import BrokerError, BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from parkgrid.scheduler.serve.server import serving
from tests.support.needs import program
from tests.support.servers import get, mosquitto
from tests.support.service import SMALL_SITE

HOSTILE = '=1+1 <img src=x onerror="document.title=1"> $a^{ [/b] a/+/#'
HOSTILE_SITE = SMALL_SITE.replace("store.battery", f"store.{json.dumps(HOSTILE)}")


def test_the_api_serves_json_csv_and_its_own_description(service, database):
    park = service(text=HOSTILE_SITE, database=database).load()
    with serving([park.runner], lambda: park.now, "127.0.0.1:0") as url:
        assert [get(f"{url}/{path}").status_code for path in ("healthz", "readyz", "")] == [200, 503, 404]
        park.run()
        park.run("2024-06-12T01:00")
        assert get(f"{url}/readyz").json() == {"status": "ready", "overdue": []}
        rows = get(f"{url}/api/v1/schedule?day=2024-06-12").json()
        assert [row["value"] for row in rows if row["quantity"] == "nomination"] == [
            row.value for row in park.in_force("2024-06-12", "grid", "nomination")
        ]
        assert rows[0]["time"] == "2024-06-11T22:00:00Z"
        table = list(csv.DictReader(io.StringIO(get(f"{url}/api/v1/schedule?day=2024-06-12&format=csv").text)))
        assert len(table) == len(rows) and f"'{HOSTILE}" in {row["asset"] for row in table}
        plans = get(f"{url}/api/v1/plans").json()
        assert [plan["kind"] for plan in plans] == ["intraday", "day_ahead", "day_ahead"]
        assert get(f"{url}/api/v1/plans/{plans[0]['plan_id']}").json()["objective"] == plans[0]["objective"]
        assert all(get(f"{url}/api/v1/{path}").json() for path in ("sites", "settlements", "jobs"))
        assert [
            get(f"{url}/api/v1/{path}").status_code
            for path in ("plans/99", "plans?site=other", "schedule?day=0001-01-01")
        ] == [404, 404, 422]
        assert {method for path in get(f"{url}/openapi.json").json()["paths"].values() for method in path} == {"get"}
        assert httpx.post(f"{url}/api/v1/plans", trust_env=False).status_code == 405
        assert "in force after re-dispatch" in get(url).text


def test_a_token_guards_all_but_the_probes(service, monkeypatch):
    park = service()
    monkeypatch.setenv("PARKGRID_API_TOKEN", "secret")
    with serving([park.runner], lambda: park.now, "127.0.0.1:0") as url:
        for path in ("metrics", "api/v1/sites", "", "report"):
            assert (
                get(f"{url}/{path}").status_code
                == get(f"{url}/{path}", headers={"Authorization": "Bearer wrong"}).status_code
                == 401
            )
        assert (
            get(f"{url}/metrics", headers={"Authorization": "Bearer secret"}).status_code
            == get(f"{url}/healthz").status_code
            == 200
        )
        assert "small" not in get(f"{url}/readyz").text


def retained(broker, topic):
    return simple(topic, qos=1, hostname="127.0.0.1", port=broker.port, protocol=5)


def test_setpoints_wait_in_the_outbox_and_reach_the_broker_retained(service, broker):
    park = service(
        f'mqtt={{host="127.0.0.1", port={broker.port}}}', "redispatch.enabled=false", text=HOSTILE_SITE
    ).load()
    broker.close()
    assert park.run().failed == ["announce mqtt"]
    assert park.plans("2024-06-12") and park.metrics()["outbox_pending"] > 0
    broker.start()
    assert park.run("2024-06-11T15:02").done == ["announce mqtt"]
    assert park.metrics()["outbox_pending"] == 0 and not park.run("2024-06-11T15:03").done

    park.run("2024-06-11T16:00")
    message, expected = (
        retained(broker, "parkgrid/small/setpoint/grid/nomination"),
        park.in_force("2024-06-11", "grid", "nomination")[16],
    )
    assert (message.retain, message.qos) == (True, 1) and 0 < message.properties.MessageExpiryInterval <= 3600
    assert {
        "plan_id": expected.plan_id,
        "value": expected.value,
        "expires_at": "2024-06-11T17:00+02:00",
        "status": "optimal",
    }.items() <= json.loads(message.payload).items()
    assert retained(broker, "parkgrid/small/setpoint/+/level").topic.endswith("a%2F%2B%2F%23/level")
    tomorrow = json.loads(retained(broker, "parkgrid/small/schedule/2024-06-12").payload)
    assert tomorrow["setpoints"]["grid"]["nomination"] == [
        row.value for row in park.in_force("2024-06-12", "grid", "nomination")
    ]


def test_the_broker_s_password_and_certificate_are_checked(tmp_path, monkeypatch):
    subject = [
        "-subj",
        "/CN=localhost",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        "key.pem",
        "-out",
        "certificate.pem",
    ]
    subprocess.run(
        [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", tmp_path / "passwords", "park", "right"],
        check=True,
        capture_output=True,
    )
    options = f"certfile {tmp_path}/certificate.pem\nkeyfile {tmp_path}/key.pem\npassword_file {tmp_path}/passwords"
    with closing(mosquitto(tmp_path, options)) as server:
        account = Broker(
            host="127.0.0.1",
            port=server.port,
            tls=True,
            ca_file=f"{tmp_path}/certificate.pem",
            username="park",
            password_env="PASSWORD",
        )
        monkeypatch.setenv("PASSWORD", "right")
        BrokerSession(account).close()
        with pytest.raises(BrokerError, match="certificate"):
            BrokerSession(account.model_copy(update={"ca_file": None}))
        monkeypatch.setenv("PASSWORD", "wrong")
        with pytest.raises(BrokerError, match="Not authorized"):
            BrokerSession(account)


def test_the_report_is_whole_in_a_browser_and_keeps_names_as_text(service, cli, tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = program("chromium")
    park = service(text=HOSTILE_SITE.replace("[plan]", "simulated = true\n[plan]").replace("13000", "6000")).load()
    assert "[/b]" in cli("plan", park.path, "--day", "2024-06-12").out
    cli("report", park.path, "--day", "2024-06-12", "--out", tmp_path / "plan.html")
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=chromium)) as browser:
        page, events = browser.new_page(), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto((tmp_path / "plan.html").as_uri())
        assert events == [(tmp_path / "plan.html").as_uri()]
        assert page.title() == "small: plan for 2024-06-12 (SIMULATED data)"
        assert page.locator("img, script").count() == 0
        assert page.locator("h2").all_inner_texts() == [
            "Dispatch by carrier",
            "Grid",
            "Store levels",
            "Prices",
            "Forecast band and worst case",
            "Cost by kind",
            "Limits that cost most",
            "Convergence",
        ]
        assert HOSTILE in page.locator("svg text").all_text_contents()
        assert "Unserved electricity" in page.locator(".warning").first.inner_text()
        assert all(chart.bounding_box()["height"] > 150 for chart in page.locator("figure > svg").all())
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
