"""The daemon as a real process: signals, kills and races."""

import json
import os
import random
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress

import psutil
import sqlalchemy as sa

from tests.support.needs import ROOT, program
from tests.support.servers import get, query, wait_for
from tests.support.service import PARKGRID, SMALL_SITE, drop_file, running_daemon, simulated_csv

NOW = ["--now", "2024-06-11T15:00+02:00"]


def sites_with_data(folder, count):
    drop_file(folder / "incoming/data.csv", simulated_csv(folder / "data.csv").read_text())
    paths = [folder / f"site-{number}.toml" for number in range(count)]
    for path in paths:
        path.write_text(
            SMALL_SITE.replace('"small"', f'"{path.stem}"') + '[source.files]\nkind = "folder"\npath = "incoming"\n'
        )
    return paths


def solver_of(process):
    return wait_for(lambda: psutil.Process(process.pid).children(), "a solver process")[0]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def planned(url):
    with suppress(sa.exc.DBAPIError):
        return query(url, "SELECT site, day, status, cause FROM plan_summary WHERE kind = 'day_ahead' ORDER BY plan_id")
    return []


def test_sigterm_during_a_solve_stops_cleanly_without_a_fallback(tmp_path):
    url = f"sqlite:///{tmp_path}/parkgrid.db"
    with running_daemon(
        "run", *sites_with_data(tmp_path, 1), *NOW, "--log-format", "json", log_path=tmp_path / "log"
    ) as (process, _):
        solver = solver_of(process)
        solver.suspend()
        process.terminate()
        assert process.wait(60) == 0
    assert has_ended(solver) and not planned(url) and not query(url, "SELECT * FROM leases")
    entries = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert {"site": "site-0", "job": "file", "status": "done"}.items() <= entries[1].items()


def test_r2_metrics_and_other_sites_go_on_while_a_solver_hangs_and_its_death_gives_a_fallback(tmp_path):
    url = f"sqlite:///{tmp_path}/parkgrid.db"
    with running_daemon("run", *sites_with_data(tmp_path, 2), *NOW, "--workers", 2) as (process, address):
        solver = solver_of(process)
        solver.suspend()
        wait_for(lambda: len(planned(url)) == 2, "the other site's plans")
        assert "parkgrid_plan_objective{" in get(f"{address}/metrics").text
        assert get(f"{address}/readyz").status_code == 503
        solver.kill()
        wait_for(lambda: len(planned(url)) == 4, "the stuck site's plans")
        assert get(f"{address}/readyz").status_code == 200
        children = psutil.Process(process.pid).children()
    assert planned(url)[2].status == "fallback" and planned(url)[2].cause.startswith("solver_killed")
    wait_for(lambda: all(map(has_ended, children)), "the killed daemon's solvers to end")


def test_racing_daemons_publish_each_plan_once_through_kills_and_a_database_crash(tmp_path, own_postgres):
    url, sites, chance = own_postgres.new_database(), sites_with_data(tmp_path, 8), random.Random(1)

    def start():
        command = [
            *PARKGRID,
            "run",
            *sites,
            *NOW,
            "--db",
            url,
            "--lease-seconds",
            "3",
            "--workers",
            "1",
            "--listen",
            "127.0.0.1:0",
        ]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    daemons = [start(), start()]
    try:
        for plans in (1, 4, 7):
            wait_for(lambda plans=plans: len(planned(url)) >= plans, "more plans", 180)
            time.sleep(chance.uniform(0, 0.2))
            if plans == 4:
                own_postgres.close()
                own_postgres.start()
                continue
            victim = daemons.pop(0)
            victim.kill()
            victim.wait()
            daemons.append(start())
        wait_for(lambda: len(planned(url)) >= 16, "every plan", 180)
    finally:
        for daemon in daemons:
            daemon.terminate()
        for daemon in daemons:
            daemon.wait(60)
    assert len({(plan.site, plan.day) for plan in planned(url)}) == len(planned(url)) == 16
    assert {plan.status for plan in planned(url)} == {"optimal"}
    assert len(set(query(url, "SELECT count(*) FROM current_schedule GROUP BY site, day"))) == 1
    assert set(query(url, "SELECT count(*) FROM series_history GROUP BY site")) == {(5 * 20 * 24,)}


def test_the_demo_shows_a_labelled_plan_and_keeps_serving_it(tmp_path, cli):
    shown = cli("demo", "--dir", tmp_path, *NOW).out
    assert (
        "plan for 2024-06-12 (SIMULATED data)" in shown
        and "optimal, worst case certified" in shown
        and "plan.html" in shown
    )
    assert query(f"sqlite:///{tmp_path}/parkgrid.db", "SELECT DISTINCT simulated FROM current_schedule") == [(1,)]
    lived = query(f"sqlite:///{tmp_path}/parkgrid.db", "SELECT cost_basis, plan_followed FROM settlement_summary")
    assert lived == [("metered", 1)] * 3
    with running_daemon("demo", "--dir", tmp_path, "--serve", *NOW) as (_, address):
        assert all(text in get(address).text for text in ("SIMULATED", "3 settled days", "meters match", "in order"))
        assert 'parkgrid_site_simulated{site="demo-simulated"} 1.0' in get(f"{address}/metrics").text


def test_the_demo_never_feeds_a_real_site(tmp_path, cli):
    cli("init", tmp_path)
    assert "is a real site" in cli("demo", "--dir", tmp_path, code=2).err
    assert not list((tmp_path / "incoming").iterdir())


def test_it_runs_outside_the_checkout_when_installed_from_a_git_url(tmp_path):
    """Installing from git builds a wheel and installs that, so this covers both."""
    source, target = tmp_path / "source", tmp_path / "installed"
    for name in ("models", "scheduler", "migrations", "deploy"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    for command in ("init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -qm test"):
        subprocess.run([program("git"), *command.split()], cwd=source, check=True)
    uv = os.environ.get("UV") or program("uv")
    subprocess.run(
        [
            uv,
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--python",
            sys.executable,
            "--target",
            target,
            f"git+{source.as_uri()}",
        ],
        cwd=tmp_path,
        check=True,
    )
    assert (target / "parkgrid/deploy/grafana/dashboards/health.json").exists()
    assert (target / "parkgrid/scheduler/present/console/static/charts.js").exists()
    # Without site processing, the editable install of the checkout is out of reach.
    paths = os.pathsep.join([str(target), sysconfig.get_path("purelib")])
    demo = subprocess.run(
        [sys.executable, "-S", target / "bin/parkgrid", "demo", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
    )
    assert demo.returncode == 0, demo.stderr
    assert json.loads(demo.stdout)["status"] == "optimal"
