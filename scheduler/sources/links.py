"""Where a reply says that its next page is."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin, urlsplit

from parkgrid.scheduler.sources.spans import UnreadableError
from parkgrid.scheduler.sources.web import Reply

# Keys in lower case, without their marks: so `nextlink` is also `next_link` and `nextLink`.
_NEXT = {"next", "nexturl", "nexturi", "nextlink", "nextpage", "nextpageurl", "nextpageuri", "nextpagelink"}
_NEXT |= {"odatanextlink", "hydranext", "nextcursor", "nextpagetoken", "nexttoken", "continuationtoken", "hasmore"}
_ABOUT_PAGES = {"links", "link", "paging", "pagination", "page", "pageinfo", "meta", "metadata", "hydraview"}


def _plain(key: str) -> str:
    return re.sub("[^a-z]", "", key.lower())


def _json_object(content: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(content), dict):
            return document
    return {}


def _hints(node: Any, depth: int = 0) -> Iterator[Any]:
    """Links, and also cursors and page numbers, which only tell that there is more."""
    for item in node if isinstance(node, list) else [node]:
        if isinstance(item, dict) and depth < 4:
            for key, value in [*item.items(), (str(item.get("rel")), item)]:
                if _plain(key) in _NEXT:
                    yield (
                        value.get("href") or value.get("url") or value.get("link") if isinstance(value, dict) else value
                    )
                elif _plain(key) in _ABOUT_PAGES and value is not item:
                    yield from _hints(value, depth + 1)


def has_more(reply: Reply) -> bool:
    return any(_hints(_json_object(reply.content)))


def next_url(reply: Reply, url: str) -> str | None:
    """Only on the host of `url`, since the secrets go with every request."""
    hints = (hint for hint in _hints(_json_object(reply.content)) if isinstance(hint, str))
    link = reply.next_link or next((hint for hint in hints if re.match(r"https?://|\.{0,2}/|[\w./-]*\?", hint)), None)
    if link is None:
        return None
    own = urlsplit(url)
    with suppress(ValueError):
        target = urlsplit(urljoin(url, link))
        # A server behind a proxy often names itself without the proxy's scheme and port. Ours stay.
        if target.hostname == own.hostname and target.port in (
            None,
            own.port or (443 if own.scheme == "https" else 80),
        ):
            return target._replace(scheme=own.scheme, netloc=own.netloc).geturl()
    raise UnreadableError(
        "The reply's next page is on another host or port, which is not followed. If you trust it, name it in the url."
    )


def has_no_rows(content: bytes) -> bool:
    """Nothing, a lone header, or JSON whose lists are all empty: a span without values, not a fault."""
    text = content.strip()
    if text.startswith((b"{", b"[")):
        if document := _json_object(text):
            text = json.dumps(
                {key: value for key, value in document.items() if _plain(key) not in _ABOUT_PAGES}
            ).encode()
        return b"[" in text and not re.search(rb"\[\s*[^\s\]]", text)
    is_one_line = b"\n" not in text and bool(re.search(rb"[,;\t]", text))
    return not text or (is_one_line and not re.search(rb"\d{4}|<|[\x00-\x08]", text))
