"""Read a site file, apply `--set` values, and explain what is wrong with it."""

import logging
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_origin

from pydantic import ValidationError

from parkgrid.models.errors import InputError
from parkgrid.models.park.park import Park
from parkgrid.scheduler.files.text import decode_text
from parkgrid.scheduler.site.explaining import explain
from parkgrid.scheduler.site.schema import Site

_MOST_BYTES = 4 << 20
# The largest real parks have a few hundred meters.
_MOST_TABLES = 1000


def load_site(path: Path, overrides: Sequence[str] = ()) -> Site:
    return parse_site(read_site_bytes(path), path, overrides)


def read_site_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a site file, or make one with `parkgrid init DIR`.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path}: is larger than {_MOST_BYTES >> 20} MB, so it is no site file. Name the TOML file.")
    return content


def parse_site(content: bytes, path: Path, overrides: Sequence[str] = ()) -> Site:
    text = _decode(content, path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}. {_toml_cure(text, str(error))}") from None
    for override in overrides:
        _apply(document, override)
    _require_bearable_size(document, path)
    try:
        return Site.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in explain(error, Site, document))) from None


def _require_bearable_size(document: dict[str, Any], path: Path) -> None:
    """Before anything is checked, since some checks compare every table with every other."""
    counts = {
        name: len(document[name])
        for name, field in Site.model_fields.items()
        if get_origin(field.annotation) is dict and isinstance(document.get(name), dict)
    }
    equipment = sum(count for name, count in counts.items() if name in Park.model_fields)
    for count, what, cure in (
        (equipment, "devices, demands and supplies", "Add those of a kind up into one"),
        (counts.get("series", 0), "[series] tables", "Add the meters up before they are imported"),
        (counts.get("source", 0), "sources", "Let one source read several series"),
    ):
        if count > _MOST_TABLES:
            raise InputError(
                f"{path}: has {count:,} {what}, and a site may have at most {_MOST_TABLES:,}. "
                f"{cure}, or split it into several sites."
            )


def _decode(content: bytes, path: Path) -> str:
    """TOML is UTF-8, but Windows editors also save with a byte-order mark, as UTF-16, or in a code page."""
    text, encoding = decode_text(content)
    guessed = None if encoding.startswith("utf") else re.search(r"^[^#\n]*[^\x00-\x7f].*", text, re.MULTILINE)
    if guessed:
        message = "%s is not UTF-8, so it was read as %s. If this line looks wrong, save it as UTF-8: %s"
        logging.getLogger("parkgrid.site").warning(message, path, encoding, guessed[0].strip())
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _toml_cure(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("Cannot (overwrite|declare|redefine|mutate)|Duplicate", message):
        return "That key or table is there twice; keep one, or give each table its own name."
    if re.search("[\u201c\u201d\u2018\u2019\u201e]", line):
        return 'Use straight quotes ("), not typographic ones.'
    if "\u00a0" in line:
        return "Replace its no-break space with an ordinary one."
    if "\\" in line:
        return "Write a Windows path in single quotes, or with forward slashes."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point and no thousands marks."
    if found := re.match(r"\s*([\w.]+)\s*=\s*(True|False|TRUE|FALSE)\b", line):
        return f"Write it in lower case: {found[1]} = {found[2].lower()}"
    if re.search(r"=\s*-?(\.\d|\d+\.(?!\d))", line):
        return "Write a digit on both sides of a decimal point."
    if re.search(r"=\s*-?[\d.]+\s*(%|[kM]?Wh?\b|[€$£]|EUR|ct\b)", line):
        return "Write the number without its unit: in kW, in kWh, per kWh, or as a share like 0.9."
    return 'Correct that line; text needs quotes, like name = "north".'


def _apply(document: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    try:
        nested: Any = tomllib.loads(f"{key} = 0") if equals else {}
    except ValueError:
        nested = {}
    if len(nested) != 1:
        raise InputError(f"--set {override}: write it as dotted.key=VALUE, like --set plan.gap=0.01")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError) as error:
        if text.strip().startswith(("{", "[", '"', "'")):
            raise InputError(f"--set {override}: the value is not valid TOML: {error}. Check its quotes.") from None
        value = text.strip()
    table = document
    while isinstance((entry := next(iter(nested.items())))[1], dict):
        if not isinstance(table.setdefault(entry[0], {}), dict):
            raise InputError(f'--set {override}: "{entry[0]}" is a value, not a table. Set it as a whole.')
        table, nested = table[entry[0]], entry[1]
    table[entry[0]] = value
