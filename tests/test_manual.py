"""The manual names the public surface, so it must not drift from the code."""

import re

import pytest

from parkgrid.scheduler.serve.metrics import METRICS
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_metric_is_listed_with_its_labels():
    section = (ROOT / "docs/interfaces.md").read_text(encoding="utf-8").split("## Metrics")[1].split("\n## ")[0]
    listed = re.findall(r"`(\w+)(?:\{([\w,]+)\})?`", section[section.index("|") :])
    assert dict(listed) == {name: ",".join(labels) for name, (labels, _) in METRICS.items()}
