"""The simulator's bills against an independent pricing of its instructions, on measured sites."""

import json
import subprocess
import sys

import pytest

from tests.support.needs import reference


@pytest.mark.parametrize(
    ("name", "day", "controller"), [("rye", "2020-03-10", "rule"), ("solar-roof", "2019-03-31", "setpoints")]
)
def test_the_referee_finds_the_same_bills(cli, tmp_path, name, day, controller):
    site, flags = reference(f"sites/{name}.toml"), ["--from", day, "--to", day, "--controller", controller]
    run = cli("simulate", site, "--data", site.with_suffix(".csv"), *flags, "--out", tmp_path, "--json")
    command = [sys.executable, "-B", reference("referee.py"), site, day, day, run["instructions"]]
    found = json.loads(subprocess.check_output(command + ["--setpoints-only"] * (controller == "setpoints")))
    own = [run[key] for key in ("idle_bill", "self_consumption_bill", "perfect_bill", "bill")]
    assert own == pytest.approx([entry["bill"] for entry in found.values()], abs=0.02)
