"""`parkgrid import` of one-minute data for ten series, against pandas reading the file and parsing its dates."""

import contextlib
import io
import itertools
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from benchmarks.common import median_seconds, timed, verdict
from parkgrid.scheduler.cli.main import make_app
from parkgrid.scheduler.cli.terminal import print_table

_SERIES = [f"load_{number}" for number in range(10)]
_SITE = '[site]\nname = "import"\ntimezone = "Europe/Berlin"\n[grid]\nimport_max_kw = 1\n'
_SITE += "".join(f'[demand.{name}]\nmeasured = "{name}"\n' for name in _SERIES)
_PANDAS = "import pandas, sys; pandas.to_datetime(pandas.read_csv(sys.argv[1])['time'], utc=True)"


def _write(path: Path, years: int) -> None:
    generator = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(",".join(["time", *_SERIES]) + "\n")
        for year in range(years):
            times = np.datetime_as_string(
                np.datetime64("2010-01-01T00:00:00") + 60 * (525_600 * year + np.arange(525_600)), timezone="UTC"
            )
            # Formatting five million numbers a year would take longer than the benchmark.
            rows = [",".join(map(str, row)) for row in generator.uniform(0, 5000, (10_007, 10)).round(2).tolist()]
            file.writelines(f"{moment},{row}\n" for moment, row in zip(times.tolist(), itertools.cycle(rows)))


def _process(*command: object) -> tuple[float, float]:
    """Its seconds from start to exit, and its peak memory in MB."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main(repeats: int = 3) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(_SITE)
        databases = (folder / f"{number}.db" for number in itertools.count())

        def ours() -> tuple[float, float]:
            return _process(
                "-m", "parkgrid.scheduler", "import", folder / "site.toml", folder / "data.csv", "--db", next(databases)
            )

        _write(folder / "data.csv", 1)
        seconds, megabytes = np.median([ours() for _ in range(repeats)], axis=0)
        whole = median_seconds(lambda: _process("-c", _PANDAS, folder / "data.csv")[0], repeats)
        loaded = median_seconds(
            partial(timed, lambda: pd.to_datetime(pd.read_csv(folder / "data.csv")["time"], utc=True)), repeats
        )
        arguments = ["import", f"{folder}/site.toml", f"{folder}/data.csv", "--json", "--db"]
        with contextlib.redirect_stdout(io.StringIO()):
            warm = median_seconds(
                partial(timed, lambda: make_app()([*arguments, str(next(databases))], standalone_mode=False)), repeats
            )
        _write(folder / "data.csv", 10)
        tenfold, tenfold_megabytes = ours()
    rows = [
        ["a year / pandas, both as whole processes", f"{seconds:.3g}", *verdict(seconds / whole, 5)],
        ["a year / pandas, both already loaded", f"{warm:.3g}", *verdict(warm / loaded, 5)],
        ["a year as a whole process / pandas already loaded", f"{seconds:.3g}", f"{seconds / loaded:.3g}", "", ""],
        ["a year's peak memory, MB", "", *verdict(megabytes, 1024)],
        ["ten years / one", f"{tenfold:.3g}", *verdict(tenfold / seconds, 10)],
        ["ten years' peak memory, MB", "", f"{tenfold_megabytes:.0f}", "", ""],
    ]
    print_table("Import into SQLite, SIMULATED data", ["case", "seconds", "ratio", "target", ""], rows)


if __name__ == "__main__":
    typer.run(main)
