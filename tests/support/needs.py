"""Servers, tools and reference data. A test that lacks one skips, or fails where PARKGRID_REQUIRE_ALL is set."""

import json
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def lacking(reason):
    if os.environ.get("PARKGRID_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name):
    """Debian keeps servers out of a user's PATH."""
    places = [
        os.environ["PATH"],
        "/usr/sbin",
        *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)),
    ]
    return shutil.which(name, path=os.pathsep.join(places)) or lacking(f"needs the program {name}")


def reference_folder():
    return Path(os.environ.get("PARKGRID_REFERENCE", ROOT.parent / "shared"))


def reference(relative):
    path = reference_folder() / relative
    return path if path.exists() else lacking(f"needs the reference file {relative}; set PARKGRID_REFERENCE")


def reference_cases(relative):
    """For parametrising. Where the file is absent, the one case is None and `reference` then says why."""
    path = reference_folder() / relative
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else [None]
