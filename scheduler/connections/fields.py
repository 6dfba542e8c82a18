"""Kinds of value that both the site's own tables and its sources use."""

import difflib
import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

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


class Account(Settings):
    """How parkgrid and a server know each other."""

    username: str | None = None
    """The account at the server."""
    password_env: VariableName | None = None
    """The environment variable that holds the password."""
    ca_file: SitePath | None = None
    """Certificates to trust instead of the system's."""
    cert_file: SitePath | None = None
    """A client certificate, as PEM."""
    key_file: SitePath | None = None
    """That certificate's key, as PEM without a passphrase. Default: it is in `cert_file`."""

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("has a key_file but no certificate; add cert_file")
        return self

    def tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"ca_file {self.ca_file}: {error.strerror}. Name a PEM file of certificates.") from None
        try:
            if self.cert_file:
                # With no password at all, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(
                f"cert_file {self.cert_file} and its key: {error.strerror}. "
                "Name PEM files that belong together, with a key that has no passphrase."
            ) from None
        return context


class Broker(Account):
    host: Name
    """The broker's host name or address."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """Default: 1883, or 8883 with `tls`."""
    tls: bool = False
    """Encrypt, and check the broker's certificate."""
    protocol: Literal["5", "3.1.1"] = "5"
    """The version of MQTT. In 3.1.1 messages cannot expire."""
    client_id: Name | None = None
    """The name that parkgrid connects under. No other client may use it. Default: a random one."""
    timeout: Duration = "10s"
    """How long to wait for the broker."""

    @model_validator(mode="after")
    def _certificate_has_tls(self) -> Self:
        if self.cert_file and not self.tls:
            raise ValueError("has a cert_file, which only an encrypted connection shows; add tls = true")
        return self
