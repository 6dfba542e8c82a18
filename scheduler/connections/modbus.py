"""One Modbus TCP connection, opened when it is needed and again after a fault."""

import logging
import socket
from typing import Annotated, Any

from pydantic import Field

from parkgrid.models.errors import OperationError
from parkgrid.models.settings import Name, Settings
from parkgrid.scheduler.connections.registers import DeviceId, Register
from parkgrid.scheduler.installation.extras import require_extra
from parkgrid.scheduler.times.durations import Duration, duration_seconds

Port = Annotated[int, Field(ge=1, le=65535)]
# SunSpec's scale factors go no further.
_LARGEST_EXPONENT = 10
_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_BEHIND_GATEWAY = "the gateway cannot reach the device. Check device_id, and the line behind the gateway"
_REFUSALS = {
    1: "it lacks that function. Check table, or single_write for a register that is written",
    2: "it has no such register. Check address (counted from 0), table and type",
    3: "it does not take that value or length. Check type, scale and unit",
    4: "it reports a fault of its own. Check device_id, and the device",
    6: "it is busy. Ask less often",
    10: _BEHIND_GATEWAY,
    11: _BEHIND_GATEWAY,
}


class ModbusError(OperationError):
    code = "modbus"


class UnreachableError(ModbusError):
    """There is no connection, so no other register is worth asking for."""


class SilenceError(ModbusError):
    """A request went unanswered. Behind a gateway, other devices may still answer."""


class ModbusServer(Settings):
    """A device or gateway that speaks Modbus TCP."""

    host: Name
    """Its host name or address."""
    port: Port = 502
    """Its TCP port."""
    device_id: DeviceId = 1
    """Also called the unit or slave id."""
    timeout: Duration = "2s"
    """How long to wait for each answer."""


class ModbusSession:
    def __init__(self, server: ModbusServer) -> None:
        require_extra("modbus", "Modbus TCP", "pymodbus")
        from pymodbus.client import ModbusTcpClient

        # It would log each fault at each try, with a dump of frames. Ours say it once, with the cure.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._server, self._timeout_s = server, duration_seconds(server.timeout)
        self._name = f"Modbus server {server.host}:{server.port}"
        self._client = ModbusTcpClient(server.host, port=server.port, timeout=self._timeout_s, retries=0)
        self._requests: dict[int, Any] = {
            _READ_HOLDING: self._client.read_holding_registers,
            _READ_INPUT: self._client.read_input_registers,
            _WRITE_ONE: self._client.write_register,
            _WRITE_MANY: self._client.write_registers,
        }

    def read(self, register: Register) -> float | None:
        """None where the device says that it has no value."""
        words, exponent = self._words(register), self._exponent(register)
        return None if exponent is None else register.decode(words, exponent)

    def write(self, register: Register, value: float, is_single: bool = False) -> None:
        # Zero is zero at any scale, and stopping a device must not hang on a second register.
        exponent = self._exponent(register) if value else 0
        words = None if exponent is None else register.encode(value, exponent)
        if words is None:
            raise ModbusError(
                f"{self._name}: {value:g} does not fit register {register.address}. Check its type and scales."
            )
        if is_single:
            self._ask(_WRITE_ONE, register, value=words[0])
        else:
            self._ask(_WRITE_MANY, register, values=words)

    def device_of(self, register: Register) -> int:
        return self._server.device_id if register.device_id is None else register.device_id

    def _exponent(self, register: Register) -> int | None:
        if register.scale_address is None:
            return 0
        own = Register(address=register.scale_address, type="int16", table=register.table, device_id=register.device_id)
        exponent = own.decode(self._words(own))
        return None if exponent is None or abs(exponent) > _LARGEST_EXPONENT else int(exponent)

    def _words(self, register: Register) -> list[int]:
        function = _READ_INPUT if register.table == "input" else _READ_HOLDING
        words = self._ask(function, register, count=register.word_count).registers
        if len(words) != register.word_count:
            raise ModbusError(
                f"{self._name} gave {len(words)} register(s) at {register.address}, not {register.word_count}. "
                "Check type and address."
            )
        return list(words)

    def _ask(self, function: int, register: Register, **content: Any) -> Any:
        from pymodbus.exceptions import ConnectionException, ModbusException

        was_open, device_id = self._client.connected, self.device_of(register)
        self._connect()
        try:
            reply = self._requests[function](register.address, device_id=device_id, **content)
        except (ConnectionException, OSError):
            self.close()
            if was_open:
                # Devices drop a connection that was idle. Every request here can be repeated without harm.
                return self._ask(function, register, **content)
            raise UnreachableError(
                f"{self._name} closed the connection. Many devices serve one client only: check for another."
            ) from None
        except ModbusException:
            # A late answer must not be taken for the next request's.
            self.close()
            raise SilenceError(
                f"{self._name} gave no answer for device {device_id} within {self._server.timeout}. "
                "Check device_id, and that it speaks Modbus TCP."
            ) from None
        if reply.isError():
            cause = _REFUSALS.get(reply.exception_code, f"exception {reply.exception_code}. See the device's manual")
            raise ModbusError(f"{self._name} refused register {register.address} of device {device_id}: {cause}.")
        # pymodbus matches an answer to its request by number alone.
        if reply.function_code != function:
            self.close()
            raise ModbusError(f"{self._name} answered another request than ours. Check the gateway and its clients.")
        return reply

    def _connect(self) -> None:
        if self._client.connected:
            return
        try:
            # The client's own `connect` keeps the cause of a failure to itself.
            self._client.socket = socket.create_connection((self._server.host, self._server.port), self._timeout_s)
        except (OSError, UnicodeError) as error:
            raise UnreachableError(
                f"{self._name}: {error}. Check host and port, and that Modbus TCP is switched on in the device."
            ) from None

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
