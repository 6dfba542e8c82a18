"""The manual names the public surface, so it must not drift from the code."""

import ast
import re
import tomllib

import pytest

from parkgrid.scheduler.serve.metrics import METRICS
from parkgrid.scheduler.site.loading import load_site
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


def test_the_readme_lists_every_page():
    listed = re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8").split("## Manual")[1])
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_reference_has_the_kind_of_control():
    section = (ROOT / "docs/site-reference.md").read_text(encoding="utf-8").split("## `[control]`")[1].split("\n## ")[0]
    assert "| `kind` |" in section


def texts_in(node):
    """Each string but the docstrings, with `…` for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value.replace("%s", "…")
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def test_every_message_in_troubleshooting_is_in_the_source():
    page = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8").split("## No message")[0]
    messages = re.findall(r"`(.+?)`", " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)))
    modules = [*(ROOT / "scheduler").rglob("*.py"), *(ROOT / "models").rglob("*.py")]
    source = "\n".join(text for path in modules for text in texts_in(ast.parse(path.read_bytes())))
    assert messages
    assert [message for message in messages if message not in source] == []


def test_the_layout_names_the_import_layers_in_order():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"][
        "contracts"
    ]
    [layers] = [own["layers"] for own in contracts if own.get("containers") == ["parkgrid.scheduler"]]
    table = (ROOT / "docs/development.md").read_text(encoding="utf-8").split("| In `scheduler/`")[1].split("\n\n")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert [re.findall(r"\w+", row) for row in rows] == [re.findall(r"\w+", layer) for layer in layers]


@pytest.mark.parametrize("name", ["site.md", "prices.md"])
def test_the_site_files_in_a_page_are_valid(name, tmp_path):
    examples = re.findall(
        r"```toml\n(\[(?!source).*?)```", (ROOT / "docs" / name).read_text(encoding="utf-8"), re.DOTALL
    )
    required = {"[site]": 'name = "works"\ntimezone = "UTC"', "[grid]": "import_max_kw = 100"}
    assert examples
    for example in examples:
        rest = "".join(f"\n{table}\n{keys}" for table, keys in required.items() if table not in example)
        (tmp_path / "site.toml").write_text(example + rest, encoding="utf-8")
        assert load_site(tmp_path / "site.toml").name == "works"
