"""One HTTP request with a time limit and a size limit. Its errors never show a secret."""

import base64
import json
import re
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self
from urllib.parse import quote_plus, urlsplit

from pydantic import AfterValidator, Field, model_validator

from parkgrid.scheduler.connections.fields import Account, VariableName, secret
from parkgrid.scheduler.files.limits import MOST_JSON_BYTES
from parkgrid.scheduler.sources.tabular import BusyError, Resuming, SourceError
from parkgrid.scheduler.times.clock import real_clock
from parkgrid.scheduler.times.durations import duration_seconds

if TYPE_CHECKING:
    import httpx

# A wait this short is sat out, a few times, so that a rate limit does not break off a chain of pages.
_SHORT_WAIT_S, _MOST_TRIES = 5, 3
# Answers that may be about the span that was asked for, and not about the source as a whole.
_ABOUT_THE_SPAN = (400, 403, 404, 410, 413, 416, 422)


def _web_address(text: str) -> str:
    try:
        parts = urlsplit(text)
        is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_address = False
    if not is_address:
        raise ValueError("is no web address; start it with http:// or https://")
    if parts.password:
        raise ValueError("holds a password; use username and password_env instead")
    return text


WebAddress = Annotated[str, AfterValidator(_web_address)]


class UnansweredError(SourceError):
    """The server cannot be reached, or took too long."""


class StatusError(SourceError):
    """The server answered, but with an error."""

    def __init__(self, message: str, status: int, content: bytes) -> None:
        super().__init__(message)
        self.status, self.content = status, content
        self.may_be_about_the_span = status in _ABOUT_THE_SPAN


@dataclass(frozen=True)
class Reply:
    content: bytes
    # Where its Link header says that the next page is.
    next_link: str | None


class WebSource(Resuming, Account):
    token_env: VariableName | None = None
    """The environment variable that holds a bearer token."""
    headers_env: dict[str, VariableName] = Field(default_factory=dict)
    """Headers, each with the environment variable that holds its value."""

    @model_validator(mode="after")
    def _has_one_account(self) -> Self:
        if (self.username is None) != (self.password_env is None):
            raise ValueError("needs both username and password_env for basic authentication; add the other")
        if self.username is not None and self.token_env:
            raise ValueError("has both a username and a token_env; keep the one that the server wants")
        return self

    def secret_headers(self) -> dict[str, str]:
        headers = {name: str(secret(variable)) for name, variable in self.headers_env.items()}
        if self.token_env:
            headers["Authorization"] = f"Bearer {secret(self.token_env)}"
        if self.username is not None:
            account = base64.b64encode(f"{self.username}:{secret(self.password_env)}".encode()).decode()
            headers["Authorization"] = f"Basic {account}"
        return headers

    def secret_query(self) -> dict[str, str]:
        return {}

    def without_secrets(self, text: str) -> str:
        """For whatever a server sends back, which may quote the request."""
        hidden = [re.sub("^(Bearer|Basic) ", "", value) for value in self.secret_headers().values()]
        hidden += [*self.secret_query().values(), *filter(None, [secret(self.password_env)])]
        for value in sorted({*hidden, *map(quote_plus, hidden)}, key=len, reverse=True):
            text = text.replace(value, "***")
        return text

    def fetch(self, url: str, query: Mapping[str, Any] | None = None) -> Reply:
        host = urlsplit(url).netloc.rpartition("@")[2]
        for tries in range(1, _MOST_TRIES + 1):
            reply, content = self._request(url, {**(query or {}), **self.secret_query()}, host)
            wait_s = _wait_s(reply.headers) if reply.status_code in (429, 503) else None
            if wait_s is None or wait_s > _SHORT_WAIT_S or tries == _MOST_TRIES:
                break
            time.sleep(wait_s)
        if reply.is_success:
            links = (link["url"] for link in reply.links.values() if "next" in link.get("rel", "").lower().split())
            return Reply(content, next(links, None))
        reason = self.without_secrets(_reason(content))[:300]
        answer = f"{host} answered {reply.status_code} {self.without_secrets(reply.reason_phrase)}"
        answer += f" ({reason})" * bool(reason)
        if wait_s is not None:
            raise BusyError(
                f"{answer}, and is left alone for as long as it asks. If that is common, raise every.", wait_s
            )
        # Following a redirect would hand the secrets to whichever host it names.
        cure = (
            "Give the address that it redirects to."
            if reply.is_redirect
            else "Check the url, the query and the secrets."
        )
        if reply.status_code == 401 and reply.headers.get("WWW-Authenticate", "").lower().startswith("basic"):
            cure = "Check username and password_env."
        raise StatusError(f"{answer}. {cure}", reply.status_code, content)

    def _request(self, url: str, query: Mapping[str, Any], host: str) -> tuple["httpx.Response", bytes]:
        import httpx

        timeout_s, headers = duration_seconds(self.timeout), self.secret_headers()
        trust = self.tls_context() if self.ca_file or self.cert_file else _usual_trust()
        deadline, content = time.monotonic() + timeout_s, bytearray()
        try:
            address = httpx.URL(url).copy_merge_params(query) if query else url
            with httpx.stream("GET", address, headers=headers, timeout=timeout_s, verify=trust) as reply:
                for chunk in reply.iter_bytes():
                    content += chunk
                    if len(content) > MOST_JSON_BYTES:
                        raise SourceError(
                            f"{host} sent more than {MOST_JSON_BYTES >> 20} MB. Ask it for a shorter span."
                        )
                    # The client's own limit starts anew with every chunk.
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("the reply trickles")
        except httpx.TimeoutException:
            raise UnansweredError(f"{host} did not answer within {self.timeout}. Check it, or raise timeout.") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            # Other messages can quote a header.
            cause = str(error) if isinstance(error, httpx.NetworkError) else type(error).__name__
            suspects = "the url, ca_file and cert_file" if "SSL" in cause else "the url and the headers"
            raise UnansweredError(f"{host} cannot be reached: {cause}. Check {suspects}.") from None
        return reply, bytes(content)


@cache
def _usual_trust() -> ssl.SSLContext:
    """Loading the certificates takes longer than most requests."""
    import httpx

    return httpx.create_ssl_context()


def _wait_s(headers: Mapping[str, str]) -> float | None:
    """Retry-After holds seconds, or a time on the server's own clock."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text):
        return float(text)
    with suppress(ValueError, TypeError, OverflowError):
        sent_at = parsedate_to_datetime(headers["Date"]) if "Date" in headers else real_clock()
        return max((parsedate_to_datetime(text) - sent_at).total_seconds(), 0)
    return None


def _reason(content: bytes) -> str:
    with suppress(ValueError, AttributeError, RecursionError):
        document = json.loads(content)
        return str(next(filter(None, map(document.get, ("reason", "error", "detail", "message"))), "no reason given"))
    return ""
