"""A site file that may be edited while the daemon runs."""

import threading
from collections.abc import Sequence
from pathlib import Path

from parkgrid.models.errors import InputError, cause_of
from parkgrid.scheduler.site.loading import parse_site, read_site_bytes


class WatchedSite:
    def __init__(self, path: Path, overrides: Sequence[str] = ()) -> None:
        self.path, self._overrides = path, overrides
        self._content = read_site_bytes(path)
        self.site = parse_site(self._content, path, overrides)
        # Why the file as it now stands was refused. `site` is then the last good one.
        self.problem: str | None = None
        self._lock = threading.Lock()

    def refresh(self) -> bool:
        """Returns whether the site or its problem changed."""
        with self._lock:
            before = (self.site, self.problem)
            self._read()
            return (self.site, self.problem) != before

    def _read(self) -> None:
        try:
            content = read_site_bytes(self.path)
            if content != self._content:
                site = parse_site(content, self.path, self._overrides)
                if site.name != self.site.name:
                    raise InputError(f"{self.path}: site.name cannot change while the daemon runs. Restart it.")
                self.site, self._content = site, content
            self.problem = None
        except Exception as error:
            # Whatever an edit does to the parser, this site and the others must go on.
            self.problem = cause_of(error)
