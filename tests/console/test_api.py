"""The API's writes and its guard, on a server of the test's own on loopback."""

from contextlib import contextmanager

import httpx
import schemathesis
from hypothesis import given, settings

from parkgrid.scheduler.serve.guard import MOST_BODY_BYTES, MOST_FAILURES, SignIns
from parkgrid.scheduler.serve.server import serving
from tests.console.rig import SHOP, shop, told
from tests.support.service import berlin

TOKEN = {"Authorization": "Bearer secret"}
HOLD = {"kind": "hold", "asset": "battery", "quantity": "charge", "kw": 7, "duration": "1h"}
READING = {"series": "load", "time": "2024-07-01T10:00+02:00", "value": 80}
WRITES = [("POST", "actions", HOLD), ("DELETE", "actions/1", None), ("POST", "series", [READING])]


@contextmanager
def client_of(park, monkeypatch, token="secret", **headers):
    monkeypatch.setenv("PARKGRID_API_TOKEN", token)
    with (
        serving([park.runner], lambda: park.now, "127.0.0.1:0") as url,
        httpx.Client(base_url=f"{url}/api/v1/", headers=headers, trust_env=False, timeout=60) as client,
    ):
        yield client


def test_an_action_is_made_listed_and_undone_under_the_name_signed_in_with(service, database, monkeypatch):
    park = shop(service, database=database)
    park.now = berlin("2024-06-11T00:20")
    with client_of(park, monkeypatch, **TOKEN) as api:
        made = api.post("actions", json=HOLD | {"note": "=1\x00'; --"}, auth=("Åsa", "secret"))
        assert (made.status_code, made.json()["made_by"]) == (201, "Åsa")
        now = api.get("schedule", params={"day": "today", "asset": "battery", "quantity": "charge"}).json()
        assert len(now) == 24 and now[0]["value"] == 7
        assert api.delete(f"actions/{made.json()['id']}").json()["undone_by"] == "API"
        assert told(park, "battery", "charge")[0] != 7
        assert ",'=1\\0'; --,Åsa," in api.get("actions?format=csv").text
        assert api.get("actions?day=tomorrow").json() == [] and api.delete("actions/9").status_code == 404
        assert "50 kW at most" in api.post("actions", json=HOLD | {"kw": 99}).json()["detail"][0]["msg"]
        assert api.get("nomination?day=today").text.startswith("start,end,kw\n2024-06-11T00:00+02:00,")
        assert api.put("actions").headers["Allow"] == "GET, POST"
        assert api.get("nomination").status_code == 404


def test_no_parameter_is_ignored(service, monkeypatch):
    with client_of(shop(service), monkeypatch, token="") as api:
        for query in (
            "schedule?assett=battery",
            "schedule?asset=batery",
            "schedule?day=today&day=tomorrow",
            "schedule?day=soon",
            "plans?asset=battery",
            "plans/1?format=csv",
            "sites?limit=1",
        ):
            assert api.get(query).status_code == 422, query
        assert {row["asset"] for row in api.get("schedule?asset=grid&asset=battery").json()} == {"grid", "battery"}
        for route in ("jobs", "sites", "plans", "schedule"):
            assert api.get(f"{route}?day=today").json() and not api.get(f"{route}?day=tomorrow").json()
        assert api.get("sites?site=other").status_code == 404


def test_pushed_readings_keep_their_pace_and_a_bad_one_stops_them_all(service, monkeypatch):
    park = service(text=SHOP)
    park.now = berlin("2024-07-01T12:00")
    quarters = [READING | {"time": f"2024-07-01T10:{minute}"} for minute in ("00", "15")]
    with client_of(park, monkeypatch, **TOKEN) as api:
        for bad, cure in (
            ({"series": "laod"}, 'Did you mean "load"?'),
            ({"time": "2024-10-27T02:30"}, "ambiguous"),
            ({"value": 81}, "another value for that time"),
            ({"value": "80"}, "valid number"),
            ({"unit": "W"}, "not permitted"),
        ):
            assert cure in api.post("series", json=[*quarters, READING | bad]).json()["detail"][0]["msg"]
        headers = {"Content-Type": "application/json"}
        assert (
            api.post("series", content='[{"series":"load","time":1,"value":NaN}]', headers=headers).status_code == 422
        )
        assert "Content-Type" in api.post("series", data={"series": "load"}).text
        assert not len(park.stored("load"))
        assert api.post("series?site=shop", json=quarters).json()["new"] == 2
        assert api.post("series", json=[READING | {"time": berlin("2024-07-01T10:30").timestamp()}]).json()["new"] == 1
        again = api.post("series", json=[quarters[0], quarters[1] | {"value": -9999}]).json()
        assert (again["unchanged"], again["set_aside"]) == (1, 1)
    stored = park.stored("load")
    assert (stored.end_s - stored.start_s).tolist() == [900] * 3 and park.metrics()["rows_ingested_total push"] == 3


