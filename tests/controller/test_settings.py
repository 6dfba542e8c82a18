import re
import subprocess
import sys

import pytest

from parkgrid.models.errors import InputError
from tests.controller.rig import PARK, site_text
from tests.support.needs import ROOT, program
from tests.support.parks import site_of

TOPIC = 'follow.level={topic = "a", unit = "%"}'


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        (["follow.store=tank"], "follow.store: must be a store .* name one of: battery"),
        (['store.more={carrier = "electricity", capacity_kwh = 1, max_kw = 1}'], "name one of: battery, more"),
        (["follow.safe_kw=-90"], "follow.safe_kw: .* use -80 to 100"),
        (["follow.setpoint.type=uint16"], "follow.setpoint: cannot hold the 100 kW"),
        (["follow.setpoint.unit=W"], "follow.setpoint: cannot hold"),
        (["follow.setpoint.table=input"], "cannot be written"),
        (["follow.watchdog.type=int32"], "only 16 bits"),
        (["follow.setpoint.address=11"], "power and setpoint are in the same place"),
        (["follow.level.topic=a"], "follow.level: needs either an address"),
        (['follow.level={address = 1, unit = "%"}'], "but no type"),
        (['follow.meter={address = 1, type = "int16", unit = "W"}'], "follow.meter.positive: is missing"),
        (["follow.meter.postive=import"], 'Did you mean "positive"'),
        (["follow.level.value_key=soc"], "means nothing over Modbus"),
        ([TOPIC], r"add \[follow.mqtt\]"),
        ([TOPIC, "follow.level.topic=a/#"], "without the wildcards"),
        (["follow.settle=10s"], "meter_max_age must be longer than settle"),
        ([f'{key}={{host = "localhost", client_id = "a"}}' for key in ("mqtt", "follow.mqtt")], "also the daemon's"),
    ],
)
def test_bad_settings_are_refused(overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        site_of(site_text(502), *overrides)


def test_only_the_rule_needs_the_meter_and_the_power():
    text = re.sub(r"^(meter|power) =.*", "", site_text(502), flags=re.MULTILINE)
    assert site_of(text, "control.kind=setpoints").follow.meter is None
    with pytest.raises(InputError, match=r"follow\.meter: is missing"):
        site_of(text)


def test_the_wiring_stays_out_of_published_plans():
    assert site_of(site_text(502)).stored_settings() == site_of(PARK).stored_settings()


def test_the_manual_s_examples_are_valid():
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/controller.md").read_text(encoding="utf-8"), re.DOTALL)
    park = PARK.replace('[control]\nkind = "rule"\n', "")
    assert [bool(site_of(park + example).follow.mqtt) for example in examples] == [False, True]


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "parkgrid-follow.service"
    text = (ROOT / "deploy/systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/parkgrid/bin/parkgrid", sys.executable))
    for arguments in (["verify", "--recursive-errors=no"], ["security", "--offline=true", "--threshold=20"]):
        assert subprocess.run([program("systemd-analyze"), *arguments, unit], capture_output=True).returncode == 0
