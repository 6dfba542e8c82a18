"""Logs go to stderr, as text or as one JSON object on each line."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Literal


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # File names and cells reach the log, and must not steer the terminal.
        return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], super().format(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        entry |= {name: getattr(record, name) for name in ("site", "job", "subject", "status") if hasattr(record, name)}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def set_up_logging(style: Literal["plain", "text", "json"] = "plain") -> None:
    """`plain` is for commands that a person waits for, and has only what went wrong."""
    handler = logging.StreamHandler(sys.stderr)
    timed = _Text("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
    handler.setFormatter({"plain": _Text("%(levelname)s: %(message)s"), "text": timed, "json": _Json()}[style])
    # Other libraries' notices would show addresses with their keys, and every skipped tick.
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("parkgrid").setLevel(logging.ERROR if style == "plain" else logging.INFO)
    logging.getLogger("parkgrid.site").setLevel(logging.WARNING)
