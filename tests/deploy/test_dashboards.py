"""Every panel's query, on a real PostgreSQL as the read-only role, and on a real Prometheus that scrapes the daemon."""

import json
import os
import re
import subprocess
from contextlib import closing

import pytest
import sqlalchemy as sa
import yaml

from tests.support.needs import ROOT, program
from tests.support.servers import Prometheus, get, query, wait_for
from tests.support.service import berlin, drop_file, running_daemon, simulated_csv
from tests.support.sources import with_source

DEPLOY = ROOT / "deploy"
SITE_NAME = "o'brien park"


def dashboard(name):
    return json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())


def as_grafana_sends(text, variables):
    first, last = berlin("2024-06-11T00:00"), berlin("2024-06-14T00:00")
    text = re.sub(r"\$__timeFilter\(([^)]*)\)", rf"\1 BETWEEN '{first}' AND '{last}'", text)
    text = re.sub(r"\$__unixEpochFilter\((\w+)\)", rf"\1 BETWEEN {first.timestamp()} AND {last.timestamp()}", text)
    text = re.sub(r"\$\{(\w+):sqlstring\}", lambda found: "'" + variables[found[1]].replace("'", "''") + "'", text)
    return re.sub(r"(?<!:):(?=\w)", r"\:", text)


def test_every_panel_has_rows(service, own_postgres, tmp_path):
    passwords = {"PARKGRID_DB_PASSWORD": "it's", "PARKGRID_READER_PASSWORD": "other"}
    roles = [program("psql"), own_postgres.url(), "-v", "ON_ERROR_STOP=1", "-f", DEPLOY / "postgres/roles.sql"]
    subprocess.run(roles, env=os.environ | passwords, check=True, capture_output=True)
    owner, reader = own_postgres.url("parkgrid", "parkgrid"), own_postgres.url("parkgrid", "parkgrid_reader")
    meters = {
        "exchange": lambda _, columns: columns["electric_load"] - columns["wind"],
        "level": lambda times, _: [900] * len(times),
    }
    drop_file(tmp_path / "incoming/data.csv", simulated_csv(tmp_path / "data.csv", **meters).read_text())
    text = with_source('kind = "folder"\npath = "incoming"').replace("small", SITE_NAME)
    text = text.replace("[grid]", '[grid]\nmeasured = "exchange"').replace(
        "efficiency =", 'measured = "level"\nefficiency ='
    )
    park = service(text=text, database=owner)
    park.run()
    park.run("2024-06-12T15:00")
    with pytest.raises(sa.exc.ProgrammingError, match="permission denied"):
        query(reader, "DELETE FROM plans")

    variables = {}
    for variable in dashboard("operations")["templating"]["list"]:
        variables[variable["name"]] = query(reader, as_grafana_sends(variable["query"], variables))[0][-1]
    assert variables == {"site": SITE_NAME, "carrier": "electricity", "plant": "wind"}
    for panel in dashboard("operations")["panels"]:
        for target in panel["targets"]:
            rows = query(reader, as_grafana_sends(target["rawSql"], variables))
            assert rows, panel["title"]
            if target["format"] == "time_series":
                assert rows[0].time.tzinfo and [row.time for row in rows] == sorted(row.time for row in rows), panel[
                    "title"
                ]

    (tmp_path / "token").write_text("secret")
    with running_daemon("run", park.path, "--db", owner, "--now", "2024-06-12T15:10", PARKGRID_API_TOKEN="secret") as (
        _,
        url,
    ):
        scraped = get(f"{url}/metrics", headers={"Authorization": "Bearer secret"}).text
        linted = subprocess.run(
            [program("promtool"), "check", "metrics"], input=scraped, text=True, capture_output=True
        )
        # Operators count windows and records in days, not seconds.
        assert [line for line in linted.stderr.splitlines() if 'instead of "days"' not in line] == []
        configuration = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        configuration |= {
            "global": {"scrape_interval": "1s"},
            "rule_files": [str(DEPLOY / "prometheus" / name) for name in configuration["rule_files"]],
        }
        configuration["scrape_configs"][0]["authorization"]["credentials_file"] = str(tmp_path / "token")
        configuration["scrape_configs"][0]["static_configs"][0]["targets"] = [url.removeprefix("http://")]
        with closing(Prometheus(tmp_path, configuration)) as prometheus:
            wait_for(lambda: prometheus.ask("count_over_time(parkgrid_plan_objective[5m]) > 1"), "two scrapes")
            for panel in dashboard("health")["panels"]:
                for target in panel["targets"]:
                    assert prometheus.ask(target["expr"].replace("$site", SITE_NAME)), panel["title"]
