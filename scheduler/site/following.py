"""The table `[follow]`: how the controller reaches the grid meter and one store."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from parkgrid.models.park.kinds.inverter import Inverter
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.park import Park
from parkgrid.models.settings import Name, Number, Settings
from parkgrid.scheduler.connections.fields import Broker
from parkgrid.scheduler.connections.modbus import ModbusServer, Port
from parkgrid.scheduler.connections.registers import Address, NumberType, Register, RegisterFormat
from parkgrid.scheduler.times.durations import Duration, duration_seconds

_KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_ONLY_MODBUS = {"type", "table", "word_order", "scale_address", "device_id", "host", "port", "single_write"}


def _one_topic(text: str) -> str:
    if not text or len(text.encode()) > 65535 or any(sign in "+#" or not sign.isprintable() for sign in text):
        raise ValueError("must be one device's topic, written out, without the wildcards + and #")
    return text


class Point(RegisterFormat):
    address: Address | None = None
    """Over Modbus: the first register, counted from 0."""
    type: NumberType | None = None
    """Needed with `address`."""
    host: Name | None = None
    """Default: that of `follow.modbus`."""
    port: Port | None = None
    """Default: that of `follow.modbus`."""
    topic: Annotated[str, AfterValidator(_one_topic)] | None = None
    """Over MQTT, in place of `address`."""
    value_key: Name | None = None
    """The number's place in a JSON message; dots go into nested objects. Default: a bare number."""

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if (self.address is None) == (self.topic is None):
            raise ValueError("needs either an address, for Modbus, or a topic, for MQTT; give one of them")
        if self.address is not None and self.type is None:
            raise ValueError('has an address but no type; add one, like type = "int32"')
        for key in sorted(self.model_fields_set & (_ONLY_MODBUS if self.topic else {"value_key"})):
            raise ValueError(f"has {key}, which means nothing over {'MQTT' if self.topic else 'Modbus'}; remove it")
        return self

    def as_register(self) -> Register:
        return Register(**self.model_dump(include=set(Register.model_fields)))


class PowerPoint(Point):
    unit: Literal["W", "kW", "MW"]
    """After `scale`."""
    positive: str

    @property
    def kw_per_unit(self) -> float:
        """Signed as the rule has it: import and discharge are positive."""
        return _KILO[self.unit] * (1 if self.positive in ("import", "discharge", "generation") else -1)


class MeterPoint(PowerPoint):
    """The exchange at the grid connection, with the store's own power in it."""

    positive: Literal["import", "export"]
    """What a positive value means."""


class StorePowerPoint(PowerPoint):
    """The power that the store measures at its terminals."""

    positive: Literal["discharge", "charge"]
    """What a positive value means."""


class GenerationPoint(PowerPoint):
    """All that the site generates on the grid's carrier, without its stores."""

    positive: Literal["generation", "consumption"]
    """What a positive value means."""


class LevelPoint(Point):
    """The store's state of charge."""

    unit: Literal["%", "Wh", "kWh", "MWh"]
    """After `scale`. A percentage is of `capacity_kwh`."""

    def kwh_per_unit(self, capacity_kwh: float) -> float:
        return capacity_kwh / 100 if self.unit == "%" else _KILO[self.unit.removesuffix("h")]


