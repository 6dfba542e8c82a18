"""HTTP sources, against stand-ins with the habits of real APIs."""

import base64
import ssl
import time
from email.utils import formatdate

import pytest

from parkgrid.models.errors import InputError
from tests.support.brokers import certificate
from tests.support.servers import web_server
from tests.support.service import BERLIN
from tests.support.sources import NOON_S, pull, source_site

pytestmark = pytest.mark.usefixtures("without_planning")

NOON = "2024-06-11T12:00"
# Quarter-hours of energy, whose power comes out right only if each one's length does.
MOMENTS_S = list(range(NOON_S - 901 * 900, NOON_S, 900))
SPAN = "/?from={start_epoch}&to={end_epoch}"


def rows(first_s=0, last_s=2**40, moments_s=MOMENTS_S):
    return [{"time": moment_s, "kwh": 25} for moment_s in moments_s if int(first_s) <= moment_s < int(last_s)]


def site(service, url, keys=""):
    return source_site(
        service, f'kind = "http"\nurl = "{url}"\nseries.wind = {{ column = "kwh", unit = "kWh" }}\n{keys}'
    )


def assert_whole(park, moments_s=MOMENTS_S):
    stored = park.stored("wind")
    assert stored.start_s.tolist() == moments_s and (stored.value == 100).all()
    assert park.metrics()["rows_set_aside_total feed"] == 0


LINKS = {
    "next": lambda link: ({"next": link}, {}),
    "json:api": lambda link: ({"links": {"self": "/", "next": link}}, {}),
    "hal": lambda link: ({"_links": {"next": link and {"href": link}}}, {}),
    "rel": lambda link: ({"links": [{"rel": "self", "href": "/"}, {"rel": "next", "href": link}]}, {}),
    "odata": lambda link: ({"@odata.nextLink": link and link[link.index("?") :]}, {}),
    "proxied": lambda link: ({"meta": {"next_page_url": link and f"https://127.0.0.1/{link[link.index('?') :]}"}}, {}),
    "header": lambda link: ({}, {"Link": '</>; rel="first"' + f', <{link}>; rel="next"' * bool(link)}),
}


@pytest.mark.parametrize("style", LINKS)
def test_links_to_further_pages_are_followed_with_the_secrets(service, monkeypatch, style):
    monkeypatch.setenv("KEY", "k3y")

    def answer(_, query, headers):
        first = int(query.get("offset", 0))
        link = f"http://{headers['Host']}/?offset={first + 300}" if first + 300 < len(MOMENTS_S) else None
        body, more_headers = LINKS[style](link)
        return (
            (200, body | {"results": rows()[first : first + 300]}, more_headers) if query["key"] == "k3y" else (401, "")
        )

    with web_server(answer) as url:
        park = site(service, url, 'query_env.key = "KEY"')
        assert pull(park, NOON).status == "done"
    assert_whole(park)


def test_a_link_to_another_server_is_not_followed_and_nothing_counts_as_read(service):
    strays = []
    with (
        web_server(lambda *request: strays.append(request) or (200, [])) as other,
        web_server(lambda *_: (200, {"next": f"{other}/?offset=300", "results": rows()[:300]})) as url,
    ):
        run = pull(park := site(service, url + SPAN), NOON)
    assert run.status == "failed" and "another host or port" in run.message
    assert not strays and not len(park.stored("wind"))


@pytest.mark.parametrize(
    ("path", "more", "cause"),
    [
        ("", lambda page: {"next": f"?page={1 - page}"}, "do not end"),
        ("", lambda _: {"next_cursor": "abc"}, "no link to them"),
        ("/{start_date}", lambda _: {"has_more": True}, "no link to them"),
    ],
    ids=["circle", "cursor", "part of a day"],
)
def test_pages_that_cannot_be_followed_to_their_end_are_no_success(service, path, more, cause):
    with web_server(lambda _, query, __: (200, more(int(query.get("page", 0))) | {"results": rows()[:9]})) as url:
        run = pull(site(service, url + path, 'backfill = "1h"'), NOON)
    assert run.status == "failed" and cause in run.message


@pytest.mark.parametrize(
    ("path", "kept"),
    [(SPAN, slice(300)), (SPAN, slice(-300, None)), ("/?from={start_epoch}", slice(300))],
    ids=["oldest", "newest", "without an end"],
)
def test_what_a_server_silently_cuts_off_is_asked_for_again(service, path, kept):
    with web_server(lambda _, query, __: (200, rows(*query.values())[kept])) as url:
        park = site(service, url + path)
        assert pull(park, NOON).status == "done"
    assert_whole(park)


