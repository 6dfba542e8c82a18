"""One HTTP request with a time limit and a size limit. Its errors never show a secret."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from parkgrid.scheduler.connections.fields import VariableName, secret
from parkgrid.scheduler.files.limits import MOST_JSON_BYTES
from parkgrid.scheduler.sources.tabular import Resuming, SourceError
from parkgrid.scheduler.times.durations import duration_seconds


def _web_address(text: str) -> str:
    try:
        parts = urlsplit(text)
        is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_address = False
    if not is_address:
        raise ValueError("is no web address; start it with http:// or https://")
    if parts.password:
        raise ValueError("holds a password; put the Authorization header in an environment variable instead")
    return text


WebAddress = Annotated[str, AfterValidator(_web_address)]


class WebSource(Resuming):
    token_env: VariableName | None = None
    """The environment variable that holds a bearer token."""
    headers_env: dict[str, VariableName] = Field(default_factory=dict)
    """Headers, each with the environment variable that holds its value."""

    def fetch(
        self, url: str, query: Mapping[str, Any] | None = None, query_env: Mapping[str, str] | None = None
    ) -> bytes:
        """`query_env` names the environment variables that hold further, secret, parameters."""
        import httpx

        headers = {name: str(secret(variable)) for name, variable in self.headers_env.items()}
        headers |= {"Authorization": f"Bearer {secret(self.token_env)}"} if self.token_env else {}
        hidden_query = {name: str(secret(variable)) for name, variable in (query_env or {}).items()}
        query = {**(query or {}), **hidden_query}
        timeout_s, host = duration_seconds(self.timeout), urlsplit(url).netloc.rpartition("@")[2]
        deadline, content = time.monotonic() + timeout_s, bytearray()
        try:
            address = httpx.URL(url).copy_merge_params(query) if query else url
            with httpx.stream("GET", address, headers=headers, timeout=timeout_s) as reply:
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
            raise SourceError(f"{host} did not answer within {self.timeout}. Check it, or raise timeout.") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            # Other messages can quote a header.
            cause = error if isinstance(error, httpx.NetworkError) else type(error).__name__
            raise SourceError(f"{host} cannot be reached: {cause}. Check the url and the headers.") from None
        if not reply.is_success:
            reason = _reason(bytes(content))
            for hidden in [*headers.values(), *hidden_query.values()]:
                reason = reason.replace(hidden.removeprefix("Bearer "), "***")
            # Following a redirect would hand the secrets to whichever host it names.
            cure = (
                "Give the address that it redirects to."
                if reply.is_redirect
                else "Check the url, the query and the secrets."
            )
            raise SourceError(f"{host} answered {reply.status_code} {reply.reason_phrase}{reason}. {cure}")
        return bytes(content)


def _reason(content: bytes) -> str:
    with suppress(ValueError, AttributeError, RecursionError):
        document = json.loads(content)
        return f" ({str(document.get('reason') or document.get('error') or 'no reason given')[:200]})"
    return ""
