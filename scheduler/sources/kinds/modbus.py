"""Present values from a device's Modbus registers. It only ever reads."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Name
from parkgrid.scheduler.connections.modbus import (
    ModbusError,
    ModbusServer,
    ModbusSession,
    SilenceError,
    UnreachableError,
)
from parkgrid.scheduler.connections.registers import Register
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.files.options import Quantity
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.samples import MANY, RecentSamples
from parkgrid.scheduler.sources.source import Batch, Feed, Source
from parkgrid.scheduler.times.durations import Duration, duration_seconds

# A value outlasts a pull that comes a little late, but does not paper over an outage.
_PULLS_HELD, _SHORTEST_HOLD_S = 2, 60


class RegisterSeries(Register, Quantity):
    """Where one series is found in the device."""


class ModbusSource(Source, ModbusServer):
    """Reads each register at each pull. A device keeps no past, so what it showed in between is not seen."""

    kind: Literal["modbus"]
    series: Annotated[dict[Name, RegisterSeries], Field(min_length=1)]
    every: Duration = "10s"
    """How often to read."""

    def check_against(self, catalogue: Catalogue) -> None:
        for name, register in self.series.items():
            own_unit, unit = catalogue.use(name).unit, parse_unit(register.unit or "")
            if unit and not unit.fits(own_unit):
                raise InputError(f'series "{name}" is in {own_unit}, which {unit.text} cannot give; correct its unit')
            is_energy = own_unit == "kW" and (unit.dimension == "energy" if unit else register.counter)
            if is_energy and not register.counter:
                raise InputError(
                    f'series "{name}" is a power, and its register an energy; add counter = true, or read a power'
                )
            if register.counter and not is_energy:
                raise InputError(f'series "{name}" has counter = true, which turns energy into power; check its unit')

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Registers(self, catalogue)


class _Registers(Feed):
    def __init__(self, source: ModbusSource, catalogue: Catalogue) -> None:
        self._source, self._catalogue = source, catalogue
        self._hold_s = max(_PULLS_HELD * duration_seconds(source.every), _SHORTEST_HOLD_S)

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        values, failures = self._read()
        if not values:
            raise ModbusError(" ".join(dict.fromkeys(map(str, failures.values()))))
        faults = {name: str(error) for name, error in failures.items()}
        series, implausible, new_marks, reasons, notes = {}, {}, {}, [], []
        for name, value in values.items():
            register, mark_name = self._source.series[name], f"recent {name}"
            recent = RecentSamples.from_mark(marks.get(mark_name), register)
            # An inverter that sleeps at night has no value, and that is no fault.
            if value is None:
                if not recent.samples:
                    faults[name] = "its register has only ever held the mark for no value. Check address and type."
                continue
            try:
                quantity = Quantity(unit=register.unit, counter=bool(register.counter))
                found = recent.add(name, {int(now.timestamp()): value}, quantity, self._hold_s, self._catalogue)
                series[name], reason = found.readings, found.reason if found.set_aside else ""
                implausible[name] = found.implausible
                notes += [for_source(f'Series "{name}": {note}') for note in found.notes]
            except InputError as error:
                reason = for_source(str(error)).rstrip(".")
            reasons += [f"1 set aside for {name}: {reason}."] * bool(reason)
            recent.misses, recent.fault = (recent.misses + 1, recent.fault) if reason else (0, "")
            # One bad value among good ones is a glitch. With none before it, the settings are the likelier cause.
            if reason and recent.misses >= min(MANY, len(recent.samples)):
                # The first wording stays, since each new one is a row in the record of jobs.
                recent.fault = recent.fault or f"{reason}. Check type, word_order, scale and unit."
                faults[name] = recent.fault
            new_marks[mark_name] = recent.as_mark()
        yield Batch(
            series=series,
            marks=new_marks,
            summary=" ".join(reasons),
            set_aside=len(reasons),
            implausible=implausible,
            refusal=" ".join(f'Series "{name}": {fault}' for name, fault in faults.items()) or None,
            notes=notes,
        )

    def _read(self) -> tuple[dict[str, float | None], dict[str, ModbusError]]:
        values: dict[str, float | None] = {}
        failures: dict[str, ModbusError] = {}
        # Many devices serve only a client or two, so no connection is held between pulls.
        with closing(ModbusSession(self._source)) as session:
            silences: dict[int, list[ModbusError]] = {}
            for name, register in self._source.series.items():
                unanswered = silences.setdefault(session.device_of(register), [])
                # Some devices ignore a wrong address. After two silences it is the device, and more would only wait.
                if len(unanswered) > 1:
                    failures[name] = unanswered[-1]
                    continue
                try:
                    values[name] = session.read(register)
                    unanswered.clear()
                except ModbusError as error:
                    if isinstance(error, UnreachableError) and not values:
                        raise
                    failures[name] = error
                    unanswered += [error] * isinstance(error, SilenceError | UnreachableError)
        return values, failures