def test_a_url_for_one_day_walks_through_the_days(service):
    asked, moments_s = [], list(MOMENTS_S)

    def answer(path, *_):
        asked.append(path[1:])
        found = rows(moments_s=[moment_s for moment_s in moments_s if BERLIN.label(moment_s).startswith(path[1:])])
        return (200, found) if found else (404, "")

    with web_server(answer) as url:
        park = site(service, url + "/{start_date}", 'backfill = "20d"')
        assert pull(park, NOON).status == "done"
        assert_whole(park)
        moments_s += range(NOON_S, NOON_S + 2 * 86400, 900)
        assert pull(park, "2024-06-13T12:00").status == "done"
        assert_whole(park, moments_s)
        asked.clear()
        pull(park)
    assert asked == ["2024-06-13"]


def test_a_wrong_url_fails_after_few_requests(service):
    asked = []
    with web_server(lambda *request: asked.append(request) or (404, "")) as url:
        run = pull(site(service, url + "/{start_date}"), NOON)
    assert run.status == "failed" and "404" in run.message and len(asked) == 11


@pytest.mark.parametrize(("status", "verdict"), [(404, "done"), (400, "degraded")])
def test_an_error_for_an_old_span_blocks_no_newer_one_and_the_span_is_not_forgotten(service, status, verdict):
    old_s, oldest_served_s = list(range(NOON_S - 80 * 86400, NOON_S - 79 * 86400, 900)), [NOON_S - 40 * 86400]

    def answer(_, query, __):
        return (
            (200, rows(*query.values(), old_s + MOMENTS_S))
            if int(query["from"]) >= oldest_served_s[0]
            else (status, "")
        )

    with web_server(answer) as url:
        run = pull(park := site(service, url + SPAN), NOON)
        assert run.status == verdict and "From 2024-03-13" in run.message
        assert_whole(park)
        oldest_served_s[0] = 0
        assert pull(park) == ("done", "the source answers")
    assert_whole(park, old_s + MOMENTS_S)


def test_an_outage_between_pages_moves_no_mark(service):
    is_down = [True]

    def answer(_, query, __):
        first, found = int(query.get("offset", 0)), rows(query["from"], query["to"])[::-1]
        link = f"?from={query['from']}&to={query['to']}&offset={first + 500}" if first + 500 < len(found) else None
        return (502, "") if first and is_down[0] else (200, {"next": link, "results": found[first : first + 500]})

    with web_server(answer) as url:
        park = site(service, url + SPAN)
        assert pull(park, NOON).status == "failed"
        is_down[0] = False
        assert pull(park).status == "done"
    assert_whole(park)


@pytest.mark.parametrize("as_date", [False, True])
def test_a_server_is_left_alone_for_as_long_as_it_asks_even_by_a_new_daemon(service, as_date):
    asked = []

    def answer(*request):
        asked.append(request)
        wait = formatdate(time.time() + 3600, usegmt=True) if as_date else "3600"
        return (429, "", {"Retry-After": wait}) if len(asked) == 1 else (200, rows())

    with web_server(answer) as url:
        assert "429" in pull(site(service, url), NOON).message
        assert "no request before" in pull(site(service, url), "2024-06-11T12:50").message and len(asked) == 1
        assert pull(site(service, url), "2024-06-11T13:01").status == "done"


def test_a_short_wait_is_sat_out(service):
    answers = [(200, rows()), (503, "", {"Retry-After": "0"})]
    with web_server(lambda *_: answers.pop()) as url:
        assert pull(site(service, url), NOON).status == "done" and not answers


def test_basic_authentication_with_an_own_authority_and_a_client_certificate(service, tmp_path, monkeypatch):
    theirs, ours = certificate(tmp_path, "server"), certificate(tmp_path, "park")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ours[0])
    tls.load_cert_chain(*theirs)
    tls.verify_mode = ssl.CERT_REQUIRED

    def answer(_, __, headers):
        account = base64.b64decode(headers["Authorization"].removeprefix("Basic ")).decode()
        refusal = {"error": f"{'.' * 280} {account} in {headers['Authorization']}"}
        return (200, rows()) if account == "park:right" else (401, refusal, {"WWW-Authenticate": "Basic"})

    keys = 'username = "park"\npassword_env = "PASSWORD"\ncert_file = "park.pem"\nkey_file = "park.key"\n'
    monkeypatch.setenv("PASSWORD", "wrong-and-longer-than-the-cut")
    with web_server(answer, tls) as url:
        assert "ca_file" in pull(site(service, url, keys), NOON).message
        message = pull(park := site(service, url, keys + 'ca_file = "server.pem"'), NOON).message
        assert "park:*** in Basic" in message and "wrong" not in message and "password_env" in message
        monkeypatch.setenv("PASSWORD", "right")
        assert pull(park).status == "done"
    with pytest.raises(InputError, match="both username and password_env"):
        site(service, url, 'username = "park"')
