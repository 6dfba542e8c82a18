"""Prometheus sources on a real server."""

from contextlib import closing

import pytest

from tests.support.servers import Prometheus, store_samples, web_server
from tests.support.sources import NOON_S, pull, source_site

pytestmark = pytest.mark.usefixtures("without_planning")

NOON = "2024-06-11T12:00"
SAMPLES = "".join(f"wind_kw {minute % 50} {NOON_S + 60 * minute}\n" for minute in range(-99, 1))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The series with the label `far` are also looked for in a remote store, which is out of order."""
    folder = tmp_path_factory.mktemp("prometheus")
    store_samples(folder, SAMPLES + SAMPLES.replace("wind_kw", 'load_kw{far="yes"}'))
    with web_server(lambda *_: (500, "")) as broken:
        remote = {"url": broken, "read_recent": True, "required_matchers": {"far": "yes"}}
        with closing(Prometheus(folder, {"remote_read": [remote]})) as started:
            yield started


def site(service, url, *keys):
    table = f'kind = "prometheus"\nurl = "{url}"\nbackfill = "1d"\nseries.electric_load.query = "load_kw"\n'
    return source_site(service, table + 'series.wind.query = "wind_kw"', *(f"source.feed.{key}" for key in keys))


@pytest.mark.parametrize(
    ("query", "cause"),
    [("laod_kw", "has no values"), ("sum(", "parse error"), ('load_kw{far="yes"}', "may be partial")],
    ids=["mistyped", "invalid", "partial"],
)
def test_a_bad_query_is_reported_blocks_no_other_and_loses_nothing(service, server, query, cause):
    park = site(service, server.url, f"series.electric_load.query='{query}'")
    run = pull(park, NOON)
    assert run.status == "degraded" and '"electric_load"' in run.message and cause in run.message
    assert (len(park.stored("electric_load")), len(park.stored("wind"))) == (0, 100)
    assert pull(site(service, server.url), "2024-06-11T12:00:30") == ("done", "the source answers")
    assert len(park.stored("electric_load")) == 100


def test_a_partial_result_can_be_accepted(service, server):
    park = site(service, server.url, "series.electric_load.query='load_kw{far=\"yes\"}'", "accept_partial=true")
    assert pull(park, NOON).status == "done" and len(park.stored("electric_load")) == 100


def test_an_overlap_of_more_steps_than_one_query_takes(service, server):
    park = site(service, server.url, "overlap=9d")
    assert pull(park, NOON).status == pull(park).status == "done"
    assert park.stored("wind").value.tolist() == [minute % 50 for minute in range(-99, 1)]


@pytest.mark.parametrize(
    ("remark", "status"), [({"warnings": ["PromQL info: may be no counter"]}, "done"), ({"isPartial": True}, "failed")]
)
def test_other_servers_remarks_are_told_apart(service, remark, status):
    with web_server(lambda *_: (200, {"data": {"result": [{"values": [[NOON_S, "5"]]}]}} | remark)) as url:
        assert pull(site(service, url), NOON).status == status
