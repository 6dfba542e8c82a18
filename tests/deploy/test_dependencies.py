"""What is imported is declared, and what is declared is locked."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.needs import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = [
    Requirement(text)
    for texts in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    for text in texts
    if not text.startswith("parkgrid")
]
LOCK = (ROOT / "deploy/constraints.txt").read_text()


def imported_packages():
    for folder in ("scheduler", "models", "migrations"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    modules = [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]
                    yield from (module.partition(".")[0] for module in modules)


def test_every_import_is_of_a_declared_package():
    declared, providers = {canonicalize_name(found.name) for found in DECLARED}, packages_distributions()
    imported = set(imported_packages()) - sys.stdlib_module_names - {"parkgrid"}
    assert "numpy" in imported
    assert {name for name in imported if declared.isdisjoint(map(canonicalize_name, providers[name]))} == set()


def test_the_lock_pins_every_declared_package_and_names_no_host():
    pins = [Requirement(line) for line in LOCK.splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) for pin in pins) and "://" not in LOCK
    for wanted in DECLARED:
        versions = [str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert versions and all(version in wanted.specifier for version in versions), wanted
    assert "--constraint /source/deploy/constraints.txt" in (ROOT / "deploy/Dockerfile").read_text()
