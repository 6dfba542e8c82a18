"""What a plan says about the readings that it did not take as they came."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from parkgrid.models.settings import Role
from parkgrid.scheduler.database.implausible import ALL_KEPT_A_DAY, read_implausible
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.series.findings import Reason
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

_METERED = (Role.MEASURED, Role.LEVEL)
# An export limit holds all roofs back at once, and a sentence for each would bury the plan's other warnings.
_MOST_CURTAILED_NAMED = 3


def findings_within(clean: CleanHistory, start_s: int, end_s: int) -> dict[tuple[str, Reason], Readings]:
    """Every meter is checked for the span. What else is found depends on what was read."""
    for name, use in clean.site.catalogue.series.items():
        if use.role in _METERED:
            clean.readings(name, start_s, end_s)
    parts = defaultdict(list)
    for finding in clean.findings:
        if len(found := finding.readings):
            parts[finding.series, finding.reason].append(found[(found.end_s > start_s) & (found.start_s < end_s)])
    return {key: found for key, own in parts.items() if len(found := Readings.joined(own).visible())}


def reading_warnings(clean: CleanHistory, since_s: int, start_s: int, end_s: int) -> list[str]:
    """About the measurements since `since_s`, and the prices of the planned span."""
    label, warnings = clean.site.calendar.label, []
    findings = _implausible_within(clean, since_s, end_s) | findings_within(clean, since_s, end_s)
    curtailed = [key for key in findings if key[1] is Reason.CURTAILED]
    if len(curtailed) > _MOST_CURTAILED_NAMED:
        found = Readings.joined([findings.pop(key) for key in curtailed])
        warnings.append(
            f'{len(found):,} readings of "{curtailed[0][0]}" and {len(curtailed) - 1} more plants from '
            f"{label(found.start_s.min())} to {label(found.start_s.max())} were {Reason.CURTAILED.value}."
        )
    for (name, reason), found in findings.items():
        if reason is not Reason.HELD:
            warnings.append(_sentence(clean.site, name, reason, found))
        elif len(gaps := found[found.end_s > start_s]):
            more = f", and in {len(gaps) - 1} more gap(s)" if len(gaps) > 1 else ""
            when = f"from {label(gaps.start_s[0])} to {label(gaps.end_s[0])}{more}"
            warnings.append(f'A gap was filled by holding the last price: "{name}" {when}.')
    return warnings


def set_aside_warnings(clean: CleanHistory, start_s: int, end_s: int) -> list[str]:
    findings = _implausible_within(clean, start_s, end_s) | findings_within(clean, start_s, end_s)
    return [_sentence(clean.site, *key, found) for key, found in findings.items() if key[1].sets_aside]


def _implausible_within(clean: CleanHistory, start_s: int, end_s: int) -> dict[tuple[str, Reason], Readings]:
    """These never became values, so no check of the values finds them."""
    raw, uses = clean.raw, clean.site.catalogue.series
    if isinstance(raw, StoredHistory):
        by_series: Mapping[str, Readings] = read_implausible(raw.connection, raw.site, start_s, end_s)
    elif isinstance(raw, MemoryHistory):
        by_series = raw.implausible
    else:
        return {}
    findings = {}
    for name, found in sorted(by_series.items()):
        if name in uses:
            is_read = (found.end_s > start_s) & (found.start_s < end_s)
            # A plan for an earlier moment knows nothing of the measurements after it.
            if raw.now is not None and not uses[name].is_known_ahead:
                is_read &= found.start_s <= raw.now.timestamp()
            if is_read.any():
                findings[name, Reason.IMPLAUSIBLE] = found[is_read]
    return findings


def _sentence(site: Site, name: str, reason: Reason, found: Readings) -> str:
    use = site.catalogue.series.get(name)
    extreme = f"{found.value[np.abs(found.value).argmax()]:,.6g} {use.unit if use else 'kW'}"
    first, last = map(site.calendar.label, found.start_s[[0, -1]])
    if len(found) == 1:
        subject = f'A reading of "{name}", {extreme} at {first}, was'
    else:
        may_be_more = reason is Reason.IMPLAUSIBLE and len(found) >= ALL_KEPT_A_DAY
        subject = (
            "At least " * may_be_more
            + f'{len(found):,} readings of "{name}" from {first} to {last}, up to {extreme}, were'
        )
    return f"{subject} {reason.value}." + " Check the meter and its unit." * reason.sets_aside
