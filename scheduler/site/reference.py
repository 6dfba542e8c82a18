"""The site file's JSON Schema and its page in the manual, both made from the tables' own definitions."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.sources.source import source_kinds

_INTRODUCTION = """\
# Site file reference

<!-- Made by `parkgrid schema --markdown`. To change it, edit the docstrings of the tables' fields. -->

Power is in kW, energy in kWh, and prices are per kWh. Paths are relative to the site file. A *profile* is a number, a
series' name, a table of clock times, a formula or a list of rules: see [Describing a site](site.md). For completion in
an editor, save `parkgrid schema` as `site.schema.json` and start the file with `#:schema ./site.schema.json`.
"""
_TYPES = {
    "number": "number",
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
    "array": "list",
    "object": "table",
}


def site_schema() -> dict[str, Any]:
    schema = Site.model_json_schema()
    kinds = []
    for kind in source_kinds().values():
        own = kind.model_json_schema()
        schema["$defs"] |= own.pop("$defs", {}) | {kind.__name__: own}
        kinds.append({"$ref": f"#/$defs/{kind.__name__}"})
    schema["properties"]["source"]["additionalProperties"] = {"oneOf": kinds}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "parkgrid site file"}


def site_reference() -> str:
    schema = site_schema()
    properties = schema["properties"]
    order = dict.fromkeys(
        ["site", "grid", "demand_charge", "demand", "renewable", "supply", "converter", "store", *properties]
    )
    described: dict[str, str] = {}
    sections = (section for key in order for section in _sections(schema, key, properties[key], described))
    return "\n".join([_INTRODUCTION, *sections])


def _inner_tables(schema: Mapping[str, Any], path: str, entry: Any) -> Iterator[tuple[str, str]]:
    """The headers and definitions of the tables that a key holds."""
    if not isinstance(entry, dict):
        return
    if "$ref" in entry:
        yield f"[{path}]", entry["$ref"].rpartition("/")[2]
    for option in entry.get("anyOf", []) + entry.get("oneOf", []):
        yield from _inner_tables(schema, path, option)
    yield from _inner_tables(schema, f"{path}.NAME", entry.get("additionalProperties"))
    yield from _inner_tables(schema, f"[{path}]", entry.get("items"))


def _sections(schema: Mapping[str, Any], path: str, entry: Any, described: dict[str, str]) -> Iterator[str]:
    for header, name in _inner_tables(schema, path, entry):
        if name in described:
            continue
        table, described[name] = schema["$defs"][name], header
        kind = table["properties"].get("kind", {}).get("const")
        lines = [f"## `{header}`" + f' with `kind = "{kind}"`' * bool(kind), "", table.get("description", ""), ""]
        lines += ["| Key | Type | Default | Meaning |", "|---|---|---|---|"]
        inner: list[str] = []
        # What must be given comes first.
        for key, own in sorted(table["properties"].items(), key=lambda item: item[0] not in table.get("required", [])):
            own_path = f"{header.strip('[]')}.{key}"
            inner += _sections(schema, own_path, own, described)
            held = [f"As under `{described[found]}`." for _, found in _inner_tables(schema, own_path, own)]
            default = (
                "**required**"
                if key in table.get("required", [])
                else ""
                if own.get("default") is None
                else f"`{json.dumps(own['default'])}`"
            )
            # A source's kind is in its heading.
            if key != "kind" or not kind:
                lines.append(
                    f"| `{key}` | {_type(own)} | {default} | {' '.join(own.get('description', '').split() + held)} |"
                )
        yield "\n".join([*lines, ""])
        yield from inner


def _type(entry: Mapping[str, Any]) -> str:
    if "anyOf" in entry:
        return " or ".join(_type(option) for option in entry["anyOf"] if option.get("type") != "null")
    if "enum" in entry:
        return ", ".join(f'`"{value}"`' for value in entry["enum"])
    return "profile" if isinstance(entry.get("type"), list) else _TYPES[entry.get("type", "object")]
