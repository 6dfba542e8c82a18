"""`parkgrid run` as a process of its own, on a clock that the benchmark can hold and set forward."""

import json
import math
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import httpx
import numpy as np
import psutil
import sqlalchemy as sa


class SharedClock:
    """Runs at the real pace, in every process that opens its file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Its lead over the machine's steady clock, and the time at which it stands still.
        self._seconds = np.memmap(path, float, "r+" if path.exists() else "w+", shape=2)

    def __call__(self) -> datetime:
        return datetime.fromtimestamp(min(time.monotonic() + self._seconds[0], self._seconds[1]), UTC)

    def hold_at(self, moment: datetime) -> None:
        self._seconds[1] = moment.timestamp()
        self._seconds[0] = moment.timestamp() - time.monotonic()

    def run_from(self, moment: datetime) -> None:
        self.hold_at(moment)
        self._seconds[1] = math.inf


class DaemonProcess:
    def __init__(self, name: str, site_paths: Sequence[Path], url: sa.URL, clock: SharedClock) -> None:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listen = f"127.0.0.1:{listener.getsockname()[1]}"
        self.name, self._address, self._log_path = name, f"http://{listen}", clock.path.with_name(f"{name}.log")
        database = url.update_query_dict({"application_name": name}).render_as_string(hide_password=False)
        command = ["run", *site_paths, "--db", database, "--listen", listen, "--log-format", "json"]
        with self._log_path.open("wb") as log:
            self.process = psutil.Popen(
                [sys.executable, "-m", __name__, clock.path, *command], stdout=subprocess.DEVNULL, stderr=log
            )
        self.peaks: Counter[str] = Counter()

    def get(self, path: str) -> httpx.Response | None:
        with suppress(httpx.TransportError):
            return httpx.get(self._address + path, trust_env=False, timeout=300)
        return None

    def note_peaks(self, connections: int) -> None:
        with suppress(psutil.Error):
            solvers, own_mb = self.process.children(), self.process.memory_info().rss >> 20
            self.peaks |= Counter(
                {
                    "memory with its solvers, MB": own_mb + sum(child.memory_info().rss >> 20 for child in solvers),
                    "memory alone, MB": own_mb,
                    "solver processes": len(solvers),
                    "threads": self.process.num_threads(),
                    "open files": self.process.num_fds(),
                    "database connections": connections,
                }
            )

    def log_entries(self) -> list[dict[str, str]]:
        lines = self._log_path.read_text().splitlines()
        return [json.loads(line) if line.startswith("{") else {"level": "error", "message": line} for line in lines]

    def close(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self.process.terminate()
        self.process.wait()


if __name__ == "__main__":
    from parkgrid.scheduler.cli.main import main

    with patch("parkgrid.scheduler.cli.running.clock_from", return_value=SharedClock(Path(sys.argv[1]))):
        main(sys.argv[2:])
