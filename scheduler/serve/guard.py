"""Who may read and write: the token, where a request comes from, and how much it may send."""

import base64
import hashlib
import hmac
import ipaddress
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Collection
from contextlib import suppress
from urllib.parse import urlsplit

from fastapi import HTTPException, Request
from fastapi.responses import JSONResponse, PlainTextResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

TOKEN_VARIABLE = "PARKGRID_API_TOKEN"
HOSTS_VARIABLE = "PARKGRID_ALLOWED_HOSTS"
MOST_BODY_BYTES = 4 << 20
MOST_FAILURES, FAILURE_SECONDS = 10, 60
_MOST_ADDRESSES = 10_000
_READS = ("GET", "HEAD")
_OPEN_PATHS = ("/healthz", "/readyz", "/openapi.json", "/api/v1/openapi.json")
_LOCAL_ENDINGS = (".localhost", ".localdomain", ".internal")


class SignIns:
    """Each address's wrong tokens of the last minute.

    Only different ones can lock an address out, so a client that repeats an old token does not hold up its neighbours.
    """

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._monotonic = monotonic
        # By address and the token's digest: when it was last given, and how often.
        self._failures: OrderedDict[str, dict[bytes, tuple[float, int]]] = OrderedDict()

    def _recent(self, address: str) -> dict[bytes, tuple[float, int]]:
        since = self._monotonic() - FAILURE_SECONDS
        return {digest: found for digest, found in self._failures.get(address, {}).items() if found[0] > since}

    def wait_seconds(self, address: str) -> int:
        recent = self._recent(address)
        if len(recent) < MOST_FAILURES:
            return 0
        return math.ceil(min(moment for moment, _ in recent.values()) + FAILURE_SECONDS - self._monotonic())

    def fail(self, address: str, given: str) -> int:
        """Returns how many failures the address now has."""
        recent, digest = self._recent(address), hashlib.sha256(given.encode()).digest()
        recent[digest] = self._monotonic(), recent.get(digest, (0, 0))[1] + 1
        self._failures[address] = recent
        self._failures.move_to_end(address)
        if len(self._failures) > _MOST_ADDRESSES:
            self._failures.popitem(last=False)
        return sum(count for _, count in recent.values())


