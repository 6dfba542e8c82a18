import pytest


@pytest.fixture
def without_planning(monkeypatch):
    """The daemon's cycle only pulls. Looking for a plan's inputs would take most of a test's time."""
    monkeypatch.setattr("parkgrid.scheduler.daemon.runner.owed_tasks", lambda *_: ())
