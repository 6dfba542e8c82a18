"""A pymodbus server on loopback. Its numbers are packed by pymodbus, so none of our own code checks itself."""

import asyncio
import threading

from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.servers import free_port

READ_INPUT = 4


def words_of(number, kind, order="big"):
    return ModbusTcpClient.convert_to_registers(number, ModbusTcpClient.DATATYPE[kind.upper()], word_order=order)


def number_in(words, kind, order="big"):
    return ModbusTcpClient.convert_from_registers(words, ModbusTcpClient.DATATYPE[kind.upper()], word_order=order)


class ModbusDevice:
    """Answers as devices 1 and 2. It has only the registers that were `put`."""

    def __init__(self):
        self.port, self.words, self.writes = free_port(), {}, []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()

    def put(self, address, number, kind="int16", order="big", table="holding", device=1):
        words = words_of(number, kind, order)
        self.words.update({(device, table, address + offset): word for offset, word in enumerate(words)})

    def remove(self, address):
        del self.words[1, "holding", address]

    def written(self, address, kind="int16", order="big"):
        return [number_in(words, kind, order) for _, first, words in list(self.writes) if first == address]

    def _device(self, device):
        async def act(function, first, address, count, registers, new):
            table = "input" if function == READ_INPUT else "holding"
            keys = [(device, table, address + offset) for offset in range(count)]
            if any(key not in self.words for key in keys):
                return ExcCodes.ILLEGAL_ADDRESS
            if new:
                self.writes.append((function, address, list(new)))
                self.words.update(zip(keys, new, strict=True))
            registers[address - first : address - first + count] = [self.words[key] for key in keys]
            return None

        return SimDevice(device, [SimData(0, count=200, values=0, datatype=DataType.REGISTERS)], action=act)

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def start(self):
        async def listen():
            server = ModbusTcpServer([self._device(1), self._device(2)], address=("127.0.0.1", self.port))
            await server.serve_forever(background=True)
            return server

        self._server = self._run(listen())

    def stop(self):
        self._run(self._server.shutdown())
        # The sockets close in the loop's next turn.
        self._run(asyncio.sleep(0))

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