class WrittenPoint(Point):
    single_write: bool = False
    """Write with function 6, for a device that lacks function 16."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table == "input":
            raise ValueError("is an input register, which cannot be written; name a holding register")
        if self.single_write and self.as_register().word_count > 1:
            raise ValueError("has single_write, which writes only 16 bits; remove it, or correct type")
        return self


class SetpointPoint(StorePowerPoint, WrittenPoint):
    """Where the store takes the power that it is to hold."""


class WatchdogPoint(WrittenPoint):
    """Written after each setpoint, for a store that stops by itself when the writes end."""

    value: Number | None = None
    """A fixed number, like the seconds that the store is to wait. Default: a count from 1 to 255, again and again."""


class FollowSettings(Settings):
    """For `parkgrid follow`, which [runs the rule](controller.md) on one store. Plans do not depend on it."""

    store: Name | None = None
    """The store to move. Default: the only one on the grid's carrier."""
    every: Duration = "1s"
    """How often to read and write."""
    settle: Duration = "5s"
    """The longest that a new setpoint takes to show in full in both `meter` and `power`."""
    meter_max_age: Duration = "10s"
    """A reading of `meter`, `power` or `generation` that is older is stale."""
    level_max_age: Duration = "2min"
    """A reading of `level` that is older is stale."""
    safe_kw: Number = 0.0
    """The setpoint when something is stale, and at the end. Discharge is positive."""
    modbus: ModbusServer | None = None
    mqtt: Broker | None = None
    meter: MeterPoint | None = None
    """Needed if `control.kind` is `rule`."""
    power: StorePowerPoint | None = None
    """Needed if `control.kind` is `rule`."""
    generation: GenerationPoint | None = None
    """For a store that [may not use the grid](stores.md). Without it, only a surplus at the meter counts."""
    renewables: GenerationPoint | None = None
    """What the plants on the store's [hybrid inverter](equipment.md#hybrid-inverters) give it. Needed if it has any."""
    level: LevelPoint
    setpoint: SetpointPoint
    watchdog: WatchdogPoint | None = None

    @property
    def points(self) -> dict[str, Point]:
        return {key: value for key, value in self if isinstance(value, Point)}

    def server_of(self, point: Point) -> ModbusServer:
        own = point.model_dump(include={"host", "port"}, exclude_none=True)
        return ModbusServer(**(self.modbus.model_dump() if self.modbus else {}) | own)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        places: dict[object, str] = {}
        for key, point in self.points.items():
            if point.topic and not self.mqtt:
                raise ValueError(f"{key} has a topic, but there is no broker; add [follow.mqtt] with its host")
            if not point.topic and not point.host and not self.modbus:
                raise ValueError(f"{key} has an address, but no host; add one, or [follow.modbus] for all")
            for place in self._places(point):
                if places.setdefault(place, key) != key:
                    raise ValueError(f"{places[place]} and {key} are in the same place; give each its own")
        for key, other in (("meter_max_age", "every"), ("meter_max_age", "settle"), ("level_max_age", "every")):
            if duration_seconds(getattr(self, key)) <= duration_seconds(getattr(self, other)):
                raise ValueError(f'{key} must be longer than {other} ("{getattr(self, other)}"); raise it')
        return self

    def _places(self, point: Point) -> list[object]:
        if point.topic:
            return [(point.topic, point.value_key)]
        server, register = self.server_of(point), point.as_register()
        device = server.host, server.port, server.device_id if point.device_id is None else point.device_id
        return [(device, register.table, register.address + word) for word in range(register.word_count)]

    def store_name(self, park: Park) -> str:
        names = [name for name, store in park.store.items() if store.carrier == store.outlet == park.grid.carrier]
        if self.store in names or (self.store is None and len(names) == 1):
            return self.store or names[0]
        cure = f"name one of: {', '.join(names)}" if names else "the site has none, so add one or remove [follow]"
        raise ValueError(f"follow.store: must be a store that charges from and feeds {park.grid.carrier}; {cure}")

    def check_against(self, park: Park, connections: Iterable[object]) -> None:
        """Raises `ValueError`, as a validator does. `connections` are the daemon's."""
        taken = {other.client_id for other in connections if isinstance(other, Broker) and other.client_id}
        if self.mqtt and self.mqtt.client_id in taken:
            raise ValueError("follow.mqtt.client_id: is also the daemon's, which would throw it out; change one")
        name = self.store_name(park)
        store = park.store[name]
        charge_kw, discharge_kw = rated_kw(store)
        for key in ("meter", "power"):
            if park.control.runs_rule and key not in self.points:
                raise ValueError(f"follow.{key}: is missing, and the rule needs it to tell the load from the store")
            if not (store.grid_charging and store.grid_discharging) and key not in self.points:
                raise ValueError(f"follow.{key}: is missing, and is needed to keep store {name} off the grid; add it")
        if (self.safe_kw < 0 and not store.grid_charging) or (
            self.safe_kw > 0 and not (store.grid_discharging and store.max_cycles_per_day is None)
        ):
            raise ValueError(f"follow.safe_kw: would run store {name} against its restrictions; use 0")
        inverter = inverter_of(park, name)
        if inverter and inverter[1].renewables and not self.renewables:
            raise ValueError(f"follow.renewables: is missing, and store {name} must make way for its plants; add it")
        if self.renewables and not (inverter and inverter[1].renewables):
            raise ValueError(f"follow.renewables: store {name} shares no inverter with a plant; remove it")
        if not -charge_kw <= self.safe_kw <= discharge_kw:
            raise ValueError(f"follow.safe_kw: is beyond store {name}; use {-charge_kw:g} to {discharge_kw:g}")
        if self.setpoint.address is not None and self.setpoint.scale_address is None:
            for power_kw in (-charge_kw, discharge_kw):
                if self.setpoint.as_register().encode(power_kw / self.setpoint.kw_per_unit) is None:
                    raise ValueError(
                        f"follow.setpoint: cannot hold the {power_kw:g} kW of store {name}; check type, scale and unit"
                    )


def inverter_of(park: Park, store: str) -> tuple[str, Inverter] | None:
    """The one that the store is behind, with its name."""
    return next(((name, inverter) for name, inverter in park.inverter.items() if inverter.store == store), None)


def rated_kw(store: EnergyStore) -> tuple[float, float]:
    """For charging and for discharging, before any outage."""
    charge_kw, discharge_kw = (
        (store.max_kw or 0.0) if own_kw is None else own_kw for own_kw in (store.charge_max_kw, store.discharge_max_kw)
    )
    return charge_kw, discharge_kw
