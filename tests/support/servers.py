"""Real servers that the tests start themselves, on loopback."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
import uuid
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx
import sqlalchemy as sa
import yaml

from tests.support.needs import program


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, what, seconds=90):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def get(url, **options):
    """None while nothing listens."""
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, timeout=30, verify=False, **options)
    return None


class Server:
    """A program that listens on `port`."""

    stop_signal = signal.SIGTERM

    def __init__(self, command, port, **options):
        self.command, self.port, self._options = [str(part) for part in command], port, options
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **self._options
        )
        wait_for(lambda: self.process.poll() is not None or self.is_ready(), self.command[0])
        assert self.process.poll() is None, f"{self.command} did not start"

    def is_ready(self):
        return is_listening(self.port)

    def close(self):
        self.process.send_signal(self.stop_signal)
        self.process.wait()


def _never_as_root(folder, user):
    """Options for starting a server in the folder."""
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return {"cwd": folder}
    shutil.chown(folder, user)
    return {"cwd": folder, "user": user}


class Postgres(Server):
    # An immediate shutdown: to its clients and on restart, a crash.
    stop_signal = signal.SIGQUIT

    def __init__(self, folder):
        options = _never_as_root(folder, "postgres")
        initialise = [
            program("initdb"),
            "-D",
            f"{folder}/data",
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        ]
        subprocess.run(initialise, check=True, capture_output=True, **options)
        port = free_port()
        super().__init__(
            [program("postgres"), "-D", f"{folder}/data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"],
            port,
            **options,
        )

    def url(self, database="postgres", user="postgres"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"

    def is_ready(self):
        with suppress(sa.exc.OperationalError):
            return query(self.url(), "SELECT 1")
        return False

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        query(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)


@contextmanager
def pgbouncer(url):
    """Yields the URL of the same database through a pool of one session, in transaction mode."""
    target, port = sa.make_url(url), free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "users").write_text(f'"{target.username}" ""\n')
        Path(folder, "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={target.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 1\n"
        )
        with closing(Server([program("pgbouncer"), "pgbouncer.ini"], port, **_never_as_root(folder, "nobody"))):
            yield target.set(port=port).render_as_string()


class MariaDb(Server):
    """Its sessions start in UTC, and like most it has no tables of time zones."""

    stop_signal = signal.SIGKILL

    def __init__(self, folder):
        port = free_port()
        flags = [
            "--no-defaults",
            f"--datadir={folder}",
            f"--socket={folder}/socket",
            "--bind-address=127.0.0.1",
            f"--port={port}",
            "--skip-grant-tables",
            "--default-time-zone=+00:00",
            "--innodb-log-file-size=4M",
            "--innodb-flush-log-at-trx-commit=0",
        ]
        super().__init__([program("mariadbd"), *flags], port, **_never_as_root(folder, "nobody"))

    def url(self, database=""):
        return f"mysql+pymysql://root@127.0.0.1:{self.port}/{database}"

    is_ready = Postgres.is_ready
    new_database = Postgres.new_database


def query(url, text, **parameters):
    """As a user would, with no parkgrid in between."""
    with sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT").connect() as connection:
        result = connection.execute(sa.text(text), parameters)
        return result.all() if result.returns_rows else None


def mosquitto(folder, extra="allow_anonymous true"):
    port = free_port()
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{extra}\n")
    return Server([program("mosquitto"), "-c", folder / "mosquitto.conf"], port)


def store_samples(folder, samples):
    """As the past of the Prometheus that is then started in the folder."""
    (folder / "samples.txt").write_text(f"{samples}# EOF\n")
    command = [program("promtool"), "tsdb", "create-blocks-from", "--max-block-duration=2000h", "openmetrics"]
    subprocess.run([*command, folder / "samples.txt", folder / "data"], check=True, capture_output=True)


class Prometheus(Server):
    def __init__(self, folder, configuration):
        port = free_port()
        (folder / "prometheus.yml").write_text(yaml.safe_dump(configuration))
        self.url = f"http://127.0.0.1:{port}"
        flags = [
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            "--storage.tsdb.retention.time=100y",
        ]
        super().__init__([program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}"], port)

    def is_ready(self):
        reply = get(f"{self.url}/-/ready")
        return reply is not None and reply.is_success

    def ask(self, expression):
        reply = get(f"{self.url}/api/v1/query", params={"query": expression}).json()
        assert reply["status"] == "success", (expression, reply)
        return reply["data"]["result"]


@contextmanager
def web_server(answer, tls=None):
    """`answer(path, query, headers)` gives a status, a body and perhaps headers. Yields the server's address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            status, body, *headers = answer(parts.path, dict(parse_qsl(parts.query)), self.headers)
            with suppress(OSError):
                self.send_response(status)
                for header in dict(*headers).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body.encode() if isinstance(body, str) else json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
