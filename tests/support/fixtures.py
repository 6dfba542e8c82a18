import json
import logging
import tempfile
from contextlib import ExitStack, closing, contextmanager

import pytest

from tests.support.needs import program
from tests.support.servers import Postgres, mosquitto
from tests.support.service import Service


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in ("PARKGRID_DB", "PARKGRID_API_TOKEN", "PARKGRID_ALLOWED_HOSTS", "PARKGRID_LOG_FORMAT"):
        monkeypatch.delenv(name, raising=False)


@contextmanager
def _started_postgres():
    program("initdb")
    # Not pytest's own folder, which the server's user may not enter.
    with tempfile.TemporaryDirectory() as folder, closing(Postgres(folder)) as server:
        yield server


@pytest.fixture(scope="session")
def postgres():
    with _started_postgres() as server:
        yield server


@pytest.fixture
def own_postgres():
    """For a test that stops it."""
    with _started_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/test.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def broker(tmp_path):
    with closing(mosquitto(tmp_path)) as server:
        yield server


@pytest.fixture
def cli(capsys):
    """Runs the command in this process."""
    from parkgrid.scheduler.cli.main import main

    def run(*arguments, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert ending.value.code == code, output.err
        assert "Traceback" not in output.err
        return json.loads(output.out) if "--json" in arguments and output.out else output

    yield run
    logging.getLogger().handlers.clear()
    logging.getLogger().setLevel(logging.WARNING)
    logging.getLogger("parkgrid").setLevel(logging.NOTSET)


@pytest.fixture
def service(tmp_path):
    """Makes a `Service` in the test's folder, on SQLite unless given a database."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(closing(Service(tmp_path, *arguments, **options)))
