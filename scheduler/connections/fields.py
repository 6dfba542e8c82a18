"""Kinds of value that both the site's own tables and its sources use."""

import difflib
import os
import re
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, Field, ValidationInfo

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Name, Settings
from parkgrid.scheduler.times.durations import Duration


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        near = difflib.get_close_matches(name, available_timezones(), 1, 0.4) or ["Europe/Berlin"]
        raise ValueError(f'"{name}" is not a time zone; use a name like "{near[0]}"') from None
    return name


def _variable_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text):
        # The text may be the secret itself, so it is not repeated.
        raise ValueError("must be the name of an environment variable, not the secret itself")
    return text


Zone = Annotated[str, AfterValidator(check_zone)]
VariableName = Annotated[str, AfterValidator(_variable_name)]


def _from_site_folder(path: str, information: ValidationInfo) -> str:
    return str((information.context or {}).get("folder", Path()) / Path(path).expanduser())


SitePath = Annotated[str, Field(min_length=1), AfterValidator(_from_site_folder)]


def secret(variable: str | None) -> str | None:
    if variable is not None and not os.environ.get(variable):
        raise InputError(f"The environment variable {variable} is not set. Set it where parkgrid runs.")
    return None if variable is None else os.environ[variable]


class Broker(Settings):
    host: Name
    """The broker's host name or address."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """Default: 1883, or 8883 with `tls`."""
    tls: bool = False
    """Encrypt, and check the broker's certificate."""
    ca_file: SitePath | None = None
    """Certificates to trust instead of the system's."""
    username: str | None = None
    """The account at the broker."""
    password_env: VariableName | None = None
    """The environment variable that holds the password."""
    timeout: Duration = "10s"
    """How long to wait for the broker."""
