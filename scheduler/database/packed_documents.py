"""Documents that only Python reads, compressed, and without what one plan repeats of another.

Migration 0006 writes this format too, so a change to it needs a module and a migration of its own.
"""

import hashlib
import zlib
from collections.abc import Sequence
from typing import Any

import msgpack

# A name may hold the stray bytes of a file's name.
_UNICODE_ERRORS = "surrogatepass"
# zlib looks no further back.
_DICTIONARY_BYTES = 1 << 15


def compress(document: Any, dictionary: bytes = b"") -> bytes:
    """Whatever also stands in the dictionary takes next to no room."""
    compressor = zlib.compressobj(zdict=dictionary)
    return compressor.compress(_as_bytes(document)) + compressor.flush()


def expand(data: bytes, dictionary: bytes = b"") -> Any:
    return msgpack.unpackb(zlib.decompressobj(zdict=dictionary).decompress(data), unicode_errors=_UNICODE_ERRORS)


def digest_of(part: Any) -> bytes:
    return hashlib.sha256(_as_bytes(part)).digest()


def dictionary_of(details: dict[str, Any]) -> bytes:
    """What the day's later plans are likely to repeat: the names, the forecasts and the prices."""

    def names(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: names(inner) for key, inner in part.items()}
        if isinstance(part, list | tuple):
            return [names(inner) for inner in part if isinstance(inner, str | list | tuple)]
        return part

    return _as_bytes([names(details), details["series"]])[-_DICTIONARY_BYTES:]


def split_window(details: dict[str, Any]) -> tuple[dict[str, Any], list[list[float]]]:
    """The details with an empty window, and each day of each of its arrays. The next plan has all but one of them."""
    count, days = details["window_shape"][0], []
    for values in details["window"].values():
        days += [values[len(values) * day // count : len(values) * (day + 1) // count] for day in range(count)]
    return details | {"window": {name: [] for name in details["window"]}}, days


def join_window(details: dict[str, Any], days: Sequence[list[float]]) -> dict[str, Any]:
    count = details["window_shape"][0]
    window = {
        name: [value for day in days[index * count : (index + 1) * count] for value in day]
        for index, name in enumerate(details["window"])
    }
    return details | {"window": window}


def _as_bytes(document: Any) -> bytes:
    return msgpack.packb(document, unicode_errors=_UNICODE_ERRORS)
