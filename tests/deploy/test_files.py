"""Grafana and Docker are not started here. Their files are checked against the published schemas."""

import getpass
import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from parkgrid.scheduler.serve.metrics import METRICS
from tests.support.needs import ROOT, lacking, program

DEPLOY = ROOT / "deploy"


def run(*command, **options):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)


def test_compose_fits_its_schema_and_has_no_default_secret_or_open_port():
    checked = run(
        sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yml"
    )
    assert checked.returncode == 0, checked.stdout
    asked = set(re.findall(r"^(\w+)=$", (DEPLOY / "env.example").read_text(), re.MULTILINE))
    assert set(re.findall(r"\$\{(\w+):\?", (DEPLOY / "compose.yml").read_text())) == asked
    for container in yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in container["ports"])
        assert all(
            ":?" in value
            for name, value in container.get("environment", {}).items()
            if re.search("PASSWORD|TOKEN", name)
        )
        assert all(
            (DEPLOY / volume.partition(":")[0]).exists() for volume in container["volumes"] if volume.startswith("./")
        )


def test_compose_hands_over_the_site_s_secrets_and_every_port_can_be_moved():
    services = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
    assert services["parkgrid"]["env_file"] == [{"path": "secrets.env", "required": False}]
    assert "secrets.env" in (ROOT / ".gitignore").read_text().split()
    offered = re.findall(r"^#(\w+)=(\d+)$", (DEPLOY / "env.example").read_text(), re.MULTILINE)
    assert [port for container in services.values() for port in container["ports"]] == [
        f"127.0.0.1:${{{name}:-{port}}}:{port}" for name, port in offered
    ]


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    text = (DEPLOY / "Dockerfile").read_text()
    assert all(
        (ROOT / name).exists()
        for line in re.findall(r"^COPY (?!--)(.*) \S+$", text, re.MULTILINE)
        for name in line.split()
    )
    assert re.findall(r"^USER (.*)", text, re.MULTILINE) == ["10001"]


def test_the_unit_is_valid_and_hardened(tmp_path):
    analyse, unit = program("systemd-analyze"), tmp_path / "parkgrid.service"
    text = (DEPLOY / "systemd/parkgrid.service").read_text().replace("/opt/parkgrid/bin/parkgrid", sys.executable)
    for content, is_valid in ((text.replace("ProtectHome", "ProtectHom"), False), (text, True)):
        unit.write_text(content)
        assert (run(analyse, "verify", "--recursive-errors=no", unit).returncode == 0) == is_valid
    assert run(analyse, "security", "--offline=true", "--threshold=20", unit).returncode == 0


@pytest.fixture
def in_a_shell(tmp_path):
    """Runs the unit's script as installed, but with `env` in the place of the program that it starts."""
    text = (DEPLOY / "systemd/parkgrid").read_text().replace("/opt/parkgrid/bin/parkgrid", program("env"))
    text = text.replace("/etc/parkgrid", str(tmp_path)).replace("user=parkgrid", f"user={getpass.getuser()}")
    (tmp_path / "parkgrid").write_text(text)
    return lambda *arguments: run(program("sh"), tmp_path / "parkgrid", *arguments)


def test_a_shell_gets_the_unit_s_database_and_secrets(in_a_shell, tmp_path):
    unit = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / "systemd/parkgrid.service").read_text(), re.MULTILINE))
    script = (DEPLOY / "systemd/parkgrid").read_text()
    assert os.access(DEPLOY / "systemd/parkgrid", os.X_OK) and f"user={unit['User']}\n" in script
    assert unit["EnvironmentFile"].lstrip("-") in script and unit["ExecStart"].split()[0] in script
    assert set(unit["Environment"].split()) <= set(in_a_shell().stdout.splitlines())
    (tmp_path / "environment").write_text(
        '# A note\n\nPARKGRID_DB=postgresql://db/parkgrid?a=1&b=2\n TOKEN = "$x `y` z" \r\nKEY=\'a\\b"\''
    )
    expected = {"PARKGRID_DB=postgresql://db/parkgrid?a=1&b=2", "TOKEN=$x `y` z", 'KEY=a\\b"', "GIVEN=one two"}
    assert expected <= set(in_a_shell("GIVEN=one two").stdout.splitlines())


def test_a_line_that_systemd_would_read_otherwise_is_refused_without_showing_it(in_a_shell, tmp_path):
    (tmp_path / "environment").write_text("A=1\nTOKEN=s3c\\ret\n")
    refused = in_a_shell()
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "line 2" in refused.stderr and "s3c" not in refused.stderr


def test_every_alert_has_a_passing_test_a_runbook_and_real_metrics():
    tested = run(program("promtool"), "test", "rules", "alerts.test.yml", "nights.test.yml", cwd=DEPLOY / "prometheus")
    assert tested.returncode == 0, tested.stderr
    for rule in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]:
        assert f"alertname: {rule['alert']}\n" in (DEPLOY / "prometheus/alerts.test.yml").read_text()
        assert rule["annotations"]["runbook"]
        assert set(re.findall(r"parkgrid_(\w+)", rule["expr"])) <= METRICS.keys()


def test_the_dashboards_fit_grafana_s_types_and_its_provisioned_sources(tmp_path):
    modules = ROOT / ".ci/node_modules"
    if not modules.exists():
        lacking("needs Grafana's types: npm install --prefix .ci")
    (tmp_path / "node_modules").symlink_to(modules)
    sources = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/parkgrid.yml").read_text())["datasources"]
    # JSON spells an enum's values out, so the types are read with each enum as its values.
    script = """
        import type { Dashboard, Panel } from '@grafana/schema';
        type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;
        type Board = Plain<Omit<Dashboard, 'panels'> & { panels: Panel[] }>;
        // @ts-expect-error
        const misspelt: Board = { schemaVersion: 39, panels: [{ type: 'stat', gridpos: {} }] };
    """
    for path in (DEPLOY / "grafana/dashboards").glob("*.json"):
        script += f"const {path.stem}: Board = {path.read_text()};\n"
        assert all(
            panel["datasource"] in [{"type": found["type"], "uid": found["uid"]} for found in sources]
            for panel in json.loads(path.read_text())["panels"]
        )
    (tmp_path / "check.ts").write_text(script)
    checked = run(
        program("node"),
        modules / "typescript/bin/tsc",
        "--noEmit",
        "--strict",
        "--skipLibCheck",
        "check.ts",
        cwd=tmp_path,
    )
    assert checked.returncode == 0, checked.stdout