def test_writes_need_the_token_and_are_off_without_one(service, monkeypatch):
    park = service(text=SHOP)
    for token, headers, status in (("", {}, 403), ("", TOKEN, 403), ("secret", {}, 401), ("other", TOKEN, 401)):
        with client_of(park, monkeypatch, token, **headers) as api:
            assert [api.request(method, path, json=body).status_code for method, path, body in WRITES] == [status] * 3
    assert not len(park.stored("load")) and not park.sql("SELECT * FROM action_history")


def test_other_pages_are_refused_but_links_clients_and_proxies_are_not(service, monkeypatch):
    park, other = service(text=SHOP), {"Origin": "https://other.example"}
    monkeypatch.setenv("PARKGRID_ALLOWED_HOSTS", "plant.example, https://Grafana.example:3000")
    with client_of(park, monkeypatch, token="") as api:
        for headers, status in (
            ({"Host": "other.example", "Accept-Language": "en"}, 403),
            ({"Host": "other.example", "User-Agent": "Mozilla/5.0", "X-Forwarded-Host": "localhost"}, 403),
            # Prometheus or a script, which reach the daemon by its name.
            ({"Host": "scraped.example:9746"}, 200),
            (other, 403),
            ({"Origin": "null"}, 403),
            ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"}, 403),
            ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}, 200),
            *(
                ({"Host": host, "Accept-Language": "en"}, 200)
                for host in ("localhost:1", "[::1]:1", "parkgrid", "plant.example:443")
            ),
            ({"Host": "proxied.example", "Via": "1.1 proxy", "Accept-Language": "en"}, 200),
            ({"Origin": "https://grafana.example:3000"}, 200),
        ):
            assert api.get("sites", headers=headers).status_code == status, headers
    with client_of(park, monkeypatch) as api:
        for headers, status in (
            (other, 403),
            ({"Origin": "http://127.0.0.1:1"}, 403),
            ({"Sec-Fetch-Site": "same-site", "Sec-Fetch-Mode": "navigate"}, 403),
            ({"Origin": f"http://{api.base_url.netloc.decode()}"}, 200),
            (other | {"Host": "other.example"}, 200),
            (other | {"X-Forwarded-Host": "other.example"}, 200),
            (other | {"Sec-Fetch-Site": "same-origin"}, 200),
        ):
            assert api.post("series", json=[], headers=headers, auth=("ana", "secret")).status_code == status, headers
        assert api.get("sites", headers=other, auth=("ana", "secret")).status_code == 403


def test_bodies_and_wrong_tokens_are_limited(service, monkeypatch):
    with client_of(service(text=SHOP), monkeypatch, **TOKEN, **{"Content-Type": "application/json"}) as api:
        large = b" " * MOST_BODY_BYTES + b"[]"
        assert [api.post("series", content=body).status_code for body in (large, iter([large]), large[2:])] == [
            413,
            413,
            200,
        ]
        stale = [api.get("sites", auth=("ana", "old")).status_code for _ in range(MOST_FAILURES + 1)]
        assert stale == [401] * MOST_FAILURES + [429] and api.get("sites").status_code == 200
        for number in range(MOST_FAILURES):
            api.get("sites", auth=("ana", f"wrong {number}"))
        assert 0 < int(api.get("sites").headers["Retry-After"]) <= 60


def test_a_lock_ends_and_is_one_address_s_alone():
    seconds = [0.0]
    sign_ins = SignIns(lambda: seconds[0])
    for number in range(MOST_FAILURES):
        sign_ins.fail("a", str(number))
    assert (sign_ins.wait_seconds("a"), sign_ins.wait_seconds("b")) == (60, 0)
    seconds[0] = 60
    assert sign_ins.wait_seconds("a") == 0


def test_generated_requests_get_the_answers_that_the_description_promises(service, monkeypatch):
    """With HYPOTHESIS_PROFILE=thorough it makes forty times as many."""
    checks = schemathesis.checks
    checks.load_all_checks()
    names = ["not_a_server_error", "status_code_conformance", "content_type_conformance", "response_schema_conformance"]
    with client_of(shop(service), monkeypatch, **TOKEN) as api:
        schema = schemathesis.openapi.from_dict(api.get("openapi.json").json())
        schema.config.update(base_url=str(api.base_url.copy_with(path="/")))
        operations = [found.ok() for found in schema.exclude(path="/readyz").get_all_operations()]
        assert len(operations) >= 14
        for operation in operations:

            @settings(max_examples=settings().max_examples // 5)
            @given(operation.as_strategy() | operation.as_strategy(schemathesis.GenerationMode.NEGATIVE))
            def answers_as_described(case):
                case.call_and_validate(headers=TOKEN, checks=checks.CHECKS.get_by_names(names))

            answers_as_described()
