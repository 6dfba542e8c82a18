"""Optional dependencies are imported late, and a missing one is named with its cure."""

from importlib.util import find_spec

from parkgrid.models.errors import InputError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                f'{purpose} needs the "{extra}" extra, and its package {module} is not installed. '
                f'In a checkout of parkgrid, run: pip install ".[{extra}]"  (or: uv sync --inexact --extra {extra})'
            )
