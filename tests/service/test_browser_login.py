from parkgrid.scheduler.serve.server import serving
from tests.support.servers import get


def test_a_browser_is_asked_for_the_token_and_gives_it_as_a_password(service, monkeypatch):
    monkeypatch.setenv("PARKGRID_API_TOKEN", "secret")
    park = service()
    with serving([park.runner], lambda: park.now, "127.0.0.1:0") as url:
        assert get(url, headers={"Accept": "text/html"}).headers["WWW-Authenticate"].startswith("Basic ")
        assert get(url).headers["WWW-Authenticate"] == "Bearer"
        assert get(url, auth=("secret", "wrong")).status_code == 401
        assert "no plan yet" in get(url, auth=("anyone", "secret")).text
