"""The tutorial's commands and queries, run as a reader would type them."""

import os
import re
import shlex
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from tests.support.needs import ROOT

PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
NUMBER = r"-?\d[\d,]*(?:\.\d+)?"
# The solver's choices may move a little between releases and machines.
SOLVED = ("plan", "simulate")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def numbers(text):
    return [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]


def is_printed(shown, printed, with_any_numbers):
    shown, printed = " ".join(shown.split()), " ".join(printed.split())
    if with_any_numbers:
        shown, printed = re.sub(NUMBER, "0", shown), re.sub(NUMBER, "0", printed)
    return re.search(".*".join(map(re.escape, shown.split("..."))), printed)


def bills_in(text):
    return numbers(re.search(r", rule (.*)", text)[1])[:4]


def bill_without_control(first, last):
    """From the utility's file and the tariff alone."""
    meter = pd.read_csv("meter.csv", sep=";", decimal=",", skiprows=3)
    starts = pd.to_datetime(meter["Interval end"], dayfirst=True) - pd.Timedelta("15min")
    net_kw = (meter["Import (kWh)"] - meter["Export (kWh)"]).groupby(starts.dt.floor("h")).sum()[first:last]
    return 12 * net_kw.max() + sum(
        kw * (0.06 if kw < 0 else 0.26 if 7 <= hour.hour < 21 else 0.17) for hour, kw in net_kw.items()
    )


def test_the_tutorial_leads_from_the_exports_to_a_saving(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for typed, shown in re.findall(r"^\$ (.*)\n((?:[^$\n].*\n)*)", "".join(blocks("console")), re.MULTILINE):
        program, command, *arguments = shlex.split(typed)
        if program == "cd":
            monkeypatch.chdir(command)
            continue
        printed[command] = cli(command, *arguments).out
        assert "Warning" not in printed[command]
        for line in shown.splitlines():
            assert is_printed(line, printed[command], command in SOLVED), printed[command]

    site = tomllib.loads(Path("site.toml").read_text(encoding="utf-8"))
    assert site["site"]["simulated"]
    excerpt = pd.json_normalize(tomllib.loads(*blocks("toml"))).iloc[0]
    assert excerpt.to_dict().items() <= pd.json_normalize(site).iloc[0].to_dict().items()
    assert blocks("text")[0] in Path("meter.csv").read_text(encoding="utf-8")

    bill, self_consumption, idle, perfect = bills_in(printed["simulate"])
    assert idle == pytest.approx(bill_without_control("2025-05-26", "2025-05-28"), abs=1)
    assert perfect < bill < self_consumption == idle
    assert [bill, self_consumption, idle, perfect] == pytest.approx(bills_in(PAGE), rel=0.1)

    answers = []
    for query in blocks("sql"):
        with closing(sqlite3.connect(query.split()[1])) as database:
            answers.append(database.execute(query).fetchall())
    levels, [(idle_peak_kw, peak_kw, saving)] = answers
    assert len(levels) == 24 and max(level_kwh for _, level_kwh in levels) == pytest.approx(200)
    assert saving == pytest.approx(12 * (idle_peak_kw - peak_kw)) == pytest.approx(idle - bill, rel=0.2)


def test_the_same_exports_are_read_from_the_folder(tmp_path, cli):
    now = ["--now", "2025-06-02T15:00"]
    cli("init", tmp_path, "--example", "meters", "--sample-exports", *now)
    for name, head_lines in (("meter", 4), ("inverter", 2)):
        day = tmp_path / "incoming" / f"{name}-march.csv"
        day.write_text("".join((tmp_path / f"{name}.csv").read_text().splitlines(keepends=True)[: head_lines + 96]))
        os.utime(day, (0, 0))
    printed = cli("check", tmp_path / "site.toml", *now).out
    assert "Source meter answers, and offers 192 values" in printed
    assert "Source inverter answers, and offers 96 values" in printed


def test_sample_exports_replace_no_file_and_need_their_example(tmp_path, cli):
    (tmp_path / "meter.csv").write_text("mine")
    assert "exists already" in cli("init", tmp_path, "--example", "meters", "--sample-exports", code=2).err
    assert "Add --example meters" in cli("init", tmp_path, "--sample-exports", code=2).err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"meter.csv": "mine"}