class Guard:
    """Runs before any body is read. It leaves the name that was signed in with in `request.state.who`."""

    def __init__(self, app: ASGIApp, token: str | None, hosts: Collection[str], sign_ins: SignIns) -> None:
        self._app, self._token, self._hosts, self._sign_ins = app, token, hosts, sign_ins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Content-Type-Options"] = "nosniff"
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        request = Request(scope)
        try:
            self._admit(request)
        except HTTPException as refusal:
            answer = (
                PlainTextResponse(refusal.detail, refusal.status_code, refusal.headers)
                if _is_page(request.headers)
                else JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            )
            await answer(scope, receive, send_with_headers)
        else:
            await self._app(scope, _limited(receive), send_with_headers)

    def _admit(self, request: Request) -> None:
        headers, is_read = request.headers, request.method in _READS
        if request.scope["path"] == "/healthz":
            return
        if not self._token and _is_browser(headers) and not self._is_own_host(headers):
            raise HTTPException(
                403,
                f"This host name is not known here. If it is your proxy's, add it to {HOSTS_VARIABLE}, "
                f"or set {TOKEN_VARIABLE}.",
            )
        scheme, name, given = _credentials(headers)
        # A link may be followed from anywhere, and a page that sends the token itself has borrowed nothing.
        is_harmless = is_read and (headers.get("Sec-Fetch-Mode") == "navigate" or (self._token and scheme == "bearer"))
        if not is_harmless and self._is_from_other_site(headers):
            raise HTTPException(
                403, f"Another site's page may not use parkgrid. If that site is yours, add it to {HOSTS_VARIABLE}."
            )
        if self._token and request.scope["path"] not in _OPEN_PATHS:
            self._check_token(request, given)
            request.state.who = name or "API"
        elif not is_read and request.scope["path"].startswith(("/api/v1/actions", "/api/v1/series")):
            raise HTTPException(403, f"Writes are off. Set {TOKEN_VARIABLE} to a long secret, and restart the daemon.")
        length = headers.get("Content-Length", "")
        if length.isdecimal() and int(length) > MOST_BODY_BYTES:
            raise _too_large()

    def _is_own_host(self, headers: Headers) -> bool:
        """A page could point a name of its own at this machine, and would then be of the same origin.

        Nobody on the internet can do that with an address or a local name, and no page can send `Via`, as proxies do.
        With a token there is no need to ask, since a browser would not have it for that name.
        """
        host = _host_of("//" + headers.get("Host", "localhost"))
        with suppress(ValueError):
            return bool(ipaddress.ip_address(host))
        is_local = bool(host) and ("." not in host or host.endswith(_LOCAL_ENDINGS))
        return is_local or host in self._hosts or "Via" in headers

    def _is_from_other_site(self, headers: Headers) -> bool:
        origin = headers.get("Origin")
        if origin and _host_of(origin) in self._hosts:
            return False
        # The browser's own word holds even where a proxy rewrites Host. It is sent only over TLS and to loopback.
        if "Sec-Fetch-Site" in headers:
            return headers["Sec-Fetch-Site"] not in ("same-origin", "none")
        own = [headers.get("Host", ""), *headers.get("X-Forwarded-Host", "").split(",")]
        return origin is not None and origin.partition("://")[2].lower() not in {
            host.strip().lower() for host in own if host
        }

    def _check_token(self, request: Request, given: str | None) -> None:
        address = request.client.host if request.client else ""
        wait_seconds = self._sign_ins.wait_seconds(address)
        if given is not None and not wait_seconds:
            if hmac.compare_digest(given.encode(), str(self._token).encode()):
                return
            wait_seconds = FAILURE_SECONDS * (self._sign_ins.fail(address, given) > MOST_FAILURES)
        if wait_seconds:
            raise HTTPException(
                429, f"Too many wrong tokens. Try again in {wait_seconds} s.", {"Retry-After": str(wait_seconds)}
            )
        if _is_page(request.headers):
            cure = f"Reload this page and sign in: with your own name, and {TOKEN_VARIABLE} as the password."
            raise HTTPException(401, cure, {"WWW-Authenticate": 'Basic realm="parkgrid", charset="UTF-8"'})
        cure = f"Send the header: Authorization: Bearer <{TOKEN_VARIABLE}>"
        raise HTTPException(401, cure, {"WWW-Authenticate": "Bearer"})


def allowed_hosts(text: str) -> frozenset[str]:
    """From names or URLs, with commas between them."""
    return frozenset(_host_of(name if "://" in name else f"//{name}") for name in text.replace(",", " ").split()) - {""}


def _host_of(url: str) -> str:
    with suppress(ValueError):
        return urlsplit(url).hostname or ""
    return ""


def _is_browser(headers: Headers) -> bool:
    """A page can change `Accept-Language`, but not remove it. Scripts and Prometheus send none."""
    if "Accept-Language" in headers or "Origin" in headers or "Sec-Fetch-Site" in headers:
        return True
    return headers.get("User-Agent", "").startswith("Mozilla/")


def _is_page(headers: Headers) -> bool:
    return "text/html" in headers.get("Accept", "")


def _credentials(headers: Headers) -> tuple[str, str, str | None]:
    """The scheme, the user's name and the token. A browser cannot send a bearer token, so it gives it as a password."""
    scheme, _, value = headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            name, _, password = base64.b64decode(value, validate=True).decode().partition(":")
            return "basic", name[:100], password
    return scheme.lower(), "", value.strip() if scheme.lower() == "bearer" else None


def _too_large() -> HTTPException:
    return HTTPException(413, f"The body is larger than {MOST_BODY_BYTES >> 20} MB. Send it in parts.")


def _limited(receive: Receive) -> Receive:
    """For a body that does not say its length."""
    size = 0

    async def receive_some() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > MOST_BODY_BYTES:
            raise _too_large()
        return message

    return receive_some
