"""What tests of MQTT need beside Mosquitto: certificates, and a stand-in for brokers with other habits."""

import select
import socketserver
import subprocess
import threading
from contextlib import closing, contextmanager, suppress

from parkgrid.scheduler.connections.broker import BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from tests.support.needs import program

PUBLISH = 3


def certificate(folder, name):
    """A self-signed one for loopback, and its key."""
    paths = folder / f"{name}.pem", folder / f"{name}.key"
    command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}".split()
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", paths[0], "-keyout", paths[1]]
    subprocess.run([program("openssl"), *command], check=True, capture_output=True)
    return paths


def retained_at(server, topics="#"):
    with closing(BrokerSession(Broker(host="127.0.0.1", port=server.port))) as session:
        session.subscribe([topics])
        session.catch_up()
        return {message.topic: message.payload for message in session.receive(10_000)}


def _packet(connection):
    def read(count):
        content = b""
        while len(content) < count:
            content += (part := connection.recv(count - len(content)))
            if not part:
                raise ConnectionError
        return content

    kind, length, shift = read(1)[0] >> 4, 0, 0
    while (digit := read(1)[0]) & 128:
        length, shift = length + ((digit & 127) << shift), shift + 7
    return kind, read(length + (digit << shift))


@contextmanager
def strict_broker(receive_maximum=None):
    """Hangs up on more unconfirmed messages than it allows. Without a limit, it speaks only MQTT 3.1.1.

    Yields its port and the topics that it confirmed.
    """
    topics = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                version = _packet(self.request)[1][6]
                if receive_maximum:
                    self.request.sendall(bytes([0x20, 6, 0, 0, 3, 0x21, 0, receive_maximum]))
                else:
                    self.request.sendall(bytes([0x20, 2, 0, version != 4]))
                self.confirm_late()

        def confirm_late(self):
            waiting = []
            while len(waiting) <= (receive_maximum or 65535):
                if select.select([self.request], [], [], 0.02)[0]:
                    kind, body = _packet(self.request)
                    waiting += [body] * (kind == PUBLISH)
                    continue
                for body in waiting:
                    end = 2 + int.from_bytes(body[:2])
                    topics.append(body[2:end].decode())
                    self.request.sendall(b"\x40\x02" + body[end : end + 2])
                waiting = []

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1], topics
        finally:
            server.shutdown()
