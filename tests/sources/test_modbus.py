import math
import socket
import socketserver
import threading
from contextlib import closing, contextmanager
from datetime import timedelta

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.scheduler.connections.modbus import ModbusError, ModbusServer, ModbusSession, SilenceError
from parkgrid.scheduler.connections.registers import Register
from tests.support.modbus import ModbusDevice, number_in, words_of
from tests.support.parks import site_of
from tests.support.sources import pull, source_site, with_source

pytestmark = pytest.mark.usefixtures("without_planning")
ORDERS = {"high_first": "big", "low_first": "little"}
LOAD = 'series.electric_load = { address = 0, type = "int16" }\n'


@pytest.fixture
def device():
    with closing(ModbusDevice()) as server:
        yield server


def table(port, series):
    return f'kind = "modbus"\nhost = "127.0.0.1"\nport = {port}\n{series}'


def later(park, seconds=10):
    park.now += timedelta(seconds=seconds)
    return pull(park)


@given(
    st.sampled_from(["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]),
    st.sampled_from(list(ORDERS)),
    st.sampled_from([1.0, 0.1, -0.01, 10.0]),
    st.floats(-1e7, 1e7),
)
def test_numbers_are_packed_as_pymodbus_packs_them_and_never_grow(kind, order, scale, value):
    register = Register(address=0, type=kind, word_order=order, scale=scale)
    words = register.encode(value)
    if words is None:
        assert not register.span[0] <= value / scale <= register.span[1]
        return
    found = register.decode(words)
    assert found == pytest.approx(number_in(words, kind, ORDERS[order]) * scale)
    assert abs(found) <= abs(value) * (1 + 1e-6) + 1e-5
    assert found == pytest.approx(value, abs=abs(scale), rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "mark"),
    [("int16", -32768), ("int16", 32767), ("uint16", 65535), ("int32", -(2**31)), ("float32", math.nan)],
)
def test_a_mark_for_no_value_is_no_number(kind, mark):
    assert Register(address=0, type=kind).decode(words_of(mark, kind)) is None


def test_registers_become_series_and_nothing_is_written(service, device):
    device.put(10, 1_234_000.0, "float32", "little", table="input")
    device.put(20, 4321, "uint16", device=2)
    device.put(21, -1, device=2)
    device.put(30, 405, "uint16")
    series = """
series.electric_load = { address = 10, table = "input", type = "float32", word_order = "low_first", unit = "W" }
series.wind = { address = 20, type = "uint16", scale_address = 21, device_id = 2 }
series.level = { address = 30, type = "uint16", scale = 0.1, unit = "%" }
"""
    park = source_site(service, table(device.port, series), "store.battery.measured=level")
    assert pull(park)[0] == "done"
    found = {name: park.stored(name).value.tolist() for name in ("electric_load", "wind", "level")}
    assert found == {"electric_load": [1234], "wind": [pytest.approx(432.1)], "level": [pytest.approx(2025)]}
    assert park.stored("wind").start_s.tolist() == [park.now.timestamp()]
    assert device.writes == []


def test_a_counter_becomes_power_and_bridges_an_outage(service, device):
    series = 'series.electric_load = { address = 0, type = "uint64", unit = "Wh", counter = true }'
    park = source_site(service, table(device.port, series))
    for count_wh, seconds in ((5_000_000, 0), (5_010_000, 60), (5_030_000, 60), (5_180_000, 900)):
        device.put(0, count_wh, "uint64")
        assert later(park, seconds)[0] == "done"
    assert park.stored("electric_load").value.tolist() == pytest.approx([600, 1200, 600])


def test_a_coarse_counter_keeps_its_energy(service, device):
    series = 'series.electric_load = { address = 0, type = "uint32", unit = "kWh", counter = true }'
    park = source_site(service, table(device.port, series))
    for pull_number in range(29):
        device.put(0, 81_000 + pull_number // 7, "uint32")
        assert later(park)[0] == "done"
    stored = park.stored("electric_load")
    assert stored.value @ (stored.end_s - stored.start_s) / 3600 == pytest.approx(4)


def test_a_lost_device_leaves_a_gap_and_is_read_again(service, device):
    device.put(0, 100)
    park = source_site(service, table(device.port, LOAD))
    pull(park)
    device.stop()
    status, message = later(park)
    assert status == "failed" and f"127.0.0.1:{device.port}" in message and "Check host and port" in message
    device.start()
    assert later(park, 1800)[0] == "done"
    stored = park.stored("electric_load")
    assert (stored.end_s - stored.start_s).tolist() == [60, 60]


def test_a_bad_register_blocks_no_other_and_says_what_to_check(service, device):
    device.put(0, 100)
    park = source_site(service, table(device.port, 'series.wind = { address = 7, type = "int32" }\n' + LOAD))
    status, message = pull(park)
    assert status == "degraded" and '"wind"' in message and "no such register" in message
    device.put(7, -(2**31), "int32")
    assert "mark for no value" in later(park)[1]
    device.put(7, 3_000_000, "int32")
    status, message = later(park)
    assert status == "degraded" and "the unit is likely W" in message and "word_order" in message
    load = park.stored("electric_load")
    assert len(park.stored("wind")) == 0 and set(load.value.tolist()) == {100}
    assert {park.now.timestamp() - seconds for seconds in (20, 10, 0)} <= set(load.start_s.tolist())


def test_a_sleeping_inverter_and_one_glitch_are_no_fault(service, device):
    park = source_site(service, table(device.port, 'series.wind = { address = 0, type = "int16" }'))
    for number in (500, -32768, 30_000, 600):
        device.put(0, number)
        assert later(park)[0] == "done"
    assert set(park.stored("wind").value.tolist()) == {500, 600}


def test_a_server_that_never_answers_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = ModbusServer(host="127.0.0.1", port=listener.getsockname()[1], timeout="1s")
        with closing(ModbusSession(server)) as session, pytest.raises(SilenceError, match="Check device_id"):
            session.read(Register(address=0, type="int16"))


@contextmanager
def answering(content):
    """Answers each connection once, under the request's own header, and hangs up."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            request = self.request.recv(300)
            self.request.sendall(request[:4] + (len(content) + 1).to_bytes(2) + request[6:7] + content)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.handle_request)
        thread.start()
        yield ModbusServer(host="127.0.0.1", port=server.server_address[1])
        thread.join()


@given(st.sampled_from([0, 1, 3, 4, 6, 16, 43, 0x83, 0x90]), st.integers(0, 6), st.binary(max_size=6))
@example(3, 4, b"\0\0\0\7")
@example(4, 4, b"\0\0\0\7")
def test_only_a_whole_answer_to_the_question_is_a_number(function, size, data):
    with answering(bytes([function, size]) + data) as server, closing(ModbusSession(server)) as session:
        try:
            value = session.read(Register(address=0, type="int32"))
        except ModbusError:
            assert (function, size, len(data)) != (3, 4, 4)
        else:
            assert function == 3 and len(data) >= 4 and value == int.from_bytes(data[:4], signed=True)


def test_a_write_follows_the_device_s_scale_factor(device):
    register = Register(address=0, type="int16", scale_address=1)
    device.put(0, 0)
    with closing(ModbusSession(ModbusServer(host="127.0.0.1", port=device.port))) as session:
        device.put(1, 1)
        session.write(register, -45_678)
        device.put(1, 0)
        with pytest.raises(ModbusError, match="does not fit"):
            session.write(register, -45_678)
        device.remove(1)
        session.write(register, 0)
    assert device.written(0) == [-4567, 0]


@pytest.mark.parametrize(
    ("series", "complaint"),
    [
        ('wnd = { address = 0, type = "int16" }', 'Did you mean "wind"'),
        ("wind = { address = 0 }", "series.wind.type: is missing"),
        ('wind = { address = 400001, type = "int16" }', "address: must be less than or equal to 65535"),
        ('wind = { address = 0, type = "int16", scale = 0 }', "scale: cannot be 0"),
        ('wind = { address = 0, type = "int32", unit = "kWh" }', "add counter = true"),
        ('wind = { address = 0, type = "int32", unit = "W", counter = true }', "turns energy into power"),
        ('wind = { address = 0, type = "int16", unit = "%" }', "correct its unit"),
    ],
)
def test_bad_settings_are_refused(series, complaint):
    with pytest.raises(InputError, match=complaint):
        site_of(with_source(table(502, f"series.{series}")))


def test_the_missing_extra_is_named(service, device, monkeypatch):
    monkeypatch.setattr("parkgrid.scheduler.installation.extras.find_spec", lambda _: None)
    status, message = pull(source_site(service, table(device.port, LOAD)))
    assert status == "failed" and '"modbus" extra' in message
