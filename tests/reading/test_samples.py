"""Small files in the shapes of real exports, through the commands to the stored values."""

import json
from datetime import datetime
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_is_stored_with_its_right_values(name, cli, tmp_path):
    case, site = EXPECTED[name], tmp_path / "site.toml"
    site.write_text((SAMPLES / "site.toml").read_text().replace("Europe/Berlin", case["site_timezone"]))
    cli("import", site, SAMPLES / name, *case["flags"])
    stored = cli("series", site, case["series"], "--json")
    first = datetime.fromisoformat(case["first_utc"])
    hours = [(datetime.fromisoformat(time) - first).total_seconds() / 3600 for time in stored["times"]]
    expected = {hour: value for hour, value in enumerate(case["values"]) if value is not None}
    assert dict(zip(hours, stored["values"], strict=True)) == pytest.approx(expected)
