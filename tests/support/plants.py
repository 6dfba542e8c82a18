"""Small sites in UTC with hourly data of their own, and the simulator's command."""

import pandas as pd

HEAD = '[site]\nname = "plant"\ntimezone = "UTC"\n[plan]\nscenarios = 4\n[uncertainty]\nwindow_days = 14\n'


def hourly_csv(path, first, days, **columns):
    """Each column is a function of the times, or a value."""
    times = pd.date_range(first, periods=24 * days, freq="1h", tz="UTC")
    values = {name: column(times) if callable(column) else column for name, column in columns.items()}
    pd.DataFrame({"time": [moment.isoformat() for moment in times], **values}).to_csv(path, index=False)
    return path


def simulated(cli, folder, text, data, first, last, *flags):
    """The figures, and what the plant was told and what it did, as tables by time."""
    (folder / "site.toml").write_text(text)
    out = folder / "out"
    run = cli(
        "simulate", folder / "site.toml", "--data", data, "--from", first, "--to", last, "--out", out, "--json", *flags
    )
    # A plant whose revisions all fail still gets a bill, from the day-ahead plan.
    assert not [warning for warning in run["warnings"] if " failed: " in warning]
    tables = (pd.read_csv(out / f"{name}.csv") for name in ("instructions", "plant"))
    return run, *(table.pivot(index="time", columns=["asset", "quantity"], values="value") for table in tables)
